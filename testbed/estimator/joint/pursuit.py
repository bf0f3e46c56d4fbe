"""Finding how many paths there are: add the best, fit all, and drop what turns out needless."""

import numpy as np

from isac.testbed.estimator.base import Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.attach import attach, retied
from isac.testbed.estimator.joint.axes import wrap
from isac.testbed.estimator.joint.detect import best_candidate, leftovers
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.ratio import Ratios
from isac.testbed.estimator.joint.stage import Stage, power
from isac.testbed.estimator.joint.sweep import SweepStage

MOST_FOUND = 24

_REFOCUSED_PATHS = 4
_SETTLED = 0.05


def pursue(first: Stage, ratios: Ratios | None, at_least: int) -> Model:
    """Grow from one stage's anchor, then bring in ``ratios`` and search them too."""
    model = _grown(_refocused(Model((first,))).fitted(3, 5.0).retuned())
    if ratios is not None:
        model = _grown(_settled(attach(_pruned(model), ratios)))
    model = _pruned(retied(model))
    if first.layout.beams.shape[1] == 2 and ratios is None:
        model = _reconsidered(model)
    while len(model) < at_least and (candidate := best_candidate(model, forced=True)):
        model = _settled(candidate.added_to(model))
    return model


def _refocused(model: Model) -> Model:
    stage = model.stages[-1]
    if not isinstance(stage, SweepStage) or len(model) > _REFOCUSED_PATHS:
        return model
    refocused = stage.refocused()
    if refocused is stage:
        return model
    old, new = model.fitted(3, 1.0), Model((refocused,)).fitted(3, 1.0)
    return new if new.cost < old.cost + 4 else old


def _settled(model: Model) -> Model:
    """Fitted until a new measure of the noise no longer moves it."""
    for _ in range(4):
        fitted = model.fitted(12, _SETTLED)
        gained, model = model.cost - fitted.cost, fitted.retuned()
        if gained < 20 and abs(model.cost - fitted.cost) < 0.02 * fitted.cost:
            break
    return model


def _grown(model: Model) -> Model:
    settled = False
    for _ in range(2 * MOST_FOUND):
        candidate = best_candidate(model) if len(model) < MOST_FOUND else None
        if candidate is not None:
            tolerance = max(0.03 * candidate.score, 1.0)
            grown = _refocused(candidate.added_to(model)).fitted(8, tolerance)
            if grown.cost < model.cost - 0.3 * (candidate.score - candidate.margin):
                model, settled = grown.retuned(), False
                continue
        if settled:
            break
        before, model, settled = model, _settled(model), True
        if (
            min(a.signal / b.signal for a, b in zip(before.stages, model.stages, strict=True))
            > 0.97
        ):
            break
    return model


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
    layout = model.stages[-1].layout
    energy = sum(search.isotropic_energy(stage.residual) for stage in model.stages)
    none = np.zeros(len(model) - 1, dtype=bool)
    left = [
        leftovers(model.without(path), layout, model.position[[path]], none)[0]
        for path in range(len(model))
    ]
    return search.threshold(layout, len(model.stages)) * 0.9 + 0.5 * energy * np.array(left)


def _significance(model: Model) -> Real:
    """Each gain's square over its variance: low if a neighbour could stand in for the path."""
    pairs = zip(model.stages, model.magnitude_variance, strict=True)
    return np.sum([power(stage.gain) / (2 * variance) for stage, variance in pairs], axis=0)


def _reconsidered(model: Model) -> Model:
    """Search for each path again with the others known.

    Without S-frames a path has near-ambiguities, and while other paths were still unexplained it
    may have settled on one.
    """
    changed = False
    for _ in range(len(model) - 1):
        rest = model.without(1)
        candidate = best_candidate(rest)
        rotated = model.kept(np.r_[0, 2 : len(model), 1])
        if candidate is not None and _apart(model, candidate.position - model.position[1]):
            trial = candidate.added_to(rest).fitted(10, 0.5)
            if trial.cost < rotated.cost - 1:
                rotated, changed = trial.retuned(), True
        model = rotated
    return _pruned(retied(_grown(model))) if changed else model


def _apart(model: Model, offset: Real) -> bool:
    cells = [abs(wrap(offset[axis], model.periods[axis])) / model.cell[axis] for axis in range(3)]
    return bool(max(cells) > 0.2)
