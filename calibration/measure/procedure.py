"""Calibrating an array on one source: the steps, in order."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from isac.calibration.measure import codes
from isac.calibration.measure.board_response import BoardResponse
from isac.calibration.measure.elements import Measurement, measure_elements
from isac.calibration.measure.gain_law import measure_gain_codes
from isac.calibration.measure.hopping import BandHz, require_hopping
from isac.calibration.measure.meter import Meter, Progress, Sampler, quietly
from isac.calibration.measure.nulls import measure_nulls
from isac.calibration.measure.phase_states import (
    MOST_STATES,
    has_rough_states,
    measure_phase_states,
)
from isac.calibration.measure.source_search import listening
from isac.calibration.measure.turntable import Sweep, measure_turntable
from isac.calibration.record import validity
from isac.calibration.record.calibration import Calibration
from isac.calibration.record.fields import Geometry, PhaseStates, Shifters
from isac.calibration.sources.target import Target
from isac.drivers.bench import Bench

_LEAST_ROUNDS = 4
_LEAST_DWELLS = 48


def calibrate(
    bench: Bench,
    target: Target,
    *,
    sweep: Sweep | None = None,
    band_hz: BandHz | None = None,
    progress: Progress = quietly,
) -> Calibration:
    """Measure the elements, the chains, the gain codes and, if they are rough, the phase states.

    Args:
        sweep: also turn the array, and fit its coupling and element patterns.
        band_hz: hop across this band to remove a room's echoes. The record then holds all over it.

    Raises:
        InputError: if the bench cannot make the sweep or the hops.
        CalibrationError: if the result cannot be trusted.
    """
    stops_deg = sweep.stops(bench, target) if sweep else None
    if band_hz:
        require_hopping(bench, target, band_hz)
    turntable_deg = bench.positioner.angle() if bench.positioner else None
    with listening(Sampler(bench, progress), target) as meter:
        measurement, states, notes = _measure_board(meter, target, gated=bool(band_hz))
        meter = measurement.meter
        gain_law, gain_phase_deg = measure_gain_codes(meter, every_code=bool(states))
        shifters = Shifters(gain_phase_deg=gain_phase_deg, states=states)
        board = BoardResponse.of(measurement, target, band_hz)
        chain, elements = board.factors(board.response, meter.spec.wired)
        record = Calibration(
            method=meter.source.kind,
            measured_at=datetime.now(UTC).replace(microsecond=0),
            devices=validity.boards(bench.info),
            conditions=board.conditions(),
            array=Geometry.of(meter.spec),
            source_deg=target.aoa_deg,
            source_m=target.finite_m,
            chain=chain,
            elements=elements,
            gain_law=gain_law,
            quality=board.quality(),
            notes=(*board.notes(), *notes, *validity.turned(turntable_deg)),
            band=board.band(band_hz),
            shifters=shifters if shifters != Shifters() else None,
            echo_error_deg=float(np.degrees(board.echo_error)),
            turntable_deg=turntable_deg,
        )
        nulls = measure_nulls(meter, record, target)
        turntable = None
        if stops_deg is not None:
            turntable = measure_turntable(meter, record, target, stops_deg)
    return record.model_copy(update={"nulls": nulls, "turntable": turntable})


def _measure_board(
    meter: Meter, target: Target, gated: bool
) -> tuple[Measurement, tuple[PhaseStates, ...], list[str]]:
    """Measure the elements. If their phase states have errors, measure those, and then repeat."""
    rounds = max(_LEAST_ROUNDS, _LEAST_DWELLS // codes.round_length(meter.spec))
    measurement = measure_elements(meter, target, rounds, gated=gated)
    meter, live = measurement.meter, measurement.solution.live
    noise = has_rough_states(meter, measurement.solution)
    if noise is None:
        return measurement, (), []
    if (count := live.sum() * meter.spec.phase_steps) > MOST_STATES:
        note = (
            f"the phase states have errors of their own, but there are {count} and at most "
            f"{MOST_STATES} are measured; they limit the nulls, and widen later error bars"
        )
        return measurement, (), [note]
    states = measure_phase_states(meter, live, noise)
    meter = replace(meter, shifters=Shifters(states=states), chain_delay_s=None)
    return measure_elements(meter, target, rounds, gated=gated), states, []
