"""Moving paths between the near-grating lobes of an array with a gap, which small steps cannot."""

from dataclasses import replace

import numpy as np

from isac.testbed.estimator.joint.solver import coarse_tolerance, gauss_newton
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import SINE
from isac.testbed.estimator.model.stage import StageModel


def choose_lobes(model: Model) -> Model:
    """Move each path, lobe by lobe, for as long as it fits better.

    On a wrong lobe the clocks and the other paths make up for the error, so each move is refitted.
    """
    lobe = model.geometry.aperture.lobe
    if lobe is None:
        return model
    tolerance = coarse_tolerance(model)
    model = gauss_newton(model, steps=3, tolerance=tolerance)
    for path in range(len(model)):
        for shift in (-lobe, lobe) if model.moving[path] or not model.has_background else ():
            for _ in range(round(2 / lobe)):
                moved = Model(tuple(_on_lobe(stage, path, shift) for stage in model.stages))
                moved = gauss_newton(moved, steps=2, tolerance=tolerance)
                if abs(moved.position[path, SINE]) > 1 or moved.cost > model.cost - tolerance:
                    break
                model = moved
    return model


def _on_lobe(stage: StageModel, path: int, shift: float) -> StageModel:
    position, gain = stage.paths.position.copy(), stage.paths.gain.copy()
    old, new = stage.geometry.aperture.vectors(position[path, SINE] + np.array([0, shift])).T
    position[path, SINE] += shift
    gain[path] *= np.exp(1j * np.angle(np.vdot(new, old)))
    return stage.anchored(replace(stage.paths, position=position, gain=gain))
