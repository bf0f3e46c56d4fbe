"""Measuring what the gain codes really do."""

import numpy as np

from isac.calibration import acceptance
from isac.calibration.measure import codes
from isac.calibration.measure.meter import Meter
from isac.calibration.record.fields import DB_PER_NEPER, GainLaw, GainPoint
from isac.drivers.interface.array import OFF, Codes

_POINTS, _MOST_POINTS = 17, 128
_TOP_REPEATS = 3


def measure_gain_codes(
    meter: Meter, every_code: bool
) -> tuple[GainLaw | None, tuple[float, ...] | None]:
    """Step a whole chain's gain under the aligned reference beam: one law, the elements' mean.

    Between the measured codes, the law keeps the shape of the array's nominal one. Each code's
    phase comes with the law, unless noise could account for those phases.
    """
    spec, beam = meter.spec, meter.reference
    if spec.phase_only:
        return None, None
    meter.sampler.progress("Measuring the gain codes")
    top = codes.top_gain(spec)
    count = _MOST_POINTS if every_code else _POINTS
    spread = np.rint(np.linspace(0, len(spec.gain_law) - 1, count)).astype(np.int64)
    lower = np.setdiff1d(spread, [top])
    steps = np.concatenate([lower, [top] * _TOP_REPEATS])
    gain = np.where(beam.gain == OFF, OFF, steps[:, None, None])
    readings = meter.read_many(
        codes.against(beam, Codes(np.broadcast_to(beam.phase, gain.shape), gain))
    )

    ratio, variance = readings.ratio.reshape(2, -1), readings.variance.reshape(2, -1)
    at_top = ratio[:, len(lower) :].mean(axis=1, keepdims=True)
    value = (ratio / at_top).mean(axis=0)[: len(lower)]
    noise = (variance / np.abs(at_top) ** 2).mean(axis=0) / 2
    power = np.maximum(np.abs(value) ** 2, 1e-20)
    std = np.sqrt((noise[: len(lower)] / power + noise[-1] / _TOP_REPEATS) / 2)
    points = [
        GainPoint(
            code=int(code),
            gain_db=float(np.log(np.abs(level)) * DB_PER_NEPER),
            phase_deg=float(np.angle(level, deg=True)),
            gain_std_db=float(spread * DB_PER_NEPER),
            phase_std_deg=float(np.degrees(spread)),
        )
        for code, level, spread in zip(lower, value, std, strict=True)
        if spread < acceptance.WORST_GAIN_CODE_STD and level != 0
    ]
    points.append(
        GainPoint(code=top, gain_db=0.0, phase_deg=0.0, gain_std_db=0.0, phase_std_deg=0.0)
    )
    points.sort(key=lambda point: point.code)
    law = GainLaw(measured=tuple(points), gain_db=_every_code(spec.gain_law, points))
    return law, _every_phase(len(spec.gain_law), points)


def _every_code(nominal: tuple[float, ...], points: list[GainPoint]) -> tuple[float, ...]:
    nominal_db = 20 * np.log10(np.maximum(nominal, 1e-6))
    measured = [point.code for point in points]
    departure_db = np.array([point.gain_db for point in points]) - nominal_db[measured]
    departure_db += nominal_db.max()
    # Shrink the departure by noise's share of it, so that a good nominal law is not made worse.
    noise = np.sum(np.square([point.gain_std_db or 0 for point in points]))
    trust = max(1 - noise / max(departure_db @ departure_db, 1e-20), 0)
    law_db = nominal_db + trust * np.interp(np.arange(len(nominal)), measured, departure_db)
    return tuple(np.round(law_db, 4).tolist())


def _every_phase(count: int, points: list[GainPoint]) -> tuple[float, ...] | None:
    phase_deg = np.unwrap([point.phase_deg for point in points], period=360)
    scores = [point.phase_deg / point.phase_std_deg for point in points if point.phase_std_deg]
    if np.sum(np.square(scores)) <= acceptance.GAIN_PHASES_OVER_NOISE * len(scores):
        return None
    every_deg = np.interp(np.arange(count), [point.code for point in points], phase_deg)
    return tuple(np.round(every_deg, 2).tolist())
