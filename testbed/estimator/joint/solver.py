"""Damped Gauss-Newton steps on a model, with a bounded number of them."""

import numpy as np

from isac.testbed.dsp.base import Real, power
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DOPPLER

_DAMPINGS = (0.0, 1e-3, 1e-2, 1e-1, 1.0, 10.0)  # Levenberg-Marquardt's, tried in turn.


def gauss_newton(model: Model, *, steps: int, tolerance: float = TOLERANCES.rough_cost) -> Model:
    """Step until the cost would fall by less than ``tolerance``, at most ``steps`` times."""
    lightest = 0
    for _ in range(steps):
        for level in range(lightest, len(_DAMPINGS)):
            step, fall = _step(model, _DAMPINGS[level])
            if fall < tolerance:
                return model
            trial = _stepped(model, step, _DAMPINGS[level])
            if trial.cost < model.cost:
                break
        else:
            return model
        fallen = model.cost - trial.cost
        # A full step that gains just what it promised has met a parabola, and is at its foot.
        if fallen < tolerance or (level == 0 and abs(fallen - fall) < tolerance / 2):
            return trial
        model, lightest = trial, max(level - 1, 0)
    return model


def rough_fit(model: Model, tolerance: float | None = None) -> Model:
    """A few steps, enough to go on searching. Beside a background the paths are only a description,
    and a rough fit is as true as a fine one."""
    steps = 2 if model.has_background else 6
    return gauss_newton(model, steps=steps, tolerance=tolerance or coarse_tolerance(model))


def converge(model: Model) -> Model:
    """Fit until a new measure of the noise no longer moves it.

    A model of both stages is slow to evaluate, so its last step is left to ``final_position``.
    """
    if model.has_background:
        return measure_background(rough_fit(model)).reweighted()
    rough_will_do = len(model.stages) > 1 or (model.is_static and len(model) > LIMITS.most_dominant)
    tolerance = TOLERANCES.rough_cost if rough_will_do else TOLERANCES.converged_cost
    for _ in range(2 if rough_will_do else 4):
        closer = gauss_newton(model, steps=6 if rough_will_do else 12, tolerance=tolerance)
        model = closer.reweighted()
        if model is closer:
            break
    return model


def final_position(model: Model, reference: int) -> Real:
    """The paths' positions after one more step, if that is so small that it needs no check.

    The reference path keeps its Doppler and delay.
    """
    step, fall = _step(model, 0.0)
    shift = model.paths.stepped(step * (fall < TOLERANCES.rough_cost))[0].position - model.position
    shift[:, DOPPLER:] -= shift[reference, DOPPLER:]
    return np.asarray(model.position + shift)


def coarse_tolerance(model: Model) -> float:
    """A fall in cost that is small beside the weakest path, and is not worth another step."""
    last = model.stages[-1]
    weakest = power(last.paths.gain).min() * last.residual.unit_energy
    least = TOLERANCES.tie_cost if model.is_static else TOLERANCES.rough_cost
    return float(max(TOLERANCES.coarse_share * weakest, least))


def measure_background(model: Model) -> Model:
    """Measure each stage's background again."""
    return model.each(lambda stage: stage.with_background())


def _step(model: Model, damping: float) -> tuple[Real, float]:
    """The step, and the fall in cost that it promises."""
    hessian, gradient, free = model.equations
    free = free & ~model.held
    scale = hessian.diagonal()[free] ** -0.5
    scaled = hessian[free][:, free] * scale * scale[:, None]
    scaled.flat[:: len(scale) + 1] += damping + 1e-12
    step = np.zeros(len(free))
    step[free] = np.linalg.solve(scaled, gradient[free] * scale) * scale
    own_fall = sum(stage.normal.own_fall for stage in model.stages) / (1 + damping)
    return step, float(step @ gradient) + own_fall


def _stepped(model: Model, step: Real, damping: float) -> Model:
    parameter = model.paths.unknowns[0]
    cells = abs(step[: len(parameter)]) / model.cell[parameter]
    share = LIMITS.step_cells / max(cells.max(), LIMITS.step_cells)
    stages = []
    for stage, index in zip(model.stages, model.unknowns, strict=True):
        own = stage.normal.base / (1 + damping) - stage.normal.coupling @ step[index]
        stages.append(stage.stepped(share * step[index], share * own))
    return Model(tuple(stages))
