"""Turning the array before the source: its beam patterns, and the estimator's steering table."""

from dataclasses import dataclass, replace

import numpy as np

from isac.calibration.acceptance import (
    FEWEST_STOPS,
    NARROWEST_SWEEP_DEG,
    WORST_DEPARTURE,
    WORST_TURNTABLE_RESIDUAL,
)
from isac.calibration.errors import CalibrationError
from isac.calibration.measure import checks, codes
from isac.calibration.measure.hopping import measure_hops
from isac.calibration.measure.meter import Meter
from isac.calibration.prediction import null_beam
from isac.calibration.record.calibration import Calibration, steering
from isac.calibration.record.fields import DB_PER_NEPER, Factor, Pattern, Turntable
from isac.calibration.solve.coupling import Coupling, fit_coupling, fit_curves, levelled
from isac.calibration.solve.solver import solve
from isac.calibration.sources.readings import Mask, Real
from isac.calibration.sources.target import Target
from isac.drivers.bench import Bench
from isac.drivers.interface.array import ArraySpec, Codes, Complex
from isac.drivers.support.errors import InputError

TABLE_DEG = np.arange(-90.0, 91.0, 3.0)
BEAMS = ("broadside", "steered to 30°", "steered to -20°, null at 20°")


@dataclass(frozen=True)
class Sweep:
    """The source is to be seen from ``-span_deg`` to ``span_deg``, as far as the table goes."""

    span_deg: float = 60.0
    step_deg: float = 5.0

    def __post_init__(self) -> None:
        if not (NARROWEST_SWEEP_DEG / 2 <= self.span_deg <= 85 and 0.5 <= self.step_deg <= 30):
            raise InputError(
                f"a sweep over ±{self.span_deg:g}° in steps of {self.step_deg:g}° is not possible; "
                f"give a span of {NARROWEST_SWEEP_DEG / 2:g} to 85° and a step of 0.5 to 30°"
            )

    def stops(self, bench: Bench, target: Target) -> Real:
        """The table's angles. It does not move."""
        if bench.positioner is None:
            raise InputError("the bench has no turntable; add a [positioner] to its file")
        count = int(self.span_deg / self.step_deg + 1e-9)
        facing_deg = bench.positioner.angle() + target.aoa_deg
        stops_deg = facing_deg + self.step_deg * np.arange(-count, count + 1)
        lowest, highest = bench.positioner.travel_deg
        stops_deg = stops_deg[(stops_deg >= lowest) & (stops_deg <= highest)]
        if len(stops_deg) < FEWEST_STOPS or np.ptp(stops_deg) < NARROWEST_SWEEP_DEG:
            raise InputError(
                f"the turntable reaches only {len(stops_deg)} of the sweep's angles, and the fit "
                f"needs {FEWEST_STOPS} over {NARROWEST_SWEEP_DEG:g}°; use a smaller step, or "
                "mount the array so that it faces the source in the middle of the table's travel"
            )
        return np.asarray(stops_deg)


@dataclass(frozen=True, eq=False)
class _Stop:
    """One angle.

    Attributes:
        departure: ``(N,)``, what the elements see over what the element calibration predicts.
        outputs: ``(2, B)``, each chain's amplitude for each beam, on the same scale.
    """

    aoa_deg: float
    departure: Complex
    outputs: Real


def measure_turntable(
    meter: Meter, calibration: Calibration, target: Target, stops_deg: Real
) -> Turntable:
    """Visit the stops, come back, and fit the model."""
    table = meter.sampler.bench.positioner
    assert table is not None
    spec = calibration.corrected(meter.spec)
    beams = _beams(spec, meter.source.frequency_hz)
    home_deg, stops = table.angle(), []
    for number, stop_deg in enumerate(stops_deg.tolist(), start=1):
        meter.sampler.progress(f"Turntable at {stop_deg:g}° ({number} of {len(stops_deg)})")
        seen = replace(target, aoa_deg=target.aoa_deg + home_deg - table.move(stop_deg))
        stops.append(_measure_stop(meter, calibration, seen, beams))
    table.move(home_deg)
    stops.sort(key=lambda stop: stop.aoa_deg)
    return _fit(stops, spec, meter.source.frequency_hz, target.aoa_deg, beams)


def _beams(spec: ArraySpec, frequency_hz: float) -> Codes:
    ahead, aside, wanted, unwanted = steering(spec.element_m, frequency_hz, [0, 30, -20, 20])
    with_null = null_beam(wanted, unwanted, spec.usable)
    return spec.encode([ahead * spec.usable, aside * spec.usable, with_null])


