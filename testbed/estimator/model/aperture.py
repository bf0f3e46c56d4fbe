"""The array as the solver sees it: steering vectors against the sine of the angle."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Complex, FramesError, Real, power
from isac.testbed.dsp.phasors import tones
from isac.testbed.dsp.steering import Manifold, SteeringTable
from isac.testbed.estimator.model.sampling import common_step

_FEWEST_SINES = 16  # On the search grid: a small array's weights can still make narrow beams.
_FINEST = 256  # Sines on the fine grid, at least: dwells make peaks far narrower than a cell.
_MOST_SINES = 2048  # An array of 500 wavelengths. A longer one was given in the wrong unit.
_SINE_STEP = 1e-6  # For a table's derivative: far below its detail, far above rounding.


def angle_deg(sine: float, std: float) -> tuple[float, float]:
    """The angle and its standard deviation, from the sine's. The latter stays finite at endfire."""
    sine = float(np.clip(sine, -1, 1))
    cosine = max(np.sqrt(1 - sine**2), np.sqrt(std / 2), 1e-12)
    return float(np.degrees(np.arcsin(sine))), float(min(np.degrees(std / cosine), 90))


def sine_std(sine: float, std_deg: float) -> float:
    """The sine's standard deviation for which ``angle_deg`` gives this one."""
    std_rad = np.radians(std_deg)
    return float(std_rad * max(np.sqrt(max(1 - sine**2, 0)), std_rad / 2))


@dataclass(frozen=True, eq=False)
class Aperture:
    """Steering vectors as a function of ``sin θ``, continued past ±1 so that a fit can cross it."""

    manifold: Manifold

    @cached_property
    def cycles(self) -> Real:
        """The elements' positions from the centre, in wavelengths."""
        element_m = self.manifold.element_m
        return np.asarray((element_m - element_m.mean()) * self.manifold.carrier_hz / LIGHT_M_S)

    @cached_property
    def cell(self) -> float:
        """The resolution in sine. A table may turn faster than its positions suggest.

        Unless its antennas lie on one line, it turns infinitely fast at ±90°. So the median counts.
        """
        extent = np.ptp(self.cycles) / (1 - 1 / len(self.cycles)) if len(self.cycles) > 1 else 0.0
        if self.manifold.table is not None:
            sine = np.linspace(*self._span, 4 * len(self.manifold.table.aoa_deg))
            vectors, slopes = self.vectors_and_slopes(sine)
            turning = np.sqrt(np.median(power(slopes).sum(0)) / power(vectors).sum(0).mean())
            extent = max(extent, np.sqrt(12) * turning / (2 * np.pi))
        return float(1 / extent) if extent else np.inf

    @cached_property
    def period(self) -> float | None:
        """The distance between grating lobes, when the array has exact ones."""
        gaps = np.diff(np.unique(self.cycles))
        step = None if self.manifold.table or not len(gaps) else common_step(gaps)
        return 1 / step if step else None

    @cached_property
    def has_lobes(self) -> bool:
        """Whether a sidelobe is within 3 dB of the main one. A table may have such a one."""
        if np.isinf(self.cell) or self.manifold.table:
            return bool(self.manifold.table)
        pattern = power(tones(self.cell * np.linspace(0.5, 2.5, 64), self.cycles).mean(axis=0))
        return bool((pattern[1:] * (np.diff(pattern) > 0) > 0.5).any())

    @cached_property
    def grid(self) -> Real:
        """The sines that a search tries: two for each resolution cell."""
        if np.isinf(self.cell):
            return np.zeros(1)
        low, high = self._span
        count = max(round(2 * (high - low) / self.cell), _FEWEST_SINES)
        if count > _MOST_SINES:
            raise FramesError(
                f"element_m: spans {np.ptp(self.cycles):.0f} wavelengths; give it in metres"
            )
        return np.asarray(low + (high - low) * (np.arange(count) + 0.5) / count)

    @property
    def step(self) -> float:
        return float(np.ptp(self.grid[:2]))

    def finer(self, factor: int) -> Real:
        """The grid with ``factor`` points in place of each."""
        within = self.step * ((np.arange(factor) + 0.5) / factor - 0.5)
        return np.add.outer(self.grid, within).ravel()

    @cached_property
    def fine(self) -> tuple[Real, Complex]:
        """Sines from end to end, at least eight to a cell, and their steering vectors."""
        sine = np.linspace(*self._span, max(4 * len(self.grid), _FINEST) + 1)
        return sine, self.vectors(sine)

    def vectors(self, sine: Real) -> Complex:
        """The steering vectors ``(N, n)``. An element's mean power gain is one."""
        ideal = tones(-sine, self.cycles)
        return ideal if self.manifold.table is None else ideal * self._departure(sine)

    def vectors_and_slopes(self, sine: Real) -> tuple[Complex, Complex]:
        """The ``vectors``, and their derivatives."""
        ideal, turning = tones(-sine, self.cycles), -2j * np.pi * self.cycles[:, None]
        if self.manifold.table is None:
            return ideal, turning * ideal
        around = self._departure(np.add.outer([-_SINE_STEP, 0, _SINE_STEP], sine).ravel())
        before, here, after = ideal * around.reshape(len(ideal), 3, -1).swapaxes(0, 1)
        return here, turning * here + (after - before) / (2 * _SINE_STEP)

    def _departure(self, sine: Real) -> Complex:
        return self._normalised.departure(np.degrees(np.arcsin(np.clip(sine, -1, 1)))).T

    @cached_property
    def _span(self) -> tuple[float, float]:
        if (table := self.manifold.table) is not None:
            low, high = np.sin(np.radians(np.clip(table.aoa_deg[[0, -1]], -90, 90)))
            return low, high
        high = min(1.0, (self.period or np.inf) / 2)
        return -high, high

    @cached_property
    def _normalised(self) -> Manifold:
        """The table without its scale, and without a phase that all elements of a row share."""
        table = self.manifold.table
        assert table is not None
        departure = self.manifold.departure(table.aoa_deg)
        turn_rad = np.angle(np.sum(departure[1:] * departure[:-1].conj(), axis=1))
        scale = np.sqrt(power(table.response).mean()) or 1.0
        response = table.response * np.exp(-1j * np.r_[0, turn_rad.cumsum()])[:, None] / scale
        return replace(self.manifold, table=SteeringTable(table.aoa_deg, response))
