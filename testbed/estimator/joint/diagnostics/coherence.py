"""Whether the slots of an S-frame share a phase, as the model takes for granted."""

from typing import cast

import numpy as np

from isac.testbed.dsp.base import energy, power
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.detection.noncoherent import strongest_direction
from isac.testbed.estimator.joint.diagnostics.misfit import misfit
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.clocks import SFrames
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.s_frames import SFrameModel
from isac.testbed.frontend.faults import FEWEST_FRAMES

_UNEVEN = 2.0  # Times the residual of the quietest slot. Noise is the same in all.


def is_incoherent(model: Model, frames: Frames) -> bool:
    """Whether the phase jumps from slot to slot, given a model of the S-frames alone.

    Many frames show the jumps. One shows a path whose power follows the beams, and phase does not.
    """
    stage = cast(SFrameModel, model.stages[0])
    data = stage.data
    if data.slot_s.shape[1] < 2:
        return False
    if stage.clocks.walk_rad2 > TOLERANCES.incoherent_rad**2:
        return True
    left = stage.unexplained
    if energy(left) < TOLERANCES.array_misfit_share * stage.signal * stage.noise:
        return False
    many = stage.repeats and len(left) >= FEWEST_FRAMES
    if many:
        by_slot = power(left).mean(axis=(0, 2)).reshape(-1, data.chains)
        uneven = (by_slot.max(axis=0) > _UNEVEN * by_slot.min(axis=0)).any()
        if uneven and _slots_unrelated(data):
            return True
        if not uneven and stage.explained:
            return False
    fit = misfit(model)
    direction = strongest_direction(frames, data.geometry.aperture) if fit.severe else None
    if not (direction and direction.coherent < TOLERANCES.one_direction_share < direction.share):
        return False
    if _slots_unrelated(data) if many else data.slot_step_s:
        return True
    # Slots that keep their phases may still have unknown ones. Dense clutter looks the same, unless
    # the beams outnumber the elements and one path holds most of the signal.
    _, beams, elements = data.geometry.beams.shape
    signal = power(data.symbols).mean() - power(left).mean() / (fit.ratio or np.inf)
    return bool(beams > elements and direction.power > TOLERANCES.one_direction_share * signal)


def _slots_unrelated(data: SFrames) -> bool:
    """Whether the correlations between slots average to no more than chance over the frames."""
    slots, chains = data.slot_s.shape[1], data.chains
    between = ~np.eye(slots, dtype=bool).repeat(chains, axis=0).repeat(chains, axis=1)
    correlation = (data.symbols @ data.symbols.conj().swapaxes(1, 2))[:, between]
    steadiness = power(correlation.sum(axis=0)) / (power(correlation).sum(axis=0) + 1e-300)
    return bool(steadiness.mean() < 1 + TOLERANCES.sigmas / np.sqrt(slots * (slots - 1) / 2))
