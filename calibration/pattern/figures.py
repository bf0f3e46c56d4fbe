"""The figures that describe a pattern: pointing, beamwidth, sidelobes and nulls."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.interpolate import CubicSpline

from isac.calibration.pattern.beams import Beam
from isac.calibration.sources.readings import Real

_FINE_STEP_DEG = 0.01
_FEWEST_ANGLES = 4
_RIPPLE_DB = 2.0
"""A rise after the half-power point is a sidelobe only if it is more than this; less is noise."""


@dataclass(frozen=True)
class Figures:
    """What a pattern shows. None is a figure that lies outside the measured angles.

    Attributes:
        pointing_error_deg: from where the beam was steered to midway between its half-power
            points, taken in the sine of the angle, in which a steered beam is symmetrical.
        beamwidth_deg: between those points.
        first_sidelobe_db: the higher of the two beside the main lobe, against the peak.
        highest_sidelobe_db: of all that lies outside the main lobe, grating lobes included.
        null_depth_db: under the peak: at the shallowest of the beam's own nulls or, if it has
            none, at the shallower of the two beside the main lobe. It is at most the depth of
            the noise or, in a scan, of the phase codes' rounding errors.
    """

    pointing_error_deg: float | None = None
    beamwidth_deg: float | None = None
    first_sidelobe_db: float | None = None
    highest_sidelobe_db: float | None = None
    null_depth_db: float | None = None


@dataclass(frozen=True)
class Lobes:
    """What the angles of a cut show. A null's depth needs finer ones, so it is left unknown.

    Attributes:
        nulls_deg: the beam's own nulls or, if it has none, the two beside the main lobe.
        peak_db: the level of the main lobe's top, which may lie between two angles.
    """

    figures: Figures = Figures()
    nulls_deg: tuple[float, ...] = ()
    peak_db: float = 0.0

    @classmethod
    def of(cls, beam: Beam, aoa_deg: Real, power_db: Real) -> Self:
        """From a pattern at rising angles, where NaN is an angle at which nothing was heard."""
        heard = np.isfinite(power_db)
        aoa_deg, power = aoa_deg[heard], 10 ** (power_db[heard] / 10)
        if len(aoa_deg) < _FEWEST_ANGLES:
            return cls()
        # Power is smooth in angle, whereas decibels and amplitudes have cusps at the nulls.
        fine_deg = np.arange(aoa_deg[0], aoa_deg[-1], _FINE_STEP_DEG)
        fine = CubicSpline(aoa_deg, power)(fine_deg)
        peak = _main_peak(fine, np.abs(fine_deg - beam.aoa_deg))
        sides = [_Side.of(fine_deg[peak::way], fine[peak::way] / fine[peak]) for way in (-1, 1)]

        pointing_deg = width_deg = None
        edges_deg = [side.half_power_deg for side in sides if side.half_power_deg is not None]
        if len(edges_deg) == 2:
            middle_deg = np.degrees(np.arcsin(np.sin(np.radians(edges_deg)).mean()))
            pointing_deg, width_deg = float(middle_deg - beam.aoa_deg), edges_deg[1] - edges_deg[0]
        figures = Figures(
            pointing_deg,
            width_deg,
            max((side.first_db for side in sides if side.first_db is not None), default=None),
            max((side.highest_db for side in sides if side.highest_db is not None), default=None),
        )
        nulls_deg = beam.nulls_deg or [s.null_deg for s in sides if s.null_deg is not None]
        inside_deg = tuple(angle for angle in nulls_deg if aoa_deg[0] <= angle <= aoa_deg[-1])
        return cls(figures, inside_deg, float(10 * np.log10(fine[peak])))


def _main_peak(power: Real, distance_deg: Real) -> int:
    """The top of the lobe nearest to where the beam was steered, of those over half the highest."""
    strong = power > power.max() / 2
    lobe = np.cumsum(~strong)
    nearest = lobe[np.where(strong, distance_deg, np.inf).argmin()]
    return int(np.where(strong & (lobe == nearest), power, 0).argmax())


@dataclass(frozen=True)
class _Side:
    """One side of a pattern, from its peak outwards, as far as the angles show it."""

    half_power_deg: float | None = None
    null_deg: float | None = None
    first_db: float | None = None
    highest_db: float | None = None

    @classmethod
    def of(cls, aoa_deg: Real, power: Real) -> Self:
        if not (power < 0.5).any():
            return cls()
        half = int((power < 0.5).argmax())
        edge_deg = float(aoa_deg[half - 1 : half + 1].mean())
        # A spline may dip below zero in a null.
        level_db = 10 * np.log10(np.maximum(power, 1e-12))
        if (null := _turning_point(level_db, half)) is None:
            return cls(edge_deg)
        top = _turning_point(-level_db, null)
        first_db = None if top is None else float(level_db[top])
        return cls(edge_deg, float(aoa_deg[null]), first_db, float(level_db[null:].max()))


def _turning_point(level_db: Real, start: int) -> int | None:
    """The first minimum from ``start`` on, after which the level rises by more than ripple."""
    rest = level_db[start:]
    risen = rest > np.minimum.accumulate(rest) + _RIPPLE_DB
    return start + int(rest[: risen.argmax()].argmin()) if risen.any() else None
