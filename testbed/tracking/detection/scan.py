"""What a detector hands to the tracker."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real

ANGLE, PATH, RATE = range(3)
SPECTRUM_BINS = 65
# A swinging foot: 4 m/s, on both legs of the path.
FASTEST_RATE_M_S = 8.0


@dataclass(frozen=True, eq=False)
class Points:
    """Moving scatterers. One person gives several, and so does each of their wall images.

    Attributes:
        value: ``(L, 3)``: angle in radians, path length over the LoS's in metres, and its rate.
        variance: ``(L, 3)``, from noise alone. Infinite for what the bench cannot measure.
        power: relative to the LoS.
        fresh: it has changed since the last scan, so it is no residual of the background.
    """

    value: Real = field(default_factory=lambda: np.zeros((0, 3)))
    variance: Real = field(default_factory=lambda: np.zeros((0, 3)))
    power: Real = field(default_factory=lambda: np.zeros(0))
    fresh: Mask = field(default_factory=lambda: np.zeros(0, dtype=bool))

    def __len__(self) -> int:
        return len(self.power)


@dataclass(frozen=True, eq=False)
class Scan:
    """One look at the room.

    Attributes:
        time_s: the middle of the frames that were used, and ``duration_s`` their span.
        rate_alias_m_s: rates of path length that differ by this much look the same.
        path_cell_m: the resolution in path length, or None if delay is not measured.
        los_rad: the angle of the LoS, or None if angles are not measured.
        spectrum: gives the micro-Doppler spectrum, in dB, at an angle and a path length.
        echo: gives the scan's mean echo from an angle and a path length, for breathing.
    """

    time_s: float
    duration_s: float
    wavelength_m: float
    points: Points = field(default_factory=Points)
    rate_alias_m_s: float = np.inf
    path_cell_m: float | None = None
    los_rad: float | None = None
    shadowed: bool = False
    warnings: tuple[str, ...] = ()
    spectrum: Callable[[float, float], Real] | None = None
    echo: Callable[[float, float], Complex] | None = None

    def without_range(self) -> Self:
        """With every path length unknown."""
        value, variance = self.points.value.copy(), self.points.variance.copy()
        value[:, PATH], variance[:, PATH] = 0.0, np.inf
        points = replace(self.points, value=value, variance=variance)
        return replace(self, points=points, path_cell_m=None)


def doppler_axis_hz(wavelength_m: float, rate_alias_m_s: float) -> Real:
    """Where a micro-Doppler spectrum is sampled."""
    span_hz = min(FASTEST_RATE_M_S, rate_alias_m_s / 2) / wavelength_m
    return np.linspace(-span_hz, span_hz, SPECTRUM_BINS)
