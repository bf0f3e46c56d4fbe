"""From a fitted model to the result."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Mask, Real, decibels
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.detection.thresholds import unresolved
from isac.testbed.estimator.joint.diagnostics.bodies import (
    bodies,
    copies,
    extended,
    floor_levels,
    has_turned,
    images,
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
    kinds: dict[int, Kind]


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
    los, power = choice.los, model.power / model.power[choice.los]
    rows = _Rows(los, final_position(model, los), bars.relative_to(los), power, {los: "los"})

    if fit.crowded and model.has_s_frames and not model.moving[los]:
        _sum_split_los(rows, model)
    rows.power[copies(model) & (np.arange(len(model)) != los)] = 0
    unsteady = _merge_bodies(rows, model, extended(model, floor), c_residual) or has_turned(model)
    if unsteady:
        rows.power[images(model, los)] = 0
        _widen_movers(rows, model)
    if cluttered := _cluttered(model, fit):
        still = ~model.moving
        rows.std[still, DOPPLER] = np.hypot(rows.std[still, DOPPLER], rows.position[still, DOPPLER])

    order = [los, *(int(p) for p in np.argsort(-rows.power) if p != los and rows.power[p])][:count]
    paths = tuple(_path(rows, model, path, cluttered) for path in order)
    first = model.stages[0]
    return Estimate(
        paths,
        tuple(warnings(model, order, paths, fit, choice, unsteady)),
        snr_db=decibels(first.anchor_snr * model.power[los] / floor_rise(first)),
        misfit=fit.ratio,
        doppler_alias_hz=model.periods[DOPPLER],
        delay_alias_s=model.periods[DELAY],
    )


def _sum_split_los(rows: _Rows, model: Model) -> None:
    """Give the LoS the angle of its whole cluster, unless the frames plainly resolve that."""
    at = rows.los, SINE
    shift = cluster_sine(model, rows.los) - rows.position[at]
    if abs(shift) < TOLERANCES.sigmas * rows.std[at]:
        rows.position[at] += shift
        rows.std[at] = np.hypot(rows.std[at], shift / 2)


def _merge_bodies(
    rows: _Rows, model: Model, is_extended: Mask, c_residual: Residual | None
) -> bool:
    """Make one path of each body's limbs, and return whether any mover is no steady point."""
    for body in bodies(model, is_extended, c_residual):
        if rows.los not in body.paths:
            first, *limbs = body.paths
            rows.position[first], rows.kinds[first] = body.position, "moving"
            rows.power[first], rows.power[limbs] = rows.power[body.paths].sum(), 0
            # Unresolved limbs can trade places, but the body as a whole stays in its cell.
            rows.std[first] = np.hypot(np.minimum(rows.std[first], model.cell / 2), body.spread)
    return bool(c_residual or is_extended.any() or "moving" in rows.kinds.values())


def _widen_movers(rows: _Rows, model: Model) -> None:
    """Beside a body no mover is a point, though it may be too faint or too brief to show that."""
    significant = abs(rows.position[:, DOPPLER]) > TOLERANCES.sigmas * rows.std[:, DOPPLER]
    spread = TOLERANCES.same_place_cells * np.nan_to_num(model.cell[:DELAY], posinf=0)
    for path in set(np.flatnonzero(significant & model.moving).tolist()) - set(rows.kinds):
        rows.std[path, :DELAY] = np.hypot(rows.std[path, :DELAY], spread)
        rows.kinds[path] = "moving"


def _cluttered(model: Model, fit: Misfit) -> bool:
    """Whether a static path may be a blend, which can take any Doppler that the frames' mean hides.

    One antenna blends all that lies at one delay, and a few paths then explain any room.
    """
    blind = np.isinf(model.cell[SINE]) and np.sum(~model.moving) > 2
    return bool(blind or model.has_background or fit.severe or unresolved(model).any())


def _path(rows: _Rows, model: Model, path: int, cluttered: bool) -> PathEstimate:
    position, std = rows.position[path], rows.std[path].tolist()
    aoa_deg, aoa_std_deg = angle_deg(float(wrap(position[SINE], model.periods[SINE])), std[SINE])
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
