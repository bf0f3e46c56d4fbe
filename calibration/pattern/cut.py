"""Cutting beams across angles, by turning the array or by scanning them past a fixed source."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isac.calibration import acceptance
from isac.calibration.errors import CalibrationError
from isac.calibration.measure import codes
from isac.calibration.measure.meter import Meter, Progress, Sampler, quietly
from isac.calibration.measure.source_search import listening, stand_in_notes
from isac.calibration.pattern.beams import Beam
from isac.calibration.pattern.figures import Figures
from isac.calibration.prediction import departure, encode_added
from isac.calibration.record.calibration import Calibration, steering
from isac.calibration.sources.readings import Real
from isac.calibration.sources.target import Target
from isac.drivers.bench import Bench
from isac.drivers.interface.array import ArraySpec, Codes, Complex
from isac.drivers.support.errors import InputError

MOST_BEAMS = 32

_REFERENCE_DWELLS = 2
_FEWEST_ANGLES = 5


@dataclass(frozen=True, eq=False)
class Trace:
    """One beam's power at each angle, in decibels against its own peak. NaN was not heard.

    Attributes:
        predicted_db: from the weights that the board is believed to apply.
        noise_db: the level under which ``measured_db`` is noise.
    """

    beam: Beam
    measured_db: Real
    predicted_db: Real
    noise_db: Real


@dataclass(frozen=True, eq=False)
class Cut:
    """Measured patterns.

    Attributes:
        aoa_deg: the rising angles from which each beam was seen.
        turned: whether a turntable gave those angles. If not, the beams were scanned.
    """

    aoa_deg: Real
    traces: tuple[Trace, ...]
    turned: bool
    source_deg: float
    frequency_hz: float
    calibrated: bool
    emulated: bool
    warnings: tuple[str, ...] = ()

    def figures(self, trace: Trace) -> tuple[Figures, Figures]:
        """A trace's measured figures, and its predicted ones."""
        curves = (trace.measured_db, trace.predicted_db)
        measured, predicted = (Figures.of(trace.beam, self.aoa_deg, curve) for curve in curves)
        return measured, predicted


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
    """See each beam from ``-span_deg`` to ``span_deg``, and from the angles of its nulls.

    A turntable is used, and brought back, unless there is none or ``scan`` is set.
    """
    table = None if scan else bench.positioner
    wanted_deg = _angles(beams, span_deg, step_deg)
    if table:
        home_deg = table.angle()
        stops_deg = home_deg + target.aoa_deg - wanted_deg[::-1]
        stops_deg = stops_deg[
            (stops_deg >= table.travel_deg[0]) & (stops_deg <= table.travel_deg[1])
        ]
        if len(stops_deg) < _FEWEST_ANGLES:
            raise InputError(
                f"the turntable reaches only {len(stops_deg)} of the cut's angles; mount the array "
                "so that it faces the source in the middle of the table's travel, or use --scan"
            )
    record = calibration and calibration.at(bench.carrier_hz)
    spec = record.corrected(bench.array.spec) if record else bench.array.spec
    for beam in beams:
        beam.weights(spec, bench.carrier_hz)  # refused before anything is transmitted

    with listening(Sampler(bench, progress), target) as meter:
        probe = _Probe.of(meter, spec, record)
        frequency_hz = meter.source.frequency_hz
        weights = np.array([beam.weights(spec, frequency_hz) for beam in beams])
        seen: dict[float, Real] = {}
        if table:
            for number, stop_deg in enumerate(stops_deg.tolist(), start=1):
                progress(f"Turntable at {stop_deg:g}° ({number} of {len(stops_deg)})")
                aoa_deg = round(target.aoa_deg + home_deg - table.move(stop_deg), 6)
                if abs(aoa_deg) < 90:
                    seen[aoa_deg] = probe.amplitudes(weights, replace(target, aoa_deg=aoa_deg))
            table.move(home_deg)
        else:
            # With this ramp on them, weights meet the source as they would a wave from the angle.
            wavefront = np.exp(1j * np.angle(target.wavefront(spec.element_m, frequency_hz)))
            for number, aoa_deg in enumerate(wanted_deg.tolist(), start=1):
                progress(f"Scanning to {aoa_deg:g}° ({number} of {len(wanted_deg)})")
                ramp = wavefront / steering(spec.element_m, frequency_hz, aoa_deg)
                seen[aoa_deg] = probe.amplitudes(weights * ramp, target)

    angles_deg = sorted(seen)
    curves = np.stack([seen[aoa_deg] for aoa_deg in angles_deg], axis=-1)
    traces = tuple(_trace(beam, *each) for beam, each in zip(beams, curves, strict=True))
    facts = (bool(table), target.aoa_deg, frequency_hz, bool(record), bench.emulated)
    return Cut(np.array(angles_deg), traces, *facts, tuple(_warnings(meter, target, traces)))


