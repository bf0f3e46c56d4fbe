"""From a fitted model to the result."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from isac.testbed.dsp.base import Real, decibels
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.detection.floor import extended, floor_levels
from isac.testbed.estimator.joint.detection.thresholds import coincident, unresolved
from isac.testbed.estimator.joint.diagnostics import impostors
from isac.testbed.estimator.joint.diagnostics.bodies import at_one_place, bodies
from isac.testbed.estimator.joint.diagnostics.error_bars import TIE, ErrorBars
from isac.testbed.estimator.joint.diagnostics.line_of_sight import choose_los
from isac.testbed.estimator.joint.diagnostics.misfit import Misfit, floor_rise, misfit
from isac.testbed.estimator.joint.diagnostics.warnings import warnings
from isac.testbed.estimator.joint.solver import final_position
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.aperture import angle_deg
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.model.stage import Residual
from isac.testbed.estimator.result import Estimate, Kind, PathEstimate

_WORTH_A_WORD = 0.15  # A rival's doubt, at a probability of 2 %.


@dataclass(frozen=True, eq=False)
class _Rows:
    """The model's paths as they will be reported. The steps of ``report`` edit them in place.

    Attributes:
        power: relative to the LoS; zero for a path that is left out.
        kinds: of those paths whose kind does not follow from their Doppler.
    """

    los: int
    position: Real
    std: Real
    power: Real
    kinds: dict[int, Kind | None]
    least_deg: dict[int, float]


def report(
    model: Model,
    frames: Frames,
    count: int | None,
    c_residual: Residual | None = None,
    has_angles: bool = True,
) -> Estimate:
    """Choose the LoS, merge each body's paths, and add the error bars and the warnings.

    Args:
        count: keeps that many paths, the LoS and the strongest of the rest.
        c_residual: what varies in the C-frames, if they were left out for an unsteady mover.
        has_angles: false if the array's geometry, or the phases between its chains, are unknown.
    """
    fit, floor = misfit(model), floor_levels(model)
    bars = ErrorBars(model, frames, fit, floor.max(axis=0))
    choice = choose_los(model, std := bars.relative_to(0))
    los, power = choice.los, model.power / model.power[choice.los]
    rows = _Rows(
        los, final_position(model, los), bars.relative_to(los) if los else std, power, {los: "los"}, {}
    )

    notes = list(_leave_out_impostors(rows, model, bars.floor))
    if count is None:  # The fit can shrink a path under what any bench leaves anywhere.
        rows.power[model.power < from_db(TOLERANCES.dynamic_range_db)] = 0
    _merge_coincident(rows, model, has_angles)
    unsteady = c_residual is not None or _is_unsteady(rows, model, fit)
    if unsteady and len(model.stages) == 1:
        _merge_bodies(rows, model, bars, c_residual)
    elif unsteady:  # Both stages are kept for a car, whose rays are steady but may be unresolved.
        rows.std[model.moving] = np.hypot(rows.std[model.moving], bars.of_a_body)
        rows.kinds.update(
            {int(p): "moving" for p in np.flatnonzero(model.moving) if p not in rows.kinds}
        )
    if cluttered := _cluttered(model, fit):
        still = ~model.moving
        creep_hz = np.minimum(abs(rows.position[still, DOPPLER]), model.cell[DOPPLER])
        rows.std[still, DOPPLER] = np.hypot(rows.std[still, DOPPLER], creep_hz)
        if choice.rival is not None:  # Among blends of echoes, earlier and stronger mean little.
            here, there = wrap(rows.position[[los, choice.rival], SINE], model.periods[SINE])
            rows.std[los, SINE] = max(rows.std[los, SINE], TIE * _reach(here, there - here, None))

    order = [los, *(int(p) for p in np.argsort(-rows.power) if p != los and rows.power[p])][:count]
    notes += _cover_rivals(rows, model, bars, order)
    paths = tuple(_path(rows, model, path, cluttered) for path in order)
    if not has_angles:
        paths = tuple(replace(path, aoa_deg=None, aoa_std_deg=None) for path in paths)
    first = model.stages[0]
    return Estimate(
        paths,
        (*warnings(model, order, paths, fit, choice, unsteady), *notes),
        snr_db=decibels(first.anchor_snr * model.power[los] / floor_rise(first)),
        misfit=fit.ratio,
        doppler_alias_hz=model.periods[DOPPLER],
        delay_alias_s=model.periods[DELAY],
    )


def _leave_out_impostors(rows: _Rows, model: Model, floor: Real) -> Iterator[str]:
    others, apart = np.arange(len(model)) != rows.los, model.apart[:, rows.los]
    std_hz = model.std(rows.los)[:, DOPPLER] * np.sqrt(floor)
    lamps = impostors.flicker(
        apart[:, DOPPLER],
        std_hz,
        rows.power * (1 - model.stages[-1].static_share),
        model.periods[DOPPLER],
        at_one_place(model),
        model.paths.free_phase * np.nan_to_num(model.cell[DOPPLER], posinf=0),
    )
    lamps &= model.moving & others & (floor < from_db(TOLERANCES.extended_db))  # Or it is a limb.
    drift = impostors.drift(model, rows.los, floor)
    rows.power[(lamps | drift.explained | impostors.copies(model)) & others] = 0
    rows.kinds.update(dict.fromkeys(np.flatnonzero(drift.undecided & others).tolist()))
    if lamps.any():
        yield impostors.FLICKER
    if drift.explained.any():
        yield impostors.DRIFT
    elif drift.undecided.any():
        yield (
            "gain drift: a path whose kind is not stated is a mover near the line of sight, or a "
            "drift of one chain; let the receiver warm up, and compare a run in which nothing moves"
        )


def _merge_coincident(rows: _Rows, model: Model, has_angles: bool) -> None:
    """An array's errors split a path into several with the very same Doppler and delay.

    Only a static one that is strong, and has an angle of its own, may be a second source.
    """
    faint = model.power[:, None] < from_db(TOLERANCES.dominant_db) * model.power
    pairs = coincident(model) & (model.moving | faint | (not has_angles))
    for path in np.argsort(model.power):
        parents = np.flatnonzero(pairs[path] * rows.power)
        if len(parents) and path != rows.los:
            rows.power[parents[0]] += rows.power[path]
            rows.power[path] = 0


def _is_unsteady(rows: _Rows, model: Model, fit: Misfit) -> bool:
    """Whether any mover is no steady point: its floor is raised, or it took three tones at one
    place, or it turned between dwells. A scan of a room is too short to show that it is one."""
    movers, cells = model.moving & (rows.power > 0), model.cells_apart
    turned = (cells[..., DOPPLER] < TOLERANCES.same_place_cells) & model.paths.free_phase
    several = ((at_one_place(model) & movers).sum(axis=1) > 2) | ((turned & movers).sum(axis=1) > 1)
    several |= fit.crowded and not model.has_s_frames
    return bool(((extended(model) | several) & movers).any())


def _merge_bodies(rows: _Rows, model: Model, bars: ErrorBars, c_residual: Residual | None) -> None:
    """Beside one body no mover is a point, though it may be too faint or too brief to show that."""
    movers = model.moving & (rows.power > 0) & (np.arange(len(model)) != rows.los)
    doubtful = np.isin(range(len(model)), list(rows.kinds))
    error_share = bars.misfit.share if bars.misfit.severe else bars.misfit.at_anchor
    for body in bodies(model, movers, doubtful, 2 * error_share, c_residual):
        first = body.path
        rows.position[first], rows.kinds[first] = body.position, "moving"
        rows.power[body.parts], rows.power[first] = 0, body.power / model.power[rows.los]
        # Unresolved limbs can trade places, but the body as a whole stays in its cell.
        own = np.minimum(rows.std[first], model.cell / 2)
        rows.std[first] = np.hypot(own, np.maximum(body.spread, bars.of_a_body) * [0, 1, 1, 0] + bars.of_a_body * [1, 0, 0, 0])
        rows.least_deg[first] = body.spread[SINE]


def _cover_rivals(rows: _Rows, model: Model, bars: ErrorBars, order: list[int]) -> Iterator[str]:
    """Widen each error bar until two standard deviations reach the rivals that tie."""
    widened = set()
    for rival, doubt in bars.doubts(np.array([p for p in order if p not in rows.least_deg])):
        at = rival.path, rival.axis
        needed = doubt * abs(rival.shift)
        if rival.axis == SINE:
            needed = doubt * _reach(rows.position[at], rival.shift, model.periods[SINE])
        if (
            doubt > _WORTH_A_WORD
            and needed > 2 * rows.std[at]
            and (model.moving[rival.path] or rival.path == rows.los)
        ):
            widened.add(order.index(rival.path) + 1)
        if rival.axis == DOPPLER and model.moving[rival.path]:
            rows.kinds.setdefault(rival.path, "moving")
        rows.std[at] = max(rows.std[at], needed)
    if widened:
        yield (
            f"ambiguous: path {' and '.join(map(str, sorted(widened)))} fits as well at another "
            "angle, Doppler or delay, so its error bar covers both"
        )


def _reach(sine: float, shift: float, period: float | None) -> float:
    """The error in the sine that, as an error in the angle, reaches as far as this shift."""
    here = float(wrap(np.array(sine), period))
    angles = np.arcsin(np.clip([here, here + shift], -1, 1))
    return float(np.ptp(angles) * max(np.cos(angles[0]), np.ptp(angles) / 3))


def _cluttered(model: Model, fit: Misfit) -> bool:
    """Whether a static path may be a blend, which can take any Doppler that the frames' mean hides.

    One antenna blends all that lies at one delay, and a few paths then explain any room.
    """
    blind = np.isinf(model.cell[SINE]) and np.sum(~model.moving) > 2
    return bool(blind or model.has_background or fit.severe or unresolved(model).any())


def _path(rows: _Rows, model: Model, path: int, cluttered: bool) -> PathEstimate:
    position, std = rows.position[path], rows.std[path].tolist()
    aoa_deg, aoa_std_deg = angle_deg(float(wrap(position[SINE], model.periods[SINE])), std[SINE])
    aoa_std_deg = float(np.hypot(aoa_std_deg, rows.least_deg.get(path, 0)))
    if path == rows.los:
        return PathEstimate("los", aoa_deg, 0.0, 0.0, 0.0, aoa_std_deg, 0.0, 0.0)
    apart = model.offsets(position[None])[0, rows.los].tolist()
    has_doppler, delay_alias_s = model.periods[DOPPLER] is not None, model.periods[DELAY]
    early_cells = TOLERANCES.unresolved_cells if cluttered else TOLERANCES.equal_cells
    early_s = max(TOLERANCES.sigmas * std[DELAY], early_cells * model.cell[DELAY])
    if delay_alias_s and apart[DELAY] < -early_s:
        apart[DELAY] += delay_alias_s
    still_hz = max(TOLERANCES.sigmas * std[DOPPLER], TOLERANCES.equal_cells * model.cell[DOPPLER])
    has_rate = abs(apart[RATE]) > TOLERANCES.sigmas * std[RATE]
    kind: Kind = "moving" if abs(apart[DOPPLER]) > still_hz or has_rate else "static"
    return PathEstimate(
        rows.kinds.get(path, kind if has_doppler else None),
        aoa_deg,
        apart[DOPPLER] if has_doppler else None,
        apart[DELAY] if delay_alias_s else None,
        decibels(rows.power[path]),
        aoa_std_deg,
        std[DOPPLER] if has_doppler else None,
        std[DELAY] if delay_alias_s else None,
        apart[RATE] if has_rate else None,
        std[RATE] if has_rate else None,
    )
