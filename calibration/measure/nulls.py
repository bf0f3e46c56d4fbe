"""The proof of a calibration: aim a null at the source, and measure how deep it is."""

import numpy as np

from isac.calibration.measure import codes
from isac.calibration.measure.meter import Meter
from isac.calibration.prediction import beside, null_beam
from isac.calibration.record.calibration import Calibration, steering
from isac.calibration.record.fields import Null
from isac.calibration.sources.target import Target
from isac.drivers.interface.array import Codes

_ANGLES_DEG = np.arange(-90.0, 91.0)
_DEEPEST = 1e-6


def measure_nulls(meter: Meter, calibration: Calibration, target: Target) -> tuple[Null, ...]:
    """Each chain's output on the source, under its beam's peak, without and with the record.

    A chain is left out if its null lies below the converter's smallest step.
    """
    raw = meter.sampler.bench.array.spec
    corrected = calibration.corrected(raw)
    if raw.phase_only or corrected.usable.sum(axis=1).min() < 2:
        return ()
    meter.sampler.progress("Measuring a null")
    frequency_hz = meter.source.frequency_hz
    wavefront = target.wavefront(raw.element_m, frequency_hz)
    wanted = steering(raw.element_m, frequency_hz, beside(target.aoa_deg))
    beams = Codes.join(
        [spec.encode([null_beam(wanted, wavefront, spec.usable)]) for spec in (raw, corrected)]
    )
    trials = codes.against(meter.reference, beams)
    signals = meter.sampler.capture(trials.codes, meter.source.length)
    readings, _ = meter.reduce(signals, trials)
    hidden = meter.rounded_away(signals, trials).reshape(2, 2)

    _, reference = readings.outputs(calibration.response * wavefront)
    patterns = (
        corrected.weights(beams).conj() @ steering(raw.element_m, frequency_hz, _ANGLES_DEG).T
    )
    peak = np.abs(patterns).max(axis=-1).T
    if not peak.all():
        return ()
    # A reading that happens to fall under its own noise shows no deeper null.
    ratio = np.maximum(np.abs(readings.ratio), np.sqrt(readings.variance))
    left = (ratio * np.abs(reference)).reshape(2, 2) / peak
    depth_db = -20 * np.log10(np.maximum(left, _DEEPEST))
    return tuple(
        Null(chain=chain, before_db=before, after_db=after)
        for chain, (before, after) in enumerate(depth_db.tolist())
        if not hidden[chain].any()
    )
