"""Lists of paths: drawn at random, or read from a ray tracer's table."""

from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from experiments.simulation.system import BENCHMARK, System
from isac.testbed.dsp.base import Complex, Real

_WIDEST_DEG = 80.0
_CLOSEST_DEG = 5.0
_POWER_DB = (-15.0, -3.0)
_COLUMNS = ("aoa_deg", "doppler_hz", "delay_s", "power_db", "phase_deg")


@dataclass(frozen=True, eq=False)
class Scene:
    """Each field is ``(L,)``, the LoS first. With no paths the frames hold noise alone."""

    aoa_deg: Real
    doppler_hz: Real
    delay_s: Real
    power_db: Real
    phase_deg: Real

    @classmethod
    def of(
        cls,
        aoa_deg: ArrayLike,
        doppler_hz: ArrayLike = 0.0,
        delay_s: ArrayLike = 0.0,
        power_db: ArrayLike = 0.0,
        phase_deg: ArrayLike = 0.0,
    ) -> Self:
        """From lists, or one number for all paths."""
        columns = np.broadcast_arrays(aoa_deg, doppler_hz, delay_s, power_db, phase_deg)
        return cls(*(np.array(column, dtype=float, ndmin=1) for column in columns))

    def __len__(self) -> int:
        return len(self.aoa_deg)

    @property
    def gain(self) -> Complex:
        """Complex amplitudes, at the carrier and at time zero."""
        return np.asarray(10 ** (self.power_db / 20) * np.exp(1j * np.radians(self.phase_deg)))


def random_scene(
    rng: np.random.Generator, static: int = 2, moving: int = 3, system: System = BENCHMARK
) -> Scene:
    """A benchmark scene. ``static`` counts the LoS, and the static paths come first."""
    count = static + moving
    # Uniform in the span left over by the gaps, which is uniform given that the gaps are kept.
    slack_deg = 2 * _WIDEST_DEG - (count - 1) * _CLOSEST_DEG
    aoa_deg = np.sort(rng.uniform(0, slack_deg, count)) + _CLOSEST_DEG * np.arange(count)
    return Scene(
        aoa_deg=rng.permutation(aoa_deg) - _WIDEST_DEG,
        doppler_hz=np.r_[np.zeros(static), rng.uniform(-0.5, 0.5, moving) / system.frame_s],
        delay_s=np.r_[0.0, rng.uniform(0, system.delay_range_s, count - 1)],
        power_db=np.r_[0.0, rng.uniform(*_POWER_DB, count - 1)],
        phase_deg=rng.uniform(-180, 180, count),
    )


def read_scenes(path: Path) -> list[Scene]:
    """Read a CSV file with a row for each path: a ``scene`` number and the fields of a Scene."""
    table = np.genfromtxt(path, delimiter=",", names=True, ndmin=1)
    return [
        Scene.of(*(table[column][table["scene"] == number] for column in _COLUMNS))
        for number in np.unique(table["scene"])
    ]
