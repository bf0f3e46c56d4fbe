"""Finding the carrier offset inside the S-frames, where small steps cannot reach it.

A wrong offset turns each slot's phase and blurs every path's angle. A path on a codebook direction
lights one slot and says nothing of it, so the first guess can be anywhere. Each further path tells
more.
"""

from dataclasses import replace

import numpy as np

from isac.testbed.estimator.base import Complex, Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.axes import SINE, tones, wrap
from isac.testbed.estimator.joint.clocks import vertex
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.stage import power
from isac.testbed.estimator.joint.sweep import SweepStage

_PREFERENCE = 4.0  # In log-likelihood: what no offset, and then a new offset, may cost and win.
_INTERPOLATION_ERROR = 1e-4


def refocused(model: Model) -> Model:
    """With the carrier offset that focuses all its paths best."""
    (stage,) = model.stages
    moved = _best_focus(stage) if isinstance(stage, SweepStage) else None
    if moved is None:
        return model
    old, new = model.fitted(3, 1.0), Model((moved,)).fitted(3, 1.0)
    return new if new.cost < old.cost + _PREFERENCE else old


def _best_focus(stage: SweepStage) -> SweepStage | None:
    """None if the present offset is the best, or next to it."""
    present_hz, sine = stage.clocks.offset_hz, stage.layout.aperture.finer(4)
    offset_hz = wrap(present_hz + stage.data.offsets_hz(8), 1 / (stage.data.slot_step_s or 1))
    vectors = stage.layout.aperture.vectors(sine)
    energy = search.energies(stage.residual, vectors)[0]
    turns = tones(stage.data.usual_slot_s, present_hz - offset_hz)
    match = np.tensordot(turns, _by_slot(stage) @ vectors.conj(), 1)  # (offsets, L, sines)
    score = power(match) / energy

    focus = _peak_heights(score).sum(axis=1)
    focus[abs(offset_hz).argmin()] += _PREFERENCE
    best = focus.argmax()
    if min(best, len(focus) - best) <= 1 or focus[best] < focus[0] * (1 + _INTERPOLATION_ERROR) + 1:
        return None

    direction = score[best].argmax(axis=1)
    gain = match[best, np.arange(len(direction)), direction] / energy[direction]
    position = stage.position.copy()
    position[:, SINE] = sine[direction]
    clocks = replace(stage.clocks, gain=stage.clocks.gain * gain[0], offset_hz=offset_hz[best])
    return replace(stage, position=position, gain=gain / gain[0], clocks=clocks)


def _by_slot(stage: SweepStage) -> Complex:
    """``(M, L, N)``: what each slot shows of each path, taken back to the elements."""
    frames, slots = stage.data.slot_s.shape
    shown = stage.path_correlations().reshape(frames, slots, 2, -1).transpose(1, 3, 0, 2)
    beams = stage.layout.beams.reshape(frames, slots, 2, -1).swapaxes(0, 1).conj()
    return shown.reshape(slots, -1, 2 * frames) @ beams.reshape(slots, 2 * frames, -1)


def _peak_heights(score: Real) -> Real:
    """The maximum over the last axis, between its grid points."""
    around = np.clip(score.argmax(axis=2)[..., None] + np.arange(-1, 2), 0, score.shape[2] - 1)
    heights = np.maximum(np.moveaxis(np.take_along_axis(score, around, 2), 2, 0), 1e-30)
    before, middle, after = heights
    return np.asarray(middle * (after / before) ** (vertex(heights) / 4))
