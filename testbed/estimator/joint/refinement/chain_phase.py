"""Fitting the phase between the two chains, on a bench that does not keep it.

On a split array it acts almost as a shift of all angles does. So the paths are fitted anew at each
phase that is tried, and only the shape of each half's own beams tells the two apart.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isac.testbed.dsp.base import Complex
from isac.testbed.estimator.joint.detection.pursuit import add_paths, prune
from isac.testbed.estimator.joint.refinement.lobes import choose_lobes
from isac.testbed.estimator.joint.solver import gauss_newton
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import SINE
from isac.testbed.estimator.model.stage import StageModel

_STARTS_RAD = np.radians(np.arange(-180, 180, 45))  # One lies within reach of Newton's method.
_PROBE_RAD = 0.2  # To each side, for the cost's slope and curvature.
_LONGEST_STEP_RAD = 1.5  # The cost is periodic, and no parabola beyond a quarter turn.
_STEPS = 8  # They bound the time.


class ChainPhase(NamedTuple):
    """The fitted phase, and the standard deviation that it adds to every angle's sine."""

    rad: float
    sine_std: float


def turned(weights: Complex | None, rad: float) -> Complex | None:
    """Weights ``(..., 2, N)`` with this phase between the chains."""
    return None if weights is None else weights * np.exp(0.5j * rad * np.c_[[-1, 1]])


def fit_chain_phase(anchor_at: Callable[[float], StageModel], std_rad: float) -> ChainPhase:
    """Find the phase by Newton's method, under a Gaussian prior of ``std_rad``.

    ``anchor_at`` gives a stage with its first path, for a phase.
    """

    def refitted(model: Model, rad: float, shift: float = 0.0) -> Model:
        stage, position = model.stages[0], model.position.copy()
        position[:, SINE] += shift
        moved = stage.with_paths(replace(stage.paths, position=position))
        moved = replace(moved, data=anchor_at(rad).data)
        return gauss_newton(Model((moved,)), steps=6, tolerance=TOLERANCES.converged_cost)

    starts = {float(rad): anchor_at(rad) for rad in _STARTS_RAD if abs(rad) <= 3 * std_rad}
    rad = min(starts, key=lambda rad: starts[rad].noise)
    model = gauss_newton(Model((starts[rad],)), steps=10).reweighted()
    for _ in range(_STEPS):
        model = prune(add_paths(model, LIMITS.most_dominant, sparse=True))
        tried = rad + _PROBE_RAD * np.arange(-1, 2)
        fits = [refitted(choose_lobes(model), each) for each in tried]
        before, here, after = np.array([fit.cost for fit in fits]) + (tried / std_rad) ** 2 / 2
        precision = max((before - 2 * here + after) / _PROBE_RAD**2, std_rad**-2)
        step = (before - after) / (2 * _PROBE_RAD * precision)
        step = np.clip(step, -_LONGEST_STEP_RAD, _LONGEST_STEP_RAD)
        slope = (fits[2].position - fits[0].position)[0, SINE] / (2 * _PROBE_RAD)
        rad += float(step)
        if abs(step) < _PROBE_RAD / 10:
            break
        model = refitted(fits[1], rad, slope * step).reweighted()
    return ChainPhase(rad, float(abs(slope) / np.sqrt(precision)))
