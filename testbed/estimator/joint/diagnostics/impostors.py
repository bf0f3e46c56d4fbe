"""What varies in the frames as a mover does, and is none: lamps, and the drift of a chain."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Mask, Real, energy, power
from isac.testbed.estimator.joint.detection.thresholds import over_noise
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER
from isac.testbed.estimator.model.s_frames import SFrameModel
from isac.testbed.estimator.model.sampling import wrap
from isac.testbed.estimator.model.stage import StageModel

FLICKER = (
    "mains flicker: a line at twice the mains frequency, as a fluorescent lamp's echo has, was "
    "left out; switch the lamps off if something may move at that Doppler"
)
DRIFT = (
    "gain drift: a chain's gain or phase drifts, and what that explains was left out; let the "
    "receiver warm up"
)
_FLICKER_HZ = np.array([100, 120, 200, 240])  # Twice the mains frequency, and its harmonic.
_LINE_HZ = 1.5  # A Doppler that is less certain than this cannot be told for a line.
_FAINTER = 3.0  # Than the strongest lamps.
_BETTER = 1.2  # Times another's energy, for one explanation to beat it on a real array.
_UNEXPLAINED = 0.02  # Of a path's energy: what is left of it when a drift explains it.


def flicker(
    doppler_hz: Real,
    std_hz: Real,
    level: Real,
    alias_hz: float | None,
    together: Mask | bool = True,
    dwell_cell_hz: Real | float = 0.0,
) -> Mask:
    """The lines of lamps: a pair of sidebands, or one faint line whose Doppler is certain.

    ``level`` is relative to the LoS, and ``together`` marks the pairs that lie at one place.
    In dwells no Doppler is certain. There a line may be half a cell away, but must be fainter.
    """
    lines_hz = np.multiply.outer([1, -1], _FLICKER_HZ)
    away_hz = abs(wrap(doppler_hz[:, None, None] - lines_hz, alias_hz))
    sure_hz = TOLERANCES.flicker_share * _FLICKER_HZ + 2 * std_hz[:, None, None]
    on_line = (away_hz < sure_hz) & (abs(wrap(lines_hz, alias_hz)) > 2 * sure_hz)
    on_line &= (level < from_db(TOLERANCES.dominant_db))[:, None, None]
    pairs = (on_line[:, 0] @ on_line[:, 1].T) & together & ~np.eye(len(level), dtype=bool)
    pairs &= abs(wrap(np.add.outer(doppler_hz, doppler_hz), alias_hz)) < 3 * np.hypot(
        std_hz[:, None], std_hz
    )
    alone = (level < from_db(TOLERANCES.flicker_db)) & (std_hz < _LINE_HZ)
    blurred = away_hz[..., :2].min(axis=(1, 2)) < np.divide(dwell_cell_hz, 2)
    blurred &= level < from_db(TOLERANCES.flicker_db) / _FAINTER
    return np.asarray((pairs | pairs.T).any(axis=1) | (alone & on_line.any(axis=(1, 2))) | blurred)


@dataclass(frozen=True)
class Drift:
    """The movers that the chains' gains explain better, and those that one chain's explains as
    well."""

    explained: Mask
    undecided: Mask


def drift(model: Model, los: int, floor: Real) -> Drift:
    """Compare each mover with a change of the chains' gains at its Doppler.

    Such a change has the static channel's shape, so only a mover at an echo's delay can be one.
    """
    beside = (model.cells_apart[..., DELAY] < 1) & ~model.moving
    suspects = model.moving & (beside.any(axis=1) | model.has_background)
    explained, undecided = np.zeros((2, len(model)), bool)
    if suspects.any():
        as_path, as_drift, as_one_chain, beyond = np.sum(
            [_energies(s, suspects) for s in model.stages], axis=0
        )
        noise = over_noise(model.geometry) * floor[suspects]
        gone = beyond < noise / 2 + _slack(model.stages[0]) * as_path
        faint = as_path < from_db(TOLERANCES.dominant_db) * sum(s.signal for s in model.stages)
        explained[suspects] = gone & (as_drift > _BETTER * as_path + TOLERANCES.tie_cost)
        undecided[suspects] = gone & faint & (_BETTER * as_one_chain > as_path)
        if not model.has_s_frames and len(model.geometry.time.starts) == 1:
            # A scan repeats a drift at every multiple of its rate, so only the delay tells.
            undecided[suspects] |= faint & (
                model.cells_apart[suspects, los, DELAY] < TOLERANCES.equal_cells
            )
    # What the drift leaves beside such a path, at its delay and Doppler, shares its fate.
    size_hz = abs(model.position[:, DOPPLER])
    coincident = abs(size_hz[:, None] - size_hz) < model.cell[DOPPLER] / 2
    coincident &= model.cells_apart[..., DELAY] < TOLERANCES.equal_cells
    coincident &= suspects[:, None] & (model.power[:, None] <= model.power)
    explained = (coincident & explained).any(axis=1)
    return Drift(explained, (coincident & undecided).any(axis=1) & ~explained)


def _slack(stage: StageModel) -> float:
    """Phase noise that is fitted from slot to slot takes up a part of a drift."""
    wanders = isinstance(stage, SFrameModel) and stage.clocks.walk_rad2 > 0
    return _UNEXPLAINED * (5 if wanders else 1)


def _energies(stage: StageModel, suspects: Mask) -> Real:
    """What the path explains, what all chains' gains do, what the best chain's does, and what the
    path adds to all of them: ``(4, n)``. A gain that all chains share is the clocks'."""
    patterns, changing = stage.gain_patterns(), stage.geometry.changing(stage.paths)
    changes = stage.varying + stage.changed_by(np.ones(len(suspects), bool))
    changes = changes.reshape(patterns.shape)
    heights = power(patterns).sum(axis=(1, 3), dtype=float)
    by_frame = np.vecdot(patterns, changes).sum(axis=1)
    found = []
    for path in np.flatnonzero(suspects):
        own = stage.changed_by(np.arange(len(suspects)) == path).reshape(patterns.shape)
        turning = changing[:, path].conj()
        sizes = power(turning) @ heights + 1e-300
        shared = 0.0 if stage.is_ratio else 1 / sizes.sum()
        seen, alike = turning @ by_frame, turning @ np.vecdot(patterns, own).sum(axis=1)
        match, size = np.vdot(own, changes), energy(own)
        as_path = abs(match - alike.sum().conj() * seen.sum() * shared) ** 2 / max(
            size - abs(alike.sum()) ** 2 * shared, 1e-6 * size + 1e-300
        )
        beyond = abs(match - np.vdot(alike, seen / sizes)) ** 2 / max(
            size - power(alike) @ (1 / sizes), _slack(stage) * size + 1e-300
        )
        as_drift = power(seen) @ (1 / sizes) - abs(seen.sum()) ** 2 * shared
        alone = power(seen - sizes * seen.sum() * shared) / (sizes * (1 + 1e-6 - sizes * shared))
        found.append((as_path, as_drift, alone.max(), beyond))
    return np.asarray(np.transpose(found) / stage.noise)
