"""Undoing a wrong start: one path in the place of a cluster of paths at one delay.

The search adds paths one by one. If it puts one in a wrong place, the next ones make up for the
error, and no small step leads out of that. A path may start on a sidelobe or on a Doppler alias. A
mover may also pass for several static paths: if its Doppler is a multiple of the sweep rate, or if
it hardly turns within a dwell. All these errors keep the path's delay.
"""

import numpy as np

from isac.testbed.dsp.base import Integer, Mask, Real, energy
from isac.testbed.estimator.joint.detection import thresholds
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.refinement.rivals import choose_among_rivals
from isac.testbed.estimator.joint.solver import rough_fit
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE, positions
from isac.testbed.estimator.model.stage import Residual

_ROOM_ECHOES, _ROOM_CELLS = 3, 3  # So many echoes, so soon after the anchor, make a room.
_OVERSAMPLING = 4  # Of the search in Doppler.
_SAME_LOBE_CELLS = 0.1  # Dwells make peaks far narrower than a cell.
# Of what a cluster explains. A matched filter underrates a strong path in a ratio.
_PROMISING = 0.8


def replace_clusters(model: Model) -> Model:
    """Search again for each path with the others known. Where that finds a better place, the
    result has no background. Otherwise it is the same model."""
    array_error = max(thresholds.array_error(model), from_db(TOLERANCES.array_error_db))
    start = bare = model.each(lambda stage: stage.without_background()).reweighted()
    rank = model.power * _doubtful(model)
    together = model.cells_apart[..., DELAY] < TOLERANCES.same_place_cells
    leads = (rank > 0) & (rank >= (together * rank).max(axis=1))
    for position in model.position[leads][np.argsort(-rank[leads])]:
        cells = abs(bare.offsets(position[None])[0, 1:, DELAY]) / model.cell[DELAY]
        cluster = 1 + np.flatnonzero(cells < TOLERANCES.same_place_cells)
        cluster = cluster[np.argsort(-bare.power[cluster])]
        moved = _replaced(bare, cluster, array_error) if len(cluster) > 1 else bare
        if moved is bare and len(cluster) and not model.has_s_frames:
            moved = _replaced(bare, cluster[:1], array_error)
        bare = moved
    return model if bare is start else bare


def _doubtful(model: Model) -> Mask:
    """The paths worth a new search. In a room, they are the echoes with the very same delay."""
    apart, others = model.cells_apart[..., DELAY], np.arange(len(model)) > 0
    echoes = ~model.moving & (apart[0] > TOLERANCES.equal_cells)
    if not model.has_background or np.sum(echoes & (apart[0] < _ROOM_CELLS)) < _ROOM_ECHOES:
        return others
    return np.asarray(echoes & (np.sum((apart < TOLERANCES.equal_cells) & echoes, axis=1) > 1))


def _replaced(model: Model, cluster: Integer, array_error: float) -> Model:
    """With one path in place of the cluster, if that is a better description.

    Args:
        cluster: paths at one delay, the strongest first.
        array_error: the share of a path's power by which any fit may be off.
    """
    rest, path = model.without(cluster), cluster[0]
    (stage,) = rest.stages
    there, score = _best_at_delay(stage.residual, model.position[path, DELAY])
    match, seen = Series.at(stage.residual, there).matched(there)
    cells = abs(model.offsets(there)[0, path] / model.cell)
    stays = cells[DOPPLER] < TOLERANCES.same_place_cells and cells[SINE] < _SAME_LOBE_CELLS
    turns = abs(match.sum()) ** 2 < TOLERANCES.static_preference * abs(match).sum() ** 2
    is_new = not stays or (turns and not model.moving[cluster].all())
    if not is_new or score < _PROMISING * (rest.cost - model.cost):
        return model

    gain = np.exp(1j * np.angle(match[:, 0])) * abs(match).sum() / seen.sum()
    trial = rough_fit(Model((stage.with_paths(stage.paths.added(there[0], gain)),)))
    trial = choose_among_rivals(trial, from_db(TOLERANCES.dominant_db))
    saved = (len(cluster) - 1) * thresholds.over_noise(model.geometry)
    doubt = TOLERANCES.tie_cost + _left_at(trial, there)
    doubt += array_error * score * (cells[DOPPLER] > 1)  # An alias can fit those errors.
    needed = trial.cost + doubt - saved
    # The trial's steps also improved the other paths, so a lone path gets as many.
    if model.cost < needed or (not saved and rough_fit(model).cost < needed):
        return model
    return trial.reweighted()


def _best_at_delay(residual: Residual, delay_s: float) -> tuple[Real, float]:
    """The position and the score of the highest peak, on a far finer grid than the search's."""
    sine, time = residual.geometry.aperture.fine[0], residual.geometry.time
    series = Series.at(residual, positions(sine, 0.0, delay_s))
    scores = time.magnitude(series.values, _OVERSAMPLING) ** 2 / series.energy.sum(axis=0)
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    return positions(sine[[column]], time.grid(_OVERSAMPLING)[row], delay_s), float(scores.max())


def _left_at(model: Model, position: Real) -> float:
    """The clutter and the array's errors at this delay. Any path may fit so much by chance."""
    (stage,) = model.stages
    if not stage.repeats:
        return 0.0
    at_delay = stage.static_residual[0] @ stage.geometry.over_band(position)[0].conj()
    return max(energy(at_delay) / len(stage.geometry.band.offset) - len(at_delay), 0.0)
