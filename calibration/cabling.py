"""Checks that each chain reaches its own input in time. ``isac doctor`` shares them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import NDArray

from isac.calibration.acceptance import CABLING_CONTRAST_DB, PREFIX_MARGIN_SAMPLES
from isac.drivers.interface.array import OFF, Codes

SWAPPED = (
    "the cables are swapped, so each chain's signal arrives on the other's input; exchange the two "
    "cables at the receiver, or on a Phaser change array.swapped_cables"
)


@dataclass(frozen=True, eq=False)
class Cabling:
    """The source's level at each of the receiver's two inputs, with one chain on at a time.

    Attributes:
        own_db: while the chain that belongs on that input is on.
        other_db: while the other chain is on.
    """

    own_db: NDArray[np.float64]
    other_db: NDArray[np.float64]

    @classmethod
    def measure(cls, beam: Codes, level_db: Callable[[Codes], NDArray[np.float64]]) -> Self:
        """Play each chain of a one-entry ``beam`` alone. ``level_db`` gives entries × inputs."""
        alone = np.eye(2, dtype=bool)[..., None]
        levels = level_db(Codes(beam.phase * alone, np.where(alone, beam.gain, OFF)))
        return cls(np.diag(levels), np.diag(levels[::-1]))

    @property
    def separate(self) -> NDArray[np.bool_]:
        """For each input, whether it hears its own chain and not the other."""
        return self.own_db - self.other_db > CABLING_CONTRAST_DB

    @property
    def swapped(self) -> bool:
        return bool((self.other_db - self.own_db > CABLING_CONTRAST_DB).all())


def lateness(samples: float, rate_hz: float) -> str:
    """A phrase for the delay of chain 1 against chain 0."""
    size = f"{abs(samples) / rate_hz * 1e9:.0f} ns ({abs(samples):.0f} samples)"
    return f"chain {int(samples > 0)} is {size} later than chain {int(samples <= 0)}"


def too_late(samples: float, prefix: int | None, rate_hz: float) -> str | None:
    """The fault, if the delay between the chains is more than sensing can correct."""
    if prefix is None or abs(samples) <= prefix - PREFIX_MARGIN_SAMPLES:
        return None
    return (
        f"{lateness(samples, rate_hz)}, which is too much for the cyclic prefix of {prefix} "
        "samples; match the cables and start the receiver's channels together, or raise "
        "waveform.prefix"
    )
