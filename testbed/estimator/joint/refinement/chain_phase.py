"""Fitting the phase between the two chains, on a bench that does not keep it.

On a split array it acts almost as a shift of all angles does. So the paths are fitted anew at each
phase that is tried, and only the shape of each half's own beams tells the two apart.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias, cast

import numpy as np

from isac.testbed.dsp.base import Complex
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.detection.acquisition import acquire_c_frames, acquire_s_frames
from isac.testbed.estimator.joint.detection.pursuit import add_paths, prune
from isac.testbed.estimator.joint.refinement.rivals import choose_among_rivals
from isac.testbed.estimator.joint.solver import gauss_newton
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.aperture import Aperture
from isac.testbed.estimator.model.clocks import SFrames
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import SINE
from isac.testbed.estimator.model.prepare import Scatter, s_frames_of
from isac.testbed.estimator.model.stage import StageModel

AnchorAt: TypeAlias = Callable[[float], StageModel]
"""From a phase to a stage with its first path."""

_STARTS_RAD = np.radians(np.arange(-180, 180, 45))  # One lies within reach of Newton's method.
_PROBE_RAD = 0.2  # To each side, for the cost's slope and curvature.
_LONGEST_STEP_RAD = 1.5  # The cost is periodic, and no parabola beyond a quarter turn.
_STEPS = 8  # They bound the time.


def with_chain_phase(
    frames: Frames, scatter: Scatter | None, aperture: Aperture
) -> tuple[Frames, Scatter | None, float]:
    """With the phase between the chains in the weights, if the frames say that it is in doubt.

    The phase is returned too, in degrees.
    """
    if not frames.chain_error_deg:
        return frames, scatter, 0.0
    symbols = frames.s_symbols
    if symbols is not None and symbols.shape[2] == 2 and symbols.any():
        anchor_at = _in_s_frames(frames, aperture)
    elif scatter and scatter.beams_change:
        anchor_at = _in_c_frames(scatter, aperture)
    else:
        return frames, scatter, 0.0
    rad, sine_std = _fit(anchor_at, np.radians(frames.chain_error_deg))
    if frames.s_weights is not None and frames.s_weights.shape[2] == 2:
        frames = replace(frames, s_weights=_turned(frames.s_weights, rad))
    if scatter and scatter.weights is not None:
        scatter = replace(scatter, weights=_turned(scatter.weights, rad))
    pointing_deg = np.hypot(frames.pointing_error_deg or 0, np.degrees(sine_std))
    frames = replace(frames, pointing_error_deg=min(float(pointing_deg), 180))
    return frames, scatter, float(np.angle(np.exp(1j * rad), deg=True))


def is_split(frames: Frames) -> bool:
    """Whether there are two chains, and each has several elements that the other lacks."""
    weights = frames.c_weights if frames.s_weights is None else frames.s_weights
    if weights is None or weights.shape[-2] != 2:
        return False
    wired = weights.reshape(-1, *weights.shape[-2:]).any(axis=0)
    return bool(wired.sum(axis=1).min() > 1 and not wired.all(axis=0).any())


def _in_s_frames(frames: Frames, aperture: Aperture) -> AnchorAt:
    def anchor_at(rad: float) -> StageModel:
        turned = replace(frames, s_weights=_turned(frames.arrays()["s_weights"], rad))
        return acquire_s_frames(cast(SFrames, s_frames_of(turned, aperture)), np.zeros(1))[0]

    return anchor_at


def _in_c_frames(scatter: Scatter, aperture: Aperture) -> AnchorAt:
    """The static channel tells the phase, so only the frames' mean is fitted."""
    data = scatter.whitened(aperture)
    mean, firsts = data.mean(), np.unique(data.geometry.labels, return_index=True)[1]
    weights = cast(Complex, scatter.weights)[firsts]
    whitener = mean.geometry.beams @ np.linalg.pinv(weights.conj())

    def anchor_at(rad: float) -> StageModel:
        geometry = replace(mean.geometry, beams=whitener @ _turned(weights, rad).conj())
        return acquire_c_frames(replace(mean, geometry=geometry))

    return anchor_at


def _turned(weights: Complex, rad: float) -> Complex:
    """Weights ``(..., 2, N)`` with this phase between the chains."""
    return np.asarray(weights * np.exp(0.5j * rad * np.c_[[-1, 1]]))


def _fit(anchor_at: AnchorAt, std_rad: float) -> tuple[float, float]:
    """The phase, by Newton's method under a Gaussian prior of ``std_rad``, and the standard
    deviation that it adds to every angle's sine."""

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
        model = choose_among_rivals(model)
        fits = [refitted(model, each) for each in tried]
        before, here, after = np.array([fit.cost for fit in fits]) + (tried / std_rad) ** 2 / 2
        precision = max((before - 2 * here + after) / _PROBE_RAD**2, std_rad**-2)
        step = (before - after) / (2 * _PROBE_RAD * precision)
        step = np.clip(step, -_LONGEST_STEP_RAD, _LONGEST_STEP_RAD)
        slope = (fits[2].position - fits[0].position)[0, SINE] / (2 * _PROBE_RAD)
        rad += float(step)
        if abs(step) < _PROBE_RAD / 10:
            break
        model = refitted(fits[1], rad, slope * step).reweighted()
    return rad, float(abs(slope) / np.sqrt(precision))
