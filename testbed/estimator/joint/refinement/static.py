"""Fitting the static paths to the frames' mean alone, so that furniture costs little time.

What they leave becomes the background. Two things can pass for a crowd of static paths, and are
tried in their place. A radio's filters give each path copies at its own angle. An array's
errors give it copies at its own delay, which a ratio then multiplies.
"""

from collections.abc import Iterator

import numpy as np

from isac.testbed.dsp.base import Mask, energy
from isac.testbed.estimator.joint.detection import thresholds
from isac.testbed.estimator.joint.detection.pursuit import (
    add_by_f_test,
    add_paths,
    prune,
    residual_energy,
)
from isac.testbed.estimator.joint.solver import (
    coarse_tolerance,
    converge,
    gauss_newton,
    measure_background,
)
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE


def fit_static_paths(model: Model) -> Model:
    """Add the static paths that the mean shows, and a background if they leave one."""
    if not all(stage.repeats for stage in model.stages):
        return min(_hypotheses(model, True), key=description_length)
    if model.explained and not (_array_artefacts(model).any() or _filter_artefacts(model).any()):
        return converge(measure_background(model))
    moves = model.moving.copy()
    moves[0] = False
    in_one_run = len(model.geometry.time.starts) == 1
    plain, *others = _hypotheses(model.each(lambda stage: stage.averaged(~moves)), in_one_run)
    result = _with_movers(model, plain, moves)
    best = min([plain, *others], key=description_length)
    if best is plain:
        return result
    # A filter or an array error shapes the movers too. An echo does not.
    rival = _with_movers(model, best, moves & ~_filter_artefacts(model))
    allowed = 1 + TOLERANCES.sigmas / np.sqrt(result.stages[0].varying.size)
    return rival if _moving_energy(rival) < allowed * _moving_energy(result) else result


def _hypotheses(model: Model, in_one_run: bool) -> Iterator[Model]:
    """The static channel as paths alone, and then in the other ways that it suggests.

    In one run of C-frames even faint errors of the array matter. They hide a mover whose Doppler is
    a multiple of the sweep rate.
    """
    plain = _with_all_paths(model)
    of_array = _array_artefacts(plain)
    if of_array.any():
        plain = converge(plain.kept(~of_array))
    yield plain
    first, *rest = plain.stages
    if rest:
        return
    many_copies = 4 * _filter_artefacts(plain).sum() >= len(plain)
    if many_copies and _filter_artefacts(plain, TOLERANCES.filter_cells).any():
        (stage,) = model.kept(~_filter_artefacts(model)).stages
        for _ in range(2):
            if equalised := stage.with_filter_response():
                (stage,) = gauss_newton(Model((equalised,)), steps=5).stages
        if equalised := stage.with_filter_response():
            yield _with_all_paths(Model((equalised,)))
    lone = first.with_paths(first.paths.kept(np.arange(1))).with_element_errors()
    if lone and (of_array.any() or (in_one_run and len(plain) <= LIMITS.most_dominant)):
        yield _with_all_paths(gauss_newton(Model((lone,)), steps=10).reweighted())


def _with_all_paths(model: Model) -> Model:
    most = LIMITS.most_static if model.is_static else len(model)
    return prune(add_by_f_test(add_paths(model, most)))


def _with_movers(model: Model, averaged: Model, moves: Mask) -> Model:
    pairs = zip(model.stages, averaged.stages, strict=True)
    model = Model(tuple(s.with_static_fit(mean, s.paths.kept(moves)) for s, mean in pairs))
    model = measure_background(model.reweighted())
    model = measure_background(gauss_newton(model, steps=1, tolerance=coarse_tolerance(model)))
    many = len(model) > LIMITS.most_static
    if many or model.stages[0].background_share > TOLERANCES.array_misfit_share:
        return model
    # So faint a background may be no more than what a rough fit left.
    bare = gauss_newton(model.each(lambda stage: stage.without_background()), steps=3).reweighted()
    return converge(bare) if bare.explained else model


def description_length(model: Model) -> float:
    """The cost of the residual at its own level, plus what the unknowns would gain by chance."""
    stage = model.stages[0]
    fit = stage.unexplained.size * np.log(residual_energy(model))
    return float(
        fit + len(model) * thresholds.over_noise(model.geometry) + 1.5 * stage.extra_unknowns
    )


def _moving_energy(model: Model) -> float:
    return energy(model.stages[0].varying)


def _array_artefacts(model: Model) -> Mask:
    """The paths at a stronger one's very delay and Doppler that are errors of the array.

    One strong one may be real. Two are not, nor is a faint one, or a weak one in the other's beam.
    Noise moves a very faint one, so that need only lie near.
    """
    coincident = thresholds.coincident(model)
    in_beam = model.cells_apart[..., SINE] < 1
    level = np.where(in_beam, from_db(TOLERANCES.taper_db), from_db(TOLERANCES.dominant_db))
    faint = model.power[:, None] < level * model.power
    near = (model.cells_apart[..., [DOPPLER, DELAY]] < TOLERANCES.same_place_cells).all(axis=2)
    near &= model.power[:, None] < from_db(TOLERANCES.array_error_db) * model.power
    near &= np.isfinite(model.cell[DELAY])
    return np.asarray((near | coincident & (faint | (coincident.sum(axis=0) > 1))).any(axis=1))


def _filter_artefacts(model: Model, delay_cells: float = np.inf) -> Mask:
    """The paths at a stronger one's angle and Doppler, as a filter would make them."""
    cells = model.cells_apart
    alike = (cells[..., [SINE, DOPPLER]] < TOLERANCES.same_place_cells).all(axis=2)
    alike &= cells[..., DELAY] < delay_cells
    return np.asarray((alike & _weaker(model)).any(axis=1) & np.isfinite(model.cell[SINE]))


def _weaker(model: Model) -> Mask:
    """Whether path ``i`` is weaker than path ``j``. The anchor counts as the strongest."""
    rank = np.r_[np.inf, model.power[1:]]
    return np.asarray(rank[:, None] < rank)
