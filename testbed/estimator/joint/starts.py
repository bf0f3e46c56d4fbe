"""Where the pursuit starts. One start nearly always does; a bad fit tries others."""

from dataclasses import replace

import numpy as np

from isac.testbed.estimator.joint import health
from isac.testbed.estimator.joint.acquire import (
    acquire_ratios,
    acquire_sweeps,
    slots_look_unrelated,
)
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER
from isac.testbed.estimator.joint.clocks import Sweeps
from isac.testbed.estimator.joint.filters import equalised
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.pursuit import MOST_FOUND, pursue
from isac.testbed.estimator.joint.ratio import Ratios
from isac.testbed.estimator.joint.relations import Relations
from isac.testbed.estimator.joint.stage import energy, power
from isac.testbed.estimator.joint.sweep import SweepStage

_GOOD_FIT = 1e-3  # The share of the signal left unexplained.
_PER_PATH = 1.02  # How much better a fit with one more path must be to win.
_FIRST_TRY_PATHS = 8
_UNEVEN = 4.0
_TWIN_CELLS = 0.1
_SELF_CALIBRATION_PATHS = 3  # What fitting the elements' gains costs, in paths.
_TURNS_PER_SLOT = (0.0, 0.25, -0.25, 0.5)


def from_sweeps(sweeps: Sweeps) -> Model | None:
    """The S-frames' paths, or None without a signal.

    Two strong paths at one delay can pass for one path and a carrier offset, so a bad fit is
    tried again from fixed offsets. Slots that share no phase give only the LoS, roughly.
    """
    anchor = acquire_sweeps(sweeps, sweeps.offsets_hz(2))
    if anchor is None:
        return None
    if slots_look_unrelated(sweeps):
        model = pursue(anchor, _FIRST_TRY_PATHS, refocus=True)
        uneven = _uneven(model, sweeps)
        if _fits(model) and not uneven:
            return model
        if uneven or health.misfit(model, 0.0).severe:
            rough = Model((anchor,)).fitted(5, 1.0).retuned().stages[0]
            assert isinstance(rough, SweepStage)
            return Model((replace(rough, clocks=replace(rough.clocks, walk_rad2=np.pi**2 / 3)),))
    models = [pursue(anchor, refocus=True)]
    for turns in _TURNS_PER_SLOT if sweeps.slot_step_s else ():
        if _fits(models[-1]) or health.incoherent(models[0].stages[0]):
            break
        if anchor := acquire_sweeps(sweeps, np.array([turns / sweeps.slot_step_s])):
            models.append(pursue(anchor))
    best = min(models, key=_badness)
    return min(best, equalised(best) or best, key=_badness)


def from_ratios(ratios: Ratios) -> Model:
    """The C-frames' paths, when there are no S-frames to begin with.

    The ratio multiplies an array's errors into many false paths, which can fit well. So a suspect
    array is fitted with free element gains too, and the simpler account wins. Strong paths can
    also make the ratio point away from the LoS, so a bad fit tries other anchors.
    """
    anchors = list(acquire_ratios(ratios))
    first = pursue(anchors[0], _FIRST_TRY_PATHS)
    cut_short = len(first) >= _FIRST_TRY_PATHS
    if _fits(first) and not (cut_short or _suspect(first)):
        return first

    errors = np.zeros(ratios.layout.beams.shape[2], dtype=complex)
    calibrated = pursue(replace(anchors[0], errors=errors))
    most = len(calibrated) + _SELF_CALIBRATION_PATHS if _fits(calibrated) else MOST_FOUND
    rivals = [pursue(anchors[0], most) if cut_short and most > _FIRST_TRY_PATHS else first]
    for anchor in anchors[1:]:
        if not _fits(rivals[-1]):
            rivals.append(pursue(anchor, min(most, _FIRST_TRY_PATHS)))
    ideal = min(rivals, key=_badness)
    handicap = _PER_PATH**_SELF_CALIBRATION_PATHS
    return calibrated if _badness(calibrated) * handicap < _badness(ideal) else ideal


def _uneven(model: Model, sweeps: Sweeps) -> bool:
    """Whether some slot holds far more residual than the same chain's other slots."""
    left = power(model.stages[0].white_residual).mean(axis=1).reshape(*sweeps.slot_s.shape, 2)
    by_slot = left.mean(axis=0)
    noise = np.maximum(by_slot.min(axis=0), _GOOD_FIT * power(sweeps.symbols).mean())
    return bool((by_slot.max(axis=0) > _UNEVEN * noise).any())


def _suspect(model: Model) -> bool:
    """Whether the anchor leaves a trace, or two paths share a delay and a Doppler."""
    cells = abs(Relations.of(model).apart / model.cell)[..., [DOPPLER, DELAY]]
    twins = np.count_nonzero(cells.max(axis=2) < _TWIN_CELLS) > len(model)
    return bool(twins) or health.array_error(model) > 0


def _fits(model: Model) -> bool:
    return health.stage_misfit(model.stages[0], Relations.of(model).ghost_share).share < _GOOD_FIT


def _badness(model: Model) -> float:
    return energy(model.stages[0].white_residual) * _PER_PATH ** len(model)
