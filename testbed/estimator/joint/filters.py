"""The filters of the transmitter and receiver, which shape every path of the S-frames alike.

A decibel of droop or ripple gives each path satellites: weaker paths with its angle and Doppler,
just before and after it. One response along the subcarriers accounts for them all. C-frames need
none, since it cancels in the ratio.
"""

from dataclasses import replace

import numpy as np

from isac.testbed.estimator.base import Mask
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER, SINE
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.pursuit import pursue
from isac.testbed.estimator.joint.relations import Relations
from isac.testbed.estimator.joint.sweep import SweepStage

_SAME_CELLS = 0.15  # In angle and Doppler.
_REACH_CELLS = 4.0  # In delay.
_WEAK = 0.25
_ROUNDS = 2


def equalised(model: Model) -> Model | None:
    """With a response in place of the satellites, or None if echoes could have made them."""
    related = Relations.of(model)
    orbits = _orbits(related)
    if _could_be_echoes(related, orbits):
        return None
    model = model.kept(np.flatnonzero(~orbits.any(axis=1)))
    for _ in range(_ROUNDS):
        model = Model((_with_response(model),)).fitted(5, 1.0)
    return pursue(_with_response(model))


def _orbits(related: Relations) -> Mask:
    """``(L, L)``: whether path ``i`` could be a satellite of path ``j``. The anchor never is."""
    cells = abs(related.apart / related.model.cell)
    orbits = (cells[..., [SINE, DOPPLER]] < _SAME_CELLS).all(axis=2)
    orbits &= cells[..., DELAY] < _REACH_CELLS
    rank = np.r_[np.inf, related.power[1:]]
    orbits &= rank[:, None] < rank
    orbits[:, orbits.any(axis=1)] = False
    return np.asarray(orbits)


def _could_be_echoes(related: Relations, orbits: Mask) -> bool:
    """A wall behind the transmitter makes one. It makes no weak one that is early, and not two."""
    early = orbits[:, 0] & (related.apart[:, 0, DELAY] < 0) & (related.power < _WEAK)
    return bool(orbits.sum() < 2 and not early.any())


def _with_response(model: Model) -> SweepStage:
    (stage,) = model.stages
    assert isinstance(stage, SweepStage)
    return replace(stage, response=stage.likeliest_response()).retuned()
