"""From a fitted model to the result."""

from dataclasses import replace

import numpy as np

from isac.testbed.estimator.base import Real, decibels
from isac.testbed.estimator.frames import Frames
from isac.testbed.estimator.joint.detection.thresholds import unresolved
from isac.testbed.estimator.joint.diagnostics.bodies import (
    bodies,
    copies,
    extended,
    floor_levels,
    images,
    turning,
)
from isac.testbed.estimator.joint.diagnostics.error_bars import ErrorBars
from isac.testbed.estimator.joint.diagnostics.line_of_sight import choose_los, cluster_sine
from isac.testbed.estimator.joint.diagnostics.misfit import Misfit, floor_rise, misfit
from isac.testbed.estimator.joint.diagnostics.warnings import warnings
from isac.testbed.estimator.joint.solver import final_position
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.aperture import angle_deg
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.model.stage import Residual
from isac.testbed.estimator.result import Estimate, Kind, PathEstimate


def report(
    model: Model, frames: Frames, count: int | None, c_residual: Residual | None = None
) -> Estimate:
    """Choose the LoS, merge each body's paths, and add the error bars and the warnings.

    Args:
        count: keeps that many paths, the LoS and the strongest of the rest.
        c_residual: what varies in the C-frames, if they were left out for an unsteady mover.
    """
    fit, floor = misfit(model), floor_levels(model)
    bars = ErrorBars(model, frames, fit, floor.max(axis=0))
    choice = choose_los(model, bars.relative_to(0))
    los, std = choice.los, bars.relative_to(choice.los)
    position, power = final_position(model, los), model.power / model.power[los]
    if fit.crowded and model.stages[0].additive and not model.moving[los]:
        shift = cluster_sine(model, los) - position[los, SINE]
        shift *= abs(shift) < TOLERANCES.sigmas * std[los, SINE]  # Or the frames do resolve them.
        position[los, SINE] += shift
        std[los, SINE] = np.hypot(std[los, SINE], shift / 2)
    kinds: dict[int, Kind] = {los: "los"}
    wide = extended(model, floor)
    for body in bodies(model, wide, c_residual):
        if los not in body.paths:
            first, *rest = body.paths
            # Unresolved limbs can trade places, but the body as a whole stays in its cell.
            std[first] = np.hypot(np.minimum(std[first], model.cell / 2), body.spread)
            position[first] = body.position
            power[first], power[rest], kinds[first] = power[body.paths].sum(), 0, "moving"
    # Beside a body no mover is a point, though it may be too faint or too brief to show that.
    unsteady = bool(c_residual or wide.any()) or "moving" in kinds.values() or turning(model)
    power[copies(model) | (unsteady & images(model, los))] = 0
    significant = model.moving & (abs(position[:, DOPPLER]) > TOLERANCES.sigmas * std[:, DOPPLER])
    spread = TOLERANCES.same_place_cells * np.nan_to_num(model.cell[[SINE, DOPPLER]], posinf=0)
    for path in set(np.flatnonzero(significant & unsteady).tolist()) - set(kinds):
        std[path, :DELAY], kinds[path] = np.hypot(std[path, :DELAY], spread), "moving"
    if cluttered := _cluttered(model, fit):
        still = ~model.moving
        std[still, DOPPLER] = np.hypot(std[still, DOPPLER], position[still, DOPPLER])
    order = [los, *(int(p) for p in np.argsort(-power) if p != los and power[p])][:count]
    paths = tuple(
        _of_kind(_path(model, position[p], los, power[p], std[p], cluttered), kinds.get(p))
        for p in order
    )
    return Estimate(
        paths,
        tuple(warnings(model, order, paths, fit, choice, unsteady)),
        snr_db=decibels(
            model.stages[0].anchor_snr * model.power[los] / floor_rise(model.stages[0])
        ),
        misfit=fit.ratio,
        doppler_alias_hz=model.periods[DOPPLER],
        delay_alias_s=model.periods[DELAY],
    )


def _cluttered(model: Model, fit: Misfit) -> bool:
    """Whether a static path may be a blend, which can take any Doppler that the frames' mean hides.

    One antenna blends all that lies at one delay, and a few paths then explain any room.
    """
    blind = np.isinf(model.cell[SINE]) and np.sum(~model.moving) > 2
    return bool(blind or model.has_background or fit.severe or unresolved(model).any())


def _of_kind(path: PathEstimate, kind: Kind | None) -> PathEstimate:
    if kind == "los":
        path = replace(path, doppler_hz=0.0, delay_s=0.0, doppler_std_hz=0.0, delay_std_s=0.0)
    return replace(path, kind=kind or path.kind)


def _path(
    model: Model, position: Real, los: int, power: float, std: Real, cluttered: bool
) -> PathEstimate:
    sine = wrap(position[SINE], model.periods[SINE])
    aoa_deg, aoa_std_deg = angle_deg(float(sine), std[SINE])
    apart, spread = model.offsets(position[None])[0, los].tolist(), std.tolist()
    has_doppler, delay_alias_s = model.periods[DOPPLER] is not None, model.periods[DELAY]
    early_cells = TOLERANCES.unresolved_cells if cluttered else TOLERANCES.equal_cells
    early_s = max(TOLERANCES.sigmas * spread[DELAY], early_cells * model.cell[DELAY])
    if delay_alias_s and apart[DELAY] < -early_s:
        apart[DELAY] += delay_alias_s
    still_hz = max(
        TOLERANCES.sigmas * spread[DOPPLER], TOLERANCES.equal_cells * model.cell[DOPPLER]
    )
    has_rate = abs(apart[RATE]) > TOLERANCES.sigmas * spread[RATE]
    kind: Kind = "moving" if abs(apart[DOPPLER]) > still_hz or has_rate else "static"
    return PathEstimate(
        kind if has_doppler else None,
        aoa_deg,
        apart[DOPPLER] if has_doppler else None,
        apart[DELAY] if delay_alias_s else None,
        decibels(power),
        aoa_std_deg,
        spread[DOPPLER] if has_doppler else None,
        spread[DELAY] if delay_alias_s else None,
        apart[RATE] if has_rate else None,
        spread[RATE] if has_rate else None,
    )
