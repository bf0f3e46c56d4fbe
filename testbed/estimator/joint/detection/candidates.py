"""The peaks of the residual that pass as paths."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator.joint.detection import search, thresholds
from isac.testbed.estimator.joint.detection.floor import Floor
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE
from isac.testbed.estimator.model.sampling import sidelobe_envelope, wrap

_PEAKS = 16  # Looked at in one search; the next search finds any others.


@dataclass(frozen=True, eq=False)
class Candidate:
    """A path to add. ``score`` is the fall in cost that it promises, and passed ``threshold``."""

    position: Real
    gains: list[Complex]
    score: float
    threshold: float

    @property
    def power(self) -> float:
        """Relative to the anchor."""
        return float(abs(self.gains[-1]).mean() ** 2)

    def added_to(self, model: Model) -> Model:
        pairs = zip(model.stages, self.gains, strict=True)
        return Model(tuple(s.with_paths(s.paths.added(self.position, gain)) for s, gain in pairs))


def candidates(
    model: Model, forced: bool = False, cfar: bool = True, least_power: float = 0.0
) -> list[Candidate]:
    """The best path in the last stage's residual, judged on all stages, and any that can join it.

    ``forced`` returns one even if it does not pass. Without ``cfar`` the floor is taken as noise.
    ``least_power`` is relative to the anchor.
    """
    last = model.stages[-1]
    averaged = model.is_static
    found = []
    if not averaged:
        unit = last.residual.unit_energy
        least = thresholds.over_noise(last.geometry) + unit * from_db(TOLERANCES.dynamic_range_db)
        least = 0.0 if forced else max(least, TOLERANCES.grid_loss * least_power * unit)
        position, height = search.peaks(last.residual, _PEAKS, least)
        strong = height >= TOLERANCES.grid_loss**2 * least_power * unit
        found = _test_peaks(model, position[strong], height[strong], forced, cfar, joined=False)
    if averaged or (last.is_ratio and not last.has_background):
        peaks = search.static_peaks(last.residual, _PEAKS)
        static = _test_peaks(model, *peaks, forced and averaged, cfar, joined=True)
        to_beat = TOLERANCES.static_preference * found[0].score - 2 if found else -np.inf
        if static and static[0].score >= to_beat:
            found = static
    # A ratio is no sum of its strong paths, so there they come one at a time.
    bends = last.is_ratio and not (
        averaged
        and len(model) > 1
        and all(each.power < from_db(TOLERANCES.dominant_db) for each in found)
    )
    found = found[:1] if bends else _independent(model, found)
    return [each for each in found if each.power >= least_power]


def _test_peaks(
    model: Model, position: Real, height: Real, forced: bool, cfar: bool, joined: bool
) -> list[Candidate]:
    """Those peaks of the last residual that pass, best first. ``joined`` ones keep their phase."""
    last = model.stages[-1]
    blocks = len(model.stages) - 1 + (1 if joined else len(last.geometry.time.starts))
    noise = thresholds.over_noise(last.geometry, blocks)
    unit = sum(stage.residual.unit_energy for stage in model.stages)
    anywhere = noise + unit * from_db(TOLERANCES.dynamic_range_db)
    if height.max(initial=0) < TOLERANCES.grid_loss * anywhere and not forced:
        return []
    least = thresholds.threshold(model, position, blocks)
    promising = height > TOLERANCES.grid_loss * least
    promising[(height / least).argmax()] |= forced
    if not promising.any():
        return []

    position = search.interpolate_peaks(last.residual, position[promising], joined)
    position[:, DOPPLER] = wrap(position[:, DOPPLER], last.geometry.time.period)
    series = [Series.at(stage.residual, position) for stage in model.stages]
    parts = [each.matched(position, joined) for each in series]
    matches = np.array([abs(match).sum(axis=0) for match, _ in parts])
    energies = np.array([seen.sum(axis=0) for _, seen in parts])
    score = matches.sum(axis=0) ** 2 / energies.sum(axis=0)
    least = thresholds.threshold(model, position, blocks)
    if cfar:
        least += noise * (Floor.of(series[-1], position).wide - 1)
    passed = score > least
    order = [peak for peak in np.argsort(-score) if passed[peak]]
    if forced and not order:
        order = [np.argmax(score / least)]
    sizes = np.minimum(matches / (energies + 1), 1)
    gains = [size * np.exp(1j * np.angle(m)) for size, (m, _) in zip(sizes, parts, strict=True)]
    return [Candidate(position[p], [g[:, p] for g in gains], score[p], least[p]) for p in order]


def _independent(model: Model, found: list[Candidate]) -> list[Candidate]:
    """Those too strong to be sidelobes of the ones before, or the same mover at another Doppler."""
    taken, periods = found[:1], (*model.periods[:DELAY], model.geometry.band.near_period)
    for candidate in found[1:]:
        apart = np.array([other.position for other in taken]) - candidate.position
        sine, doppler, delay = (
            sidelobe_envelope(apart[:, axis], model.cell[axis], periods[axis])
            for axis in (SINE, DOPPLER, DELAY)
        )
        spill = (delay * (sine * doppler + sine + doppler)) @ [other.score for other in taken]
        if candidate.score > candidate.threshold + spill:
            taken.append(candidate)
    return taken