def _angles(beams: Sequence[Beam], span_deg: float, step_deg: float) -> Real:
    if not 0 < len(beams) <= MOST_BEAMS:
        raise InputError(f"{len(beams)} beams were given; give 1 to {MOST_BEAMS}")
    if not (0.05 <= step_deg <= span_deg / 2 and span_deg < 90):
        raise InputError(
            f"a cut over ±{span_deg:g}° in steps of {step_deg:g}° is not possible; give a span "
            "under 90°, and a step from 0.05° to half the span"
        )
    count = int(span_deg / step_deg + 1e-9)
    grid_deg = step_deg * np.arange(-count, count + 1)
    nulls_deg = np.array([angle for beam in beams for angle in beam.nulls_deg])
    # Two angles that nearly coincide would make the interpolation ring with their noise.
    clear = (np.abs(grid_deg[:, None] - nulls_deg) > step_deg / 2).all(axis=1)
    return np.union1d(grid_deg[clear].round(6), nulls_deg)


@dataclass(frozen=True, eq=False)
class _Probe:
    """Reads beams against one element of the other chain, which hears from every direction."""

    meter: Meter
    spec: ArraySpec
    record: Calibration | None

    @classmethod
    def of(cls, meter: Meter, spec: ArraySpec, record: Calibration | None) -> Self:
        _, delays = meter.read(codes.against(meter.reference, _references(meter)))
        delay_s = delays.chain.delay_s if delays else record and record.chain_delay_s
        return cls(replace(meter, chain_delay_s=delay_s or 0.0), spec, record)

    def amplitudes(self, weights: Complex, source: Target) -> Real:
        """For each of the ``(B, 2, N)`` beams: its measured and predicted output, and noise."""
        meter, count = self.meter, len(weights)
        beams, mix = encode_added(self.spec, weights)
        readings = meter.read_many(
            codes.against(meter.reference, Codes.join([beams, _references(meter)]))
        )
        ratio, variance, level = (
            values.reshape(2, -1).T
            for values in (readings.ratio, readings.variance, readings.level)
        )
        # Each chain was read against the other's reference, and the last dwells link the two.
        references = level[:, 1].mean() * np.array([ratio[count:, 1].mean(), 1])
        measured = np.abs(np.sum(mix * ratio[:count] * references, axis=1))
        if np.median(readings.snr) < acceptance.LEAST_DWELL_SNR:
            measured[:] = np.nan
        noise = np.sqrt(np.sum(np.abs(mix * references) ** 2 * variance[:count], axis=1))

        arriving = source.wavefront(self.spec.element_m, meter.source.frequency_hz)
        if self.record:
            arriving = arriving * departure(self.record, source.aoa_deg)
        predicted = np.abs(np.sum(mix * (self.spec.weights(beams).conj() @ arriving), axis=1))
        return np.column_stack([measured, predicted, noise])


def _references(meter: Meter) -> Codes:
    return Codes.join([meter.reference] * _REFERENCE_DWELLS)


def _trace(beam: Beam, measured: Real, predicted: Real, noise: Real) -> Trace:
    if not (measured > 0).any():
        raise CalibrationError(
            "too little signal",
            "the source was lost at every angle; keep it on and in view, and raise its power",
        )

    def decibels(amplitude: Real, peak: float) -> Real:
        return np.asarray(20 * np.log10(np.maximum(amplitude / peak, 1e-6)))

    peak = float(np.nanmax(measured))
    return Trace(
        beam, decibels(measured, peak), decibels(predicted, predicted.max()), decibels(noise, peak)
    )


def _warnings(meter: Meter, target: Target, traces: Sequence[Trace]) -> list[str]:
    warnings = list(stand_in_notes(meter, target))
    if lost := np.count_nonzero(np.isnan(traces[0].measured_db)):
        warnings.append(f"the source was lost in the noise at {lost} angles, which are left empty")
    return warnings
