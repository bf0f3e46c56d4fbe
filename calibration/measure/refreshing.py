"""Measuring the chains again, after a retune or a power cycle, and keeping the elements."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from isac.calibration import acceptance
from isac.calibration.errors import CalibrationError
from isac.calibration.measure import checks
from isac.calibration.measure.board_response import BoardResponse
from isac.calibration.measure.elements import measure_elements
from isac.calibration.measure.hopping import BandHz, require_hopping
from isac.calibration.measure.meter import Progress, Sampler, quietly
from isac.calibration.measure.source_search import listening
from isac.calibration.prediction import departure
from isac.calibration.record import validity
from isac.calibration.record.calibration import Calibration
from isac.calibration.sources.target import Target
from isac.drivers.bench import Bench
from isac.drivers.support.errors import InputError

_ROUNDS = 1
_LATEST = "at the latest refresh "


def refresh(
    bench: Bench,
    calibration: Calibration,
    target: Target,
    *,
    force: bool = False,
    band_hz: BandHz | None = None,
    progress: Progress = quietly,
) -> Calibration:
    """The record with new chain values, tied to this bench and its present settings.

    One round of codes also shows whether the elements still fit the record. With ``band_hz`` it
    is played on every hop, so that a room's echoes stay out of the new values.

    Raises:
        InputError: if the record is another board's, unless forced.
        CalibrationError: if the measurement cannot be trusted, or the elements have changed.
    """
    spec = calibration.corrected(bench.array.spec)
    if not force and (fault := next(validity.other_boards(calibration.devices, bench.info), None)):
        raise InputError(f"{fault}, or pass --force to keep its elements")
    if band_hz:
        require_hopping(bench, target, band_hz)
    turntable_deg = bench.positioner.angle() if bench.positioner else None
    with listening(Sampler(bench, progress), target) as meter:
        meter = replace(meter, shifters=calibration.shifters)
        measurement = measure_elements(meter, target, _ROUNDS, gated=bool(band_hz))
        board = BoardResponse.of(measurement, target, band_hz)
    source_hz = meter.source.frequency_hz
    calibration = calibration.at(source_hz)

    if len(lost := np.flatnonzero((spec.usable & ~board.live).any(axis=0))):
        raise CalibrationError(
            "bad fit", f"element {lost[0] + 1} has died since; calibrate again without --refresh"
        )
    expected = calibration.response * departure(calibration, target.aoa_deg)
    change = checks.shift(expected, board.response, spec.usable, meter.cycles, target.aoa_deg)
    _require_unchanged(change, target)

    gained = np.divide(board.response, expected, out=np.zeros_like(expected), where=spec.usable)
    step, _ = board.factors(gained, spec.usable)
    measured = step.model_dump(exclude={"gain_db", "phase_deg"}, exclude_none=True)
    chain = calibration.chain.moved(step.gain_db, step.phase_deg).model_copy(update=measured)
    fresh = [*board.notes(), *validity.turned(turntable_deg)]
    if change.misfit > acceptance.REFRESH_NOTED_MISFIT:
        fresh.append(
            f"the elements were {change.misfit:.0%} from the record; a full calibration would do "
            "better"
        )
    kept = [note for note in calibration.notes if not note.startswith(_LATEST)]
    band = calibration.band
    echo_error_deg = max(calibration.echo_error_deg or 0, float(np.degrees(board.echo_error)))
    return calibration.model_copy(
        update={
            "refreshed_at": datetime.now(UTC).replace(microsecond=0),
            "devices": validity.boards(bench.info),
            "conditions": board.conditions(),
            "chain": chain,
            "notes": (*kept, *(_LATEST + note for note in fresh if note not in kept)),
            "band": band if band and band.holds(source_hz) else None,
            "echo_error_deg": echo_error_deg,
            "turntable_deg": turntable_deg,
        }
    )


def _require_unchanged(change: checks.Shift, target: Target) -> None:
    if change.misfit > acceptance.REFRESH_WORST_MISFIT:
        raise CalibrationError(
            "bad fit",
            f"the elements are {change.misfit:.0%} from the record; calibrate again without "
            "--refresh",
        )
    if change.significant and abs(change.angle_deg) > acceptance.REFRESH_MISPLACED_DEG:
        raise CalibrationError(
            "the source moved",
            f"by the record it is at {target.aoa_deg + change.angle_deg:.1f}°, not at "
            f"{target.aoa_deg:g}°; measure its angle again",
        )
