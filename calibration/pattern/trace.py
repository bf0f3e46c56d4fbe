"""One beam's pattern, completed by fine measurements around its nulls."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from isac.calibration.errors import CalibrationError
from isac.calibration.pattern.beams import Beam
from isac.calibration.pattern.figures import Figures, Lobes
from isac.calibration.pattern.null_search import Bottom, Look, find_bottom
from isac.calibration.pattern.probe import Probe
from isac.calibration.sources.readings import Real
from isac.drivers.interface.array import Complex

_ON_THE_NULL_DEG = 0.05
"""A turntable must get this near to a wanted null. That far off, a perfect null is 45 dB deep."""


@dataclass(frozen=True, eq=False)
class Trace:
    """One beam's power at each angle of the cut, in decibels against its own peak.

    Attributes:
        measured_db: NaN where the source was not heard.
        predicted_db: from the weights that the board is believed to apply.
        noise_db: the level under which ``measured_db`` is noise.
        fine: ``(K, 4)``, further angles near the nulls, each with those three levels.
        figures: the measured ones, and the predicted ones.
        least_depth_db: what is known of the null's depth, if its bottom was not reached.
    """

    beam: Beam
    measured_db: Real
    predicted_db: Real
    noise_db: Real
    fine: Real
    figures: tuple[Figures, Figures]
    least_depth_db: float | None


def complete_trace(
    probe: Probe, beam: Beam, weights: Complex, aoa_deg: Real, amplitudes: Real, step_deg: float
) -> Trace:
    """Find the depth of a beam's nulls, and put its ``(A, 3)`` amplitudes into decibels.

    ``step_deg`` is small enough to resolve the array's lobes.
    """
    measured, predicted, noise = amplitudes.T
    if not (measured > 0).any():
        raise CalibrationError(
            "too little signal",
            "the source was lost at every angle; keep it on and in view, and raise its power",
        )
    peaks = np.array([np.nanmax(measured), predicted.max(), np.nanmax(measured)])
    floor, fine = float(np.median(noise) / peaks[0]), dict[float, Real]()

    @cache
    def measure(angle_deg: float) -> tuple[float, float]:
        reached_deg, (found,) = probe.look(weights[None], angle_deg)
        fine[reached_deg] = found / peaks
        return reached_deg, float(np.nan_to_num(found[0] / peaks[0], nan=np.inf))

    def predict(angle_deg: float) -> tuple[float, float]:
        return angle_deg, float(probe.predict(weights[None], angle_deg)[0] / peaks[1])

    def search(look: Look, null_deg: float) -> Bottom:
        if not beam.nulls_deg:
            return find_bottom(look, null_deg, step_deg / 2, max(floor, probe.rounding(weights)))
        reached_deg, amplitude = look(null_deg)
        return Bottom(max(amplitude, floor), abs(reached_deg - null_deg) <= _ON_THE_NULL_DEG)

    measured_db, predicted_db, noise_db = _decibels(amplitudes / peaks).T
    found, least_db = _figures(beam, aoa_deg, measured_db, lambda at: search(measure, at))
    expected, _ = _figures(beam, aoa_deg, predicted_db, lambda at: search(predict, at))
    rows = [[angle, *_decibels(fine[angle])] for angle in sorted(fine.keys() - set(aoa_deg))]
    curves = (measured_db, predicted_db, noise_db, np.reshape(rows, (-1, 4)))
    return Trace(beam, *curves, (found, expected), least_db)


def _figures(
    beam: Beam, aoa_deg: Real, power_db: Real, search: Callable[[float], Bottom]
) -> tuple[Figures, float | None]:
    """A pattern's figures, and the least depth of its null if the depth itself stays unknown."""
    lobes = Lobes.of(beam, aoa_deg, power_db)
    bottoms = [search(null_deg) for null_deg in lobes.nulls_deg]
    shallowest = max(bottoms, key=lambda bottom: bottom.amplitude, default=None)
    if shallowest is None or math.isinf(shallowest.amplitude):
        return lobes.figures, None
    depth_db = lobes.peak_db - float(_decibels(np.array(shallowest.amplitude)))
    if not shallowest.resolved:
        return lobes.figures, depth_db
    return replace(lobes.figures, null_depth_db=depth_db), None


def _decibels(amplitude: Real) -> Real:
    return np.asarray(20 * np.log10(np.maximum(amplitude, 1e-6)))
