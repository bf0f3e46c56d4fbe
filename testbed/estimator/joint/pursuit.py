"""Finding how many paths there are: add the best, fit all, and drop what turns out needless."""

import numpy as np

from isac.testbed.estimator.base import Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.aliases import best_alias, best_side
from isac.testbed.estimator.joint.attach import attach, retied
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER, wrap
from isac.testbed.estimator.joint.detect import candidates
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.focus import refocused
from isac.testbed.estimator.joint.leftovers import leftovers
from isac.testbed.estimator.joint.ratio import Ratios, RatioStage
from isac.testbed.estimator.joint.stage import Stage, power

MOST_FOUND = 24

_REFOCUSED_PATHS = 4
_SAME_CELLS = 0.2
_SETTLED = 0.03  # In log-likelihood: the fit is then within a quarter of a standard deviation.
_ROUGH = 0.003  # While paths are added, a fit need only be good to this share of the weakest.
_KEPT_PROMISE = 0.3  # The share of its bar that a new path must really gain.
_SAME_FLOOR = 0.97
# A path that is in stays at lower bars than it entered by, so that it cannot come and go.
_STAYS_OVER_NOISE, _STAYS_OVER_LEFTOVERS = 0.9, 0.5


def pursue(first: Stage, most: int = MOST_FOUND, refocus: bool = False) -> Model:
    """Grow from one stage's anchor. ``refocus`` lets the carrier offset jump as paths are added."""
    model = refocused(Model((first,))) if refocus else Model((first,))
    steps = 20 if isinstance(first, RatioStage) else 1
    model = _pruned(retied(_grown(model.fitted(steps, 5.0).retuned(), most, refocus)))
    return _reconsidered(model, most) if isinstance(first, RatioStage) else model


def extend(model: Model, ratios: Ratios) -> Model:
    """Bring the C-frames into the S-frames' model, and search them for what the S-frames missed."""
    return _pruned(retied(_grown(_settled(attach(model, ratios)), MOST_FOUND)))


def fill(model: Model, count: int) -> Model:
    """With at least ``count`` paths, whether or not the frames hold so many."""
    while len(model) < count and (found := candidates(model, forced=True)):
        model = _settled(found[0].added_to(model))
    return model


def _settled(model: Model) -> Model:
    """Fitted until a new measure of the noise no longer moves it."""
    for _ in range(4):
        fitted = model.fitted(12, _SETTLED)
        model = fitted.retuned()
        if model is fitted:
            break
    return model


def _grown(model: Model, most: int, refocus: bool = False) -> Model:
    for _ in range(2 * most):
        found = candidates(model)[: max(most - len(model), 0)]
        if not found:
            before, model = model, _settled(model)
            # Only a markedly lower noise floor can have uncovered another path.
            pairs = zip(before.stages, model.stages, strict=True)
            if all(old.signal > _SAME_FLOOR * new.signal for old, new in pairs):
                return model
            continue
        grown = model
        for candidate in found:
            grown = candidate.added_to(grown)
        grown = refocused(grown) if refocus and len(model) < _REFOCUSED_PATHS else grown
        grown = grown.fitted(8, max(_ROUGH * found[-1].score, 0.5))
        if grown.cost > model.cost - _KEPT_PROMISE * found[0].bar:
            break
        model = grown.retuned()
    return _settled(model)


def _pruned(model: Model) -> Model:
    """Without the paths whose removal, after a new fit, costs less than a path must earn."""
    tried: set[int] = set()
    while len(model) > 1:
        bar = _bars(model)
        margin = _significance(model) / bar
        doubtful = [p for p in np.argsort(margin) if p and margin[p] < 1 and p not in tried]
        if not doubtful:
            break
        trial = model.without(doubtful[0]).fitted(12, 0.02 * bar[doubtful[0]])
        if trial.cost < model.cost + bar[doubtful[0]]:
            model = _settled(trial)
            tried = {path - (path > doubtful[0]) for path in tried}
        else:
            tried.add(doubtful[0])
    return model


def _bars(model: Model) -> Real:
    """The fall in cost that each path must bring: the noise's bar, and the others' leftovers."""
    energy = sum(search.isotropic_energy(stage.residual) for stage in model.stages)
    left = [
        leftovers(model.without(path), model.stages[0], model.position[[path]])[0]
        for path in range(1, len(model))
    ]
    noise_bar = search.threshold(model.stages[-1].layout, len(model.stages))
    left_bar = energy * np.r_[0.0, left]
    return np.asarray(_STAYS_OVER_NOISE * noise_bar + _STAYS_OVER_LEFTOVERS * left_bar)


def _significance(model: Model) -> Real:
    """Each gain's square over its variance: low if a neighbour could stand in for the path."""
    pairs = zip(model.stages, model.magnitude_variance, strict=True)
    return np.asarray(sum(power(stage.gain) / (2 * variance) for stage, variance in pairs))


def _reconsidered(model: Model, most: int) -> Model:
    """Search for each path again with the others known.

    Without S-frames a path has near-ambiguities. While other paths were still unexplained it may
    have settled on one, and gained a neighbour that makes up for the error.
    """
    start = model
    for position in start.position[1:]:
        cells = _cells_apart(model, position)
        group = np.flatnonzero(cells[1:, [DOPPLER, DELAY]].max(axis=1) < _SAME_CELLS) + 1
        if len(group) == 0:
            continue
        rest = model.kept(np.delete(np.arange(len(model)), group))
        candidate = next(iter(candidates(rest)), None)
        if candidate is None:
            continue
        if len(group) == 1 and _cells_apart(model, candidate.position)[group].max() < _SAME_CELLS:
            continue
        trial = best_side(candidate.added_to(rest).fitted(10, 0.5), len(rest))
        if trial.cost < model.cost - 1 + (len(group) - 1) * candidate.bar:
            model = trial.retuned()
    for path in range(1, len(model)):
        model = best_side(best_alias(model, path), path)
    return start if model is start else _pruned(retied(_grown(_pruned(_settled(model)), most)))


def _cells_apart(model: Model, position: Real) -> Real:
    """``(L, 3)``."""
    offset = (model.position - position).T
    wrapped = [wrap(value, period) for value, period in zip(offset, model.periods, strict=True)]
    return np.asarray(abs(np.transpose(wrapped)) / model.cell)