def _measure_stop(meter: Meter, calibration: Calibration, seen: Target, beams: Codes) -> _Stop:
    spec = meter.spec
    expected = calibration.response * seen.wavefront(spec.element_m, meter.source.frequency_hz)
    reference = codes.aligned(spec, expected)
    meter = replace(meter.gated() if calibration.band else meter, reference=reference)
    readings, _ = meter.read(codes.orthogonal(spec, reference, range(1)))
    solution = solve(readings, spec.wired)

    usable = expected != 0
    ratio = np.divide(solution.seen, expected, out=np.zeros_like(expected), where=usable)
    if band := calibration.band:
        hops = measure_hops(meter, seen, (band.low_hz, band.high_hz), calibration.response)
        ratio = hops.errors(meter.source.frequency_hz) * usable * ratio[usable].mean()
    departure = ratio.sum(axis=0) / np.maximum(usable.sum(axis=0), 1)
    _require_expected(departure[usable.any(axis=0)], seen.aoa_deg)
    checks.require_heard(readings)
    scale = np.mean(readings.level) / np.mean(np.abs(readings.outputs(solution.seen)[1]))
    patterns, _ = meter.read(codes.against(reference, beams))
    outputs = (np.abs(patterns.ratio) * patterns.level).reshape(2, -1)
    return _Stop(seen.aoa_deg, departure * scale, outputs)


def _require_expected(departure: Complex, aoa_deg: float) -> None:
    if not departure.std() < WORST_DEPARTURE * abs(departure.mean()):
        raise CalibrationError(
            "bad fit",
            f"the source is not where the turntable should have put it, at {aoa_deg:.0f}°; check "
            "the table's direction and scale, and the source's angle, or use a smaller span",
        )


def _fit(
    stops: list[_Stop], spec: ArraySpec, frequency_hz: float, source_deg: float, beams: Codes
) -> Turntable:
    aoa_deg = np.array([stop.aoa_deg for stop in stops])
    departure = np.array([stop.departure for stop in stops])
    live: Mask = np.asarray(spec.usable.any(axis=0))
    ideal = steering(spec.element_m, frequency_hz, aoa_deg)
    coupling = fit_coupling(departure * ideal, ideal, live)

    # What coupling leaves is a level that all elements share, and each one's own pattern.
    left = (departure * ideal / coupling.applied(ideal))[:, live]
    level = fit_curves(aoa_deg, np.log(np.abs(left.mean(axis=1, keepdims=True))).astype(complex))
    own = fit_curves(aoa_deg, levelled(left))
    residual = float(np.sqrt(np.mean(np.abs(levelled(left) - own(aoa_deg)) ** 2)))
    if residual > WORST_TURNTABLE_RESIDUAL:
        raise CalibrationError(
            "bad fit",
            f"{residual:.0%} of the elements' patterns is not smooth in angle; put absorber on "
            "what reflects near the array, or use a smaller span",
        )

    def model(angles_deg: Real) -> Complex:
        plain = steering(spec.element_m, frequency_hz, angles_deg)
        result = np.ones_like(plain)
        result[:, live] = (coupling.applied(plain) / plain)[:, live] * own(angles_deg)
        return np.asarray(result * np.exp(level(angles_deg)))

    unit = model(np.array([source_deg]))[0, live].mean()
    table = model(TABLE_DEG) / unit
    outputs = np.array([stop.outputs for stop in stops]) / abs(unit)
    return Turntable(
        aoa_deg=tuple(TABLE_DEG.tolist()),
        gain_db=_decibels(table).tolist(),
        phase_deg=np.angle(table, deg=True).round(2).tolist(),
        coupling=_factors(coupling),
        measured_deg=tuple(aoa_deg.tolist()),
        patterns=_patterns(spec.weights(beams), outputs, ideal, ideal * model(aoa_deg) / unit),
        residual=residual,
    )


def _patterns(
    weights: Complex, outputs: Real, ideal: Complex, fitted: Complex
) -> tuple[Pattern, ...]:
    """``weights`` is ``(B, 2, N)``, ``outputs`` ``(G, 2, B)``, and the vectors ``(G, N)``."""
    patterns = []
    for beam, chain in np.ndindex(weights.shape[:2]):
        applied = weights[beam, chain].conj()
        peak = np.abs(ideal @ applied).max() or 1.0
        patterns.append(
            Pattern(
                name=BEAMS[beam],
                chain=chain,
                measured_db=_decibels(outputs[:, chain, beam] / peak).tolist(),
                predicted_db=_decibels(ideal @ applied / peak).tolist(),
                fitted_db=_decibels(fitted @ applied / peak).tolist(),
            )
        )
    return tuple(patterns)


def _factors(coupling: Coupling) -> tuple[Factor, ...]:
    relative = coupling.std / np.maximum(np.abs(coupling.shares), 1e-6)
    return tuple(
        Factor(
            gain_db=float(gain_db),
            phase_deg=float(np.angle(share, deg=True)),
            gain_std_db=float(std * DB_PER_NEPER),
            phase_std_deg=float(min(np.degrees(std), 180)),
        )
        for share, gain_db, std in zip(
            coupling.shares, _decibels(coupling.shares), relative, strict=True
        )
    )


def _decibels(amplitude: Complex | Real) -> Real:
    return np.asarray(np.round(20 * np.log10(np.maximum(np.abs(amplitude), 1e-6)), 3))
