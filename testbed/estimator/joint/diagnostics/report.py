"""From a fitted model to the result."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import Real, decibels
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.detection.floor import floor_levels
from isac.testbed.estimator.joint.detection.thresholds import unresolved
from isac.testbed.estimator.joint.diagnostics import impostors
from isac.testbed.estimator.joint.diagnostics.ambiguity import cover_other_los, cover_rivals
from isac.testbed.estimator.joint.diagnostics.bodies import at_one_place
from isac.testbed.estimator.joint.diagnostics.error_bars import ErrorBars
from isac.testbed.estimator.joint.diagnostics.grouping import is_unsteady, merge_bodies, merge_parts
from isac.testbed.estimator.joint.diagnostics.line_of_sight import choose_los
from isac.testbed.estimator.joint.diagnostics.misfit import Misfit, floor_rise, misfit
from isac.testbed.estimator.joint.diagnostics.rows import Rows
from isac.testbed.estimator.joint.diagnostics.warnings import warnings
from isac.testbed.estimator.joint.solver import final_position
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE
from isac.testbed.estimator.model.stage import Residual
from isac.testbed.estimator.result import Estimate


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
    fit = misfit(model)
    bars = ErrorBars(model, frames, fit, floor_levels(model).max(axis=0))
    choice = choose_los(model, std := bars.relative_to(0))
    los, power = choice.los, model.power / model.power[choice.los]
    position, std = final_position(model, los), bars.relative_to(los) if los else std
    rows = Rows(model, los, position, std, power, {los: "los"}, np.zeros(len(model), bool))

    notes = list(_leave_out_impostors(rows, bars.floor))
    merge_parts(rows, has_angles)
    if unsteady := c_residual is not None or is_unsteady(rows, fit):
        merge_bodies(rows, bars, c_residual)
    if in_clutter := _in_clutter(model, fit):  # A blend can take any Doppler that the mean hides.
        creep_hz = np.minimum(abs(rows.position[:, DOPPLER]), model.cell[DOPPLER]) * ~model.moving
        rows.std[:, DOPPLER] = np.hypot(rows.std[:, DOPPLER], creep_hz)

    paths = {row: rows.path(row, in_clutter) for row in rows.order[:count].tolist()}
    notes += cover_rivals(paths, rows, bars)
    if choice.rival is not None and (in_clutter or model.power[choice.rival] > model.power[los]):
        cover_other_los(paths, rows, choice.rival)
    if not has_angles:
        paths = {row: replace(p, aoa_deg=None, aoa_std_deg=None) for row, p in paths.items()}
    first = model.stages[0]
    return Estimate(
        tuple(paths.values()),
        (*warnings(model, paths, fit, choice, unsteady), *notes),
        snr_db=decibels(first.anchor_snr * model.power[los] / floor_rise(first)),
        misfit=fit.ratio,
        doppler_alias_hz=model.periods[DOPPLER],
        delay_alias_s=model.periods[DELAY],
    )


def _leave_out_impostors(rows: Rows, floor: Real) -> Iterator[str]:
    model, others = rows.model, rows.others
    lamps = impostors.flicker(
        model.apart[:, rows.los, DOPPLER],
        model.std(rows.los)[:, DOPPLER] * np.sqrt(floor),
        rows.power * (1 - model.stages[-1].static_share),
        model.periods[DOPPLER],
        at_one_place(model),
        model.paths.free_phase * np.nan_to_num(model.cell[DOPPLER], posinf=0),
    )
    lamps &= model.moving & others & (floor < from_db(TOLERANCES.extended_db))  # Or it is a limb.
    drift = impostors.drift(model, rows.los, floor)
    rows.power[(lamps | drift.explained) & others] = 0
    rows.kinds.update(dict.fromkeys(np.flatnonzero(drift.undecided & others).tolist()))
    if lamps.any():
        yield impostors.FLICKER
    if drift.explained.any():
        yield impostors.DRIFT


def _in_clutter(model: Model, fit: Misfit) -> bool:
    """Whether a static path may be a blend of several.

    One antenna blends all that lies at one delay, and a few paths then explain any room.
    """
    blind = np.isinf(model.cell[SINE]) and np.sum(~model.moving) > 2
    return bool(blind or model.has_background or fit.severe or unresolved(model).any())
