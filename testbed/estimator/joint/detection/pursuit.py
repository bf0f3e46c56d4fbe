"""Finding how many paths there are: add the best, fit all, and prune what turns out needless."""

from collections.abc import Callable

import numpy as np

from isac.testbed.dsp.base import Mask, Real, energy
from isac.testbed.estimator.joint.detection import thresholds
from isac.testbed.estimator.joint.detection.candidates import Candidate, candidates
from isac.testbed.estimator.joint.detection.floor import Floor, cfar_factor, extended
from isac.testbed.estimator.joint.refinement.rates import fit_rates
from isac.testbed.estimator.joint.refinement.rivals import choose_among_rivals
from isac.testbed.estimator.joint.solver import converge, gauss_newton, rough_fit
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE

_ROUNDS = 12  # Of searching or of pruning. With the solver's steps, they bound the time.
_DRAWN_IN_CELLS = 1.5  # In delay. From so near, the fit can draw a path into another's cell.
_ROUNDS_BESIDE_BODIES = 2  # Later rounds find only more limbs, which the report merges again.


def add_paths(
    model: Model, most: int, sparse: bool = False, refine: Callable[[Model], Model] | None = None
) -> Model:
    """Add every path that passes the thresholds, up to ``most``.

    Args:
        sparse: stop at the dominant paths, unless they explain the static channel.
        refine: is given the model whenever paths were added, before they are fitted.
    """
    least, beside_bodies = from_db(TOLERANCES.dominant_db), 0
    for _ in range(_ROUNDS):
        dense = sparse and not (model.has_s_frames and model.explained)
        room = (LIMITS.most_dominant if dense else most) - len(model)
        found = candidates(model, least_power=dense * least) if room > 0 else []
        found = _resolvable(model, found)[:room]
        if not found:
            return model if dense or model.has_background else converge(model)
        more = model
        for candidate in found:
            more = candidate.added_to(more)
        more = rough_fit(refine(more) if refine else more)
        if more.geometry.aperture.has_lobes or more.paths.free_phase.any():
            # Or the next path would make up for a strong one that lies on a wrong lobe.
            more = choose_among_rivals(more, least_power=least)
        if more.cost > model.cost - found[0].threshold:
            break
        model = more.reweighted() if beside_bodies else fit_rates(more.reweighted())
        beside_bodies += bool(model.has_background and extended(model).any())
        if beside_bodies == _ROUNDS_BESIDE_BODIES:
            return model
    return converge(model)


def prune(model: Model) -> Model:
    """Remove the paths that no longer pass their threshold, given what the others can explain."""
    needed = (np.arange(len(model)) == 0) | (model.has_background & ~model.moving)
    for _ in range(_ROUNDS):
        stronger = model.power[:, None] < model.power
        least = thresholds.threshold(model, model.position, len(model.stages), stronger)
        margin = np.where(needed, np.inf, model.significance / (0.9 * least))
        if not (drop := _weakest_of_each_cluster(model, margin)).any():
            break
        trial = rough_fit(model.kept(~drop), TOLERANCES.converged_cost * least.min())
        if trial.cost > model.cost + least @ drop:
            needed[np.where(drop, model.power, 0).argmax()] = True
            continue
        model, needed = trial if model.has_background else converge(trial), needed[~drop]
    return model


def drop_contradicted(model: Model) -> Model:
    """Remove the faint movers that the S-frames would have shown, and did not."""
    (first, last), variance = (abs(s.paths.gain) for s in model.stages), model.magnitude_variance
    shortfall = np.maximum(TOLERANCES.fading_share * last - first, 0)
    spread = variance[0] + TOLERANCES.fading_share**2 * variance[1]
    drop = (shortfall**2 > TOLERANCES.tie_cost * spread) & model.moving
    drop &= model.power < from_db(TOLERANCES.dominant_db)
    return converge(model.kept(~drop)) if drop.any() else model


def add_by_f_test(model: Model) -> Model:
    """Add the paths that only a trial fit shows, if the samples are few."""
    samples, best = sum(stage.unexplained.size for stage in model.stages), model
    if samples > LIMITS.few_samples:
        return model
    noise = thresholds.over_noise(model.geometry)
    while 3 * (len(model) + 1) <= samples and len(model) < len(best) + 2:
        model = converge(candidates(model, forced=True)[0].added_to(model))
        gain = (samples - 1.5 * len(model)) * np.log(residual_energy(best) / residual_energy(model))
        best = model if gain > noise * (len(model) - len(best)) else best
    return best


def add_masked_rays(model: Model) -> Model:
    """Add the faint rays beside a mover that raise the floor which hides them.

    Two are fitted on trial, and then judged by the floor that they leave (censored CFAR).
    """
    scores: list[float] = []
    trial = model
    while len(scores) < 2 and (found := candidates(trial, cfar=False)):
        trial = rough_fit(found[0].added_to(trial)).reweighted()
        scores.append(found[0].score)
    if not scores:
        return model
    floor = Floor.at(trial.stages[-1].residual, trial.position[len(model) :])
    return converge(trial) if all(scores > cfar_factor(floor.cells) * floor.wide) else model


def add_best_guesses(model: Model, count: int) -> Model:
    """Add paths until there are ``count``, whether or not the frames hold so many."""
    while len(model) < count and (found := candidates(model, forced=True)):
        model = gauss_newton(found[0].added_to(model), steps=4, tolerance=TOLERANCES.converged_cost)
    return model


def residual_energy(model: Model) -> float:
    """What the paths leave in the first stage, in the symbols' units."""
    return energy(model.stages[0].unexplained) + 1e-300


def _resolvable(model: Model, found: list[Candidate]) -> list[Candidate]:
    """An array of N elements resolves N/2 paths that share a Doppler and delay cell. More would
    fit any wavefront, in many ways, so the rest is left to the background. Dwells tell a mover
    from them by its phase."""
    most, axes = max(len(model.geometry.aperture.cycles) // 2, 2), [DOPPLER, DELAY]
    places, kept = list(model.position[:, axes]), []
    for each in found:
        near = (abs(places - each.position[axes]) < model.cell[axes] * [1, _DRAWN_IN_CELLS]).all(
            axis=1
        )
        if near.sum() < most or len(each.gains[-1]) > 1:
            places.append(each.position[axes])
            kept.append(each)
    return kept


def _weakest_of_each_cluster(model: Model, margin: Real) -> Mask:
    """Neighbours make each other look needless, so of those under one only the least is marked."""
    near = np.linalg.norm(model.cells_apart[..., :RATE], axis=2) < 2
    return np.asarray((margin < 1) & (margin <= np.where(near, margin, np.inf).min(axis=1)))
