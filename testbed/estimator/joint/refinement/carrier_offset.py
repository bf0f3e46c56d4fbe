"""Finding the carrier offset inside the S-frames, where small steps cannot reach it.

A wrong offset turns each slot's phase and blurs every path's angle. A path on a codebook direction
lights one slot and says nothing of it, so the first guess can be anywhere. Each further path tells
more.
"""

from dataclasses import replace
from typing import cast

import numpy as np

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.joint.detection import search
from isac.testbed.estimator.joint.solver import coarse_tolerance, gauss_newton
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import SINE
from isac.testbed.estimator.model.s_frames import SFrameModel
from isac.testbed.estimator.model.sampling import wrap

_ONE_SLOT = 0.97  # A path with this share of its energy in one slot says little of the offset.
_PLAINLY_BETTER = 0.75  # Of the cost. A smaller gain must be confirmed by fitting both offsets.
_HARDLY_TURNS = 0.125  # Over a whole frame. It is the step of the search.


def choose_carrier_offset(model: Model, in_clutter: bool = False) -> Model:
    """Move a model of S-frames alone to the carrier offset at which its paths are strongest.

    ``in_clutter`` counts the offset's prior, which is too stiff while plain paths are missing.
    """
    stage = cast(SFrameModel, model.stages[0])
    moved = _best_offset(stage, in_clutter) if in_clutter or not _settled(stage) else None
    if moved is None:
        return model
    if (new := Model((moved,))).cost < _PLAINLY_BETTER * model.cost:
        return new
    tolerance = coarse_tolerance(model)
    old, new = (gauss_newton(each, steps=3, tolerance=tolerance) for each in (model, new))
    return new if new.cost < old.cost + TOLERANCES.tie_cost else old


def _settled(stage: SFrameModel) -> bool:
    """Whether the anchor lights several slots, and shows that there is hardly any offset."""
    data, sine = stage.data, stage.paths.position[:1, SINE]
    rows = stage.geometry.beams[0] @ stage.geometry.aperture.vectors(sine)
    by_slot = power(rows).reshape(-1, data.chains).sum(axis=1)
    hardly = abs(stage.clocks.offset_hz) * data.slot_step_s * len(by_slot) < _HARDLY_TURNS
    return bool(hardly and by_slot.max() < _ONE_SLOT * by_slot.sum())


def _best_offset(stage: SFrameModel, in_clutter: bool) -> SFrameModel | None:
    """None if the present offset is the best, or next to it. A tie goes to no offset."""
    if not stage.data.slot_step_s:
        return None
    present_hz, sine = stage.clocks.offset_hz, stage.geometry.aperture.finer(4)
    offset_hz = wrap(present_hz + stage.data.offsets_hz(8), 1 / stage.data.slot_step_s)
    vectors = stage.geometry.aperture.vectors(sine)
    energy = search.energies(stage.residual, vectors)
    turns = tones(stage.data.usual_slot_s, present_hz - offset_hz)
    match = np.tensordot(turns, _by_slot(stage) @ vectors.conj(), 1)  # (offsets, L, sines)
    score = power(match) / energy

    total = (
        _peak_heights(score).sum(axis=1)
        - in_clutter * stage.clocks.stiffness(stage.data)[0] * offset_hz**2
    )
    total[abs(offset_hz).argmin()] += TOLERANCES.tie_cost
    best = total.argmax()
    # Interpolating the peaks errs by about one part in 10,000.
    if min(best, len(total) - best) <= 1 or total[best] < total[0] + 1e-4 * abs(total[0]) + 1:
        return None

    direction = score[best].argmax(axis=1)
    gain = match[best, np.arange(len(direction)), direction] / energy[direction]
    position = stage.paths.position.copy()
    position[:, SINE] = sine[direction]
    moved = replace(stage, clocks=replace(stage.clocks, offset_hz=offset_hz[best]))
    return moved.anchored(replace(stage.paths, position=position, gain=gain))


def _by_slot(stage: SFrameModel) -> Complex:
    """What each slot shows of each path, taken back to the elements: ``(M, L, N)``."""
    correlations, slots, chains = (
        stage.path_correlations(),
        stage.data.slot_s.shape[1],
        stage.data.chains,
    )
    sets = len(correlations)
    shown = correlations.reshape(sets, slots, chains, -1).transpose(1, 3, 0, 2)
    beams = stage.geometry.beams[:sets].reshape(sets, slots, chains, -1).swapaxes(0, 1).conj()
    return shown.reshape(slots, -1, chains * sets) @ beams.reshape(slots, chains * sets, -1)


def _peak_heights(score: Real) -> Real:
    """The maximum over the last axis, between its grid points."""
    around = np.clip(score.argmax(axis=2)[..., None] + np.arange(-1, 2), 0, score.shape[2] - 1)
    before, middle, after = np.log(np.moveaxis(np.take_along_axis(score, around, 2), 2, 0) + 1e-30)
    rise = (after - before) * parabolic_offset(before, middle, after) / 4
    return np.asarray(np.exp(middle + rise))
