"""Cutting beams across angles, by turning the array or by scanning them past a fixed source."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np

from isac.calibration.measure.meter import Progress, Sampler, quietly
from isac.calibration.measure.source_search import listening
from isac.calibration.pattern.beams import Beam
from isac.calibration.pattern.probe import Probe
from isac.calibration.pattern.trace import Trace, complete_trace
from isac.calibration.record import validity
from isac.calibration.record.calibration import Calibration
from isac.calibration.record.fields import Board
from isac.calibration.sources.readings import Real
from isac.calibration.sources.target import Target
from isac.drivers.bench import Bench
from isac.drivers.interface.array import LIGHT_M_S, ArraySpec
from isac.drivers.support.errors import InputError

MOST_BEAMS = 32

_FEWEST_ANGLES = 5
_STEPS_A_SIDELOBE = 4
"""With fewer, the beamwidth and the sidelobes would depend on where the steps happen to fall."""


@dataclass(frozen=True, eq=False)
class Cut:
    """Measured patterns.

    Attributes:
        aoa_deg: the rising angles from which each beam was seen.
        turned: whether a turntable gave those angles. If not, the beams were scanned.
        record: the calibration that corrected the beams, if any.
    """

    aoa_deg: Real
    traces: tuple[Trace, ...]
    turned: bool
    target: Target
    frequency_hz: float
    record: Calibration | None
    measured_at: datetime
    devices: dict[str, Board]
    emulated: bool
    warnings: tuple[str, ...] = ()


def measure_cut(
    bench: Bench,
    target: Target,
    beams: Sequence[Beam],
    calibration: Calibration | None = None,
    *,
    span_deg: float = 80.0,
    step_deg: float = 1.0,
    scan: bool = False,
    progress: Progress = quietly,
) -> Cut:
    """See each beam from ``-span_deg`` to ``span_deg``, and then finely around its nulls.

    A turntable is used, and brought back, unless there is none or ``scan`` is set.
    """
    record = calibration and calibration.at(bench.carrier_hz)
    spec = record.corrected(bench.array.spec) if record else bench.array.spec
    widest_deg = _sidelobe_width_deg(spec, bench.carrier_hz) / _STEPS_A_SIDELOBE
    wanted_deg, used_step_deg = _angles(beams, span_deg, step_deg, widest_deg)
    table = None if scan else bench.positioner
    home_deg = table.angle() if table else 0.0
    if table:
        wanted_deg = _reachable(wanted_deg, home_deg + target.aoa_deg, table.travel_deg)[::-1]
    for beam in beams:
        beam.weights(spec, bench.carrier_hz)  # refused before anything is transmitted

    with listening(Sampler(bench, progress), target) as meter:
        probe = Probe.of(meter, spec, record, target, table)
        frequency_hz = meter.source.frequency_hz
        weights = np.array([beam.weights(spec, frequency_hz) for beam in beams])
        seen: dict[float, Real] = {}
        for number, aoa_deg in enumerate(wanted_deg.tolist(), start=1):
            progress(f"Measuring at {aoa_deg:g}° ({number} of {len(wanted_deg)})")
            reached_deg, amplitudes = probe.look(weights, aoa_deg)
            seen[reached_deg] = amplitudes
        angles_deg = np.array(sorted(each for each in seen if abs(each) < 90))
        curves = np.stack([seen[aoa_deg] for aoa_deg in angles_deg], axis=1)
        progress("Measuring finely around the nulls")
        traces = tuple(
            complete_trace(probe, beam, each, angles_deg, curve, widest_deg)
            for beam, each, curve in zip(beams, weights, curves, strict=True)
        )
        if table:
            table.move(home_deg)

    warnings = list(_warnings(traces))
    if used_step_deg < step_deg:
        warnings.append(f"the step was reduced to {used_step_deg:.3g}°, to resolve the lobes")
    now, boards = datetime.now(UTC).replace(microsecond=0), validity.boards(bench.info)
    facts = (bool(table), target, frequency_hz, record, now, boards, bench.emulated)
    return Cut(angles_deg, traces, *facts, tuple(warnings))


def _sidelobe_width_deg(spec: ArraySpec, carrier_hz: float) -> float:
    """From null to null, near the broadside of a uniform beam."""
    aperture_m = np.ptp(spec.element_m) * spec.elements / (spec.elements - 1)
    return math.degrees(LIGHT_M_S / carrier_hz / aperture_m)


def _angles(
    beams: Sequence[Beam], span_deg: float, step_deg: float, widest_deg: float
) -> tuple[Real, float]:
    """The cut's angles and its step, which is divided if it is over ``widest_deg``."""
    if not 0 < len(beams) <= MOST_BEAMS:
        raise InputError(f"{len(beams)} beams were given; give 1 to {MOST_BEAMS}")
    if not (0.05 <= step_deg <= span_deg / 2 and span_deg < 90):
        raise InputError(
            f"a cut over ±{span_deg:g}° in steps of {step_deg:g}° is not possible; give a span "
            "under 90°, and a step from 0.05° to half the span"
        )
    step_deg /= math.ceil(step_deg / max(widest_deg, 0.05))
    count = int(span_deg / step_deg + 1e-9)
    grid_deg = step_deg * np.arange(-count, count + 1)
    nulls_deg = np.array([angle for beam in beams for angle in beam.nulls_deg])
    # Two angles that nearly coincide would make the interpolation ring with their noise.
    clear = (np.abs(grid_deg[:, None] - nulls_deg) > step_deg / 2).all(axis=1)
    return np.union1d(grid_deg[clear].round(6), nulls_deg), step_deg


def _reachable(aoa_deg: Real, facing_deg: float, travel_deg: tuple[float, float]) -> Real:
    stops_deg = facing_deg - aoa_deg
    reachable = aoa_deg[(stops_deg >= travel_deg[0]) & (stops_deg <= travel_deg[1])]
    if len(reachable) < _FEWEST_ANGLES:
        raise InputError(
            f"the turntable reaches only {len(reachable)} of the cut's angles; mount the array "
            "so that it faces the source in the middle of the table's travel, or use --scan"
        )
    return reachable


def _warnings(traces: Sequence[Trace]) -> Iterator[str]:
    if lost := np.count_nonzero(np.isnan(traces[0].measured_db)):
        yield f"the source was lost in the noise at {lost} angles, which are left empty"
    for trace in traces:
        if trace.least_depth_db is not None:
            yield (
                f"the null of the beam {trace.beam} is at least {trace.least_depth_db:.0f} dB "
                "deep, but its bottom was not reached; use a turntable with finer steps, or --scan"
            )
