"""Measuring every element on one carrier, in rounds of orthogonal codes."""

from dataclasses import dataclass, replace

import numpy as np

from isac.calibration import acceptance
from isac.calibration.cabling import too_late
from isac.calibration.errors import CalibrationError
from isac.calibration.measure import checks, codes
from isac.calibration.measure.meter import Meter
from isac.calibration.measure.tones import measure_delay
from isac.calibration.solve.solver import Solution, solve
from isac.calibration.sources.readings import ChainDelay, Delays, Readings
from isac.calibration.sources.target import Target
from isac.calibration.sources.tone import Tone

MOST_BATCHES = 4


@dataclass(frozen=True, eq=False)
class Measurement:
    """The elements, measured and found trustworthy.

    Attributes:
        meter: with the aligned reference and the chains' delay, for further readings.
        snr: at one element, on one subcarrier.
    """

    meter: Meter
    solution: Solution
    chain_delay: ChainDelay | None
    delays: Delays | None
    snr: float


def measure_elements(meter: Meter, target: Target, rounds: int, *, gated: bool) -> Measurement:
    """Measure every element: first roughly, to align the reference beams, and then precisely.

    With ``gated``, no echoes are fitted. That would add noise, and later hops remove them.
    """
    spec, progress = meter.spec, meter.sampler.progress
    progress("Aligning the reference beams")
    first, delays = meter.read(codes.orthogonal(spec, meter.reference, range(1)))
    checks.require_heard(first)
    rough = solve(first, spec.wired)
    meter = replace(meter, reference=codes.aligned(spec, rough.seen * rough.live))
    chain_delay = None
    if isinstance(meter.source, Tone):
        chain_delay = measure_delay(meter.sampler, meter.source, meter.reference)
        meter = replace(meter, chain_delay_s=chain_delay.delay_s if chain_delay else None)
        rate_hz = meter.sampler.bench.receiver.spec.sample_rate_hz
        if fault := too_late((meter.chain_delay_s or 0) * rate_hz, target.prefix, rate_hz):
            raise CalibrationError("chain delay", fault)
    elif gated:
        checks.require_direct(delays)

    batches: list[Readings] = []
    chain_delays = []
    for batch in range(MOST_BATCHES):
        progress("Measuring the elements" + (" again, for a weak signal" if batch else ""))
        numbers = range(1 + batch * rounds, 1 + (batch + 1) * rounds)
        trials = codes.orthogonal(spec, meter.reference, numbers)
        latest, delays = (meter.gated() if gated else meter).read(trials)
        batches.append(latest)
        chain_delays += [delays.chain] if delays else []
        solution = _judged(meter, Readings.join(batches), rough, target, delays)
        checks.require_precise(
            solution, acceptance.WORST_STD_DEG * np.sqrt(MOST_BATCHES / len(batches))
        )
        if gated or solution.phase_std_deg <= acceptance.GOOD_STD_DEG:
            break

    chain_delay = chain_delay or _pooled(chain_delays)
    meter = replace(
        meter,
        reference=codes.aligned(spec, solution.seen * solution.live),
        chain_delay_s=chain_delay.delay_s if chain_delay else None,
    )
    snr = Readings.join(batches).element_snr(solution.seen) / meter.source.averaging
    return Measurement(meter, solution, chain_delay, delays, snr)


def _judged(
    meter: Meter, readings: Readings, rough: Solution, target: Target, delays: Delays | None
) -> Solution:
    """Solve and check. Specific faults are tested first, because each also causes a bad fit."""
    wired, length = meter.spec.wired, codes.round_length(meter.spec)
    if np.median(readings.snr[-length:]) < acceptance.LEAST_DWELL_SNR:
        checks.require_heard(readings)  # or noise could pass for a source that has moved
    solution = solve(readings, wired)
    checks.require_responsive(readings, solution)
    first, last = solve(readings[:length], wired), solve(readings[-length:], wired)
    for early, allowed_deg in (
        (rough, acceptance.MOVED_SINCE_ROUGH_DEG),
        (first, acceptance.MOVED_DEG),
    ):
        change = checks.shift(early.seen, last.seen, rough.live, meter.cycles, target.aoa_deg)
        checks.require_still(change, allowed_deg)
    checks.require_heard(readings)
    checks.require_fit(solution)
    checks.require_direct(delays)
    return solution


def _pooled(batches: list[ChainDelay]) -> ChainDelay | None:
    if not batches:
        return None
    return ChainDelay(
        float(np.mean([batch.delay_s for batch in batches])),
        float(np.linalg.norm([batch.std_s for batch in batches]) / len(batches)),
    )
