"""Movers that pass for static paths, or for other movers, in C-frames alone.

A path near a codebook direction shows in one frame of each sweep, so Dopplers a multiple of the
sweep rate apart fit almost alike. A mover at such a multiple even passes for static paths. So
does one that is too slow to turn within a dwell.
"""

import numpy as np

from isac.testbed.dsp.base import Integer, Mask, energy
from isac.testbed.estimator.joint.detection.pursuit import add_paths
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.detection.thresholds import over_noise
from isac.testbed.estimator.joint.solver import gauss_newton
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE, positions

_NEARBY_CELLS = np.linspace(-1.5, 1.5, 61)  # In angle. A wrong alias fits best beside the truth.
_OVERSAMPLING = 8


def free_slow_movers(model: Model) -> Model:
    """Search again for the paths that plainly keep no phase from one burst to the next."""
    (stage,), bursts = model.stages, len(model.geometry.time.starts)
    if bursts == 1 or len(model) == 1:
        return model
    series = Series.at(stage.residual, model.position).with_paths(stage.paths)
    match, seen = series.matched(model.position)
    apart, joined = np.array([abs(match).sum(axis=0), abs(match.sum(axis=0))]) ** 2 / seen.sum(0)
    turns = TOLERANCES.static_preference * apart > joined + over_noise(model.geometry, bursts)
    if not turns[1:].any():
        return model
    trial = add_paths(
        model.without(1 + np.flatnonzero(turns[1:])).reweighted(), LIMITS.most_paths, sparse=True
    )
    # Clutter also turns a path from one pair of beams to the next, but much of it remains.
    before, after = (energy(each.stages[0].static_residual[0]) for each in (model, trial))
    return trial if after < before / 3 else model


def creeping(model: Model) -> Mask:
    """A mover that turns only between dwells is fitted as static paths with a slight Doppler."""
    doppler_hz = abs(model.position[:, DOPPLER])
    least_hz = TOLERANCES.sigmas * model.std()[:, DOPPLER]
    creeps = doppler_hz > np.maximum(least_hz, TOLERANCES.equal_cells * model.cell[DOPPLER])
    return np.asarray(creeps & ~model.moving)


def without_creeping_paths(model: Model) -> Model:
    """The model without all that lies at the strong ones' delays, and without its background."""
    creeps = creeping(model) & (model.power > from_db(TOLERANCES.dominant_db))
    near = model.cells_apart[:, creeps, DELAY] < TOLERANCES.same_place_cells
    gone = np.asarray(near.any(axis=1))
    gone[0] = False
    if not gone.any():
        return model
    gone |= model.power < from_db(TOLERANCES.dominant_db)
    return model.each(lambda stage: stage.without_background()).kept(~gone).reweighted()


def resolve_aliases(model: Model, array_error: float) -> Model:
    """Search for each path again with the others known, and move it to its best alias.

    On a wrong one it may have gained neighbours at its delay, which make up for the error. They go
    with it. ``array_error`` is the share of a path's power by which any fit may be off.
    """
    array_error = max(array_error, from_db(TOLERANCES.array_error_db))
    for position in model.position[1 + np.argsort(-model.power[1:])]:
        cells = abs(model.offsets(position[None])[0] / model.cell)[1:]
        group = 1 + np.flatnonzero(cells[:, DELAY] < TOLERANCES.same_place_cells)
        own = 1 + np.flatnonzero(cells.max(axis=1) < TOLERANCES.same_place_cells)[:1]
        if not len(own):
            continue
        leads = len(group) > 1 and own[0] == group[model.power[group].argmax()]
        moved = _at_best_alias(model, int(own[0]), group, array_error) if leads else model
        model = _at_best_alias(model, int(own[0]), own, array_error) if moved is model else moved
    return model


def _at_best_alias(model: Model, path: int, group: Integer, array_error: float) -> Model:
    """With one path in place of the group, if that fits better."""
    (rest,), here, time = model.without(group).stages, model.position[path], model.geometry.time
    nearby = here + positions(model.cell[SINE] * _NEARBY_CELLS)
    series = Series.at(rest.residual, nearby)
    scores = time.magnitude(series.values, _OVERSAMPLING) ** 2 / series.energy.sum(axis=0)
    doppler, sine = np.unravel_index(scores.argmax(), scores.shape)
    there = positions(nearby[[sine], SINE], time.grid(_OVERSAMPLING)[doppler], here[DELAY])
    if len(group) == 1 and abs(model.offsets(there)[0, path, DOPPLER]) < time.cell:
        return model
    match, seen = Series.at(rest.residual, there).matched(there)
    moved = rest.with_paths(rest.paths.added(there[0], (match / seen)[0]))
    trial = gauss_newton(Model((moved,)), steps=8)
    saved = (len(group) - 1) * over_noise(model.geometry)
    doubt = TOLERANCES.tie_cost + array_error * scores.max() * (len(group) == 1)
    return trial.reweighted() if trial.cost < model.cost + saved - doubt else model
