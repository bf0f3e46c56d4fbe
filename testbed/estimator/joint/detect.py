"""Whether a peak in the residual is a path, or noise, or a leftover of a stronger path."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.estimator.base import Complex, Mask, Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.leftovers import leftovers, sidelobes
from isac.testbed.estimator.joint.ratio import RatioStage

_PEAKS = 12
_SHARPENED = 6
_GRID_LOSS = 0.5  # The least share of a peak's height that the grid shows.
_BATCH = 0.04  # Weaker peaks wait until the strong ones are fitted and gone.
_STATIC_PREFERENCE = 0.93
_WEAKEST_ECHO = 0.6  # A path may fade to this share of its magnitude between the stages.
_DISAGREEING_SIGMAS = 2.5


@dataclass(frozen=True, eq=False)
class Candidate:
    """A path to add. ``score`` is the fall in cost that it promises, and had to exceed ``bar``."""

    position: Real
    gains: list[Complex]
    score: float
    bar: float

    def added_to(self, model: Model) -> Model:
        pairs = zip(model.stages, self.gains, strict=True)
        return Model(tuple(stage.added(self.position, gain) for stage, gain in pairs))


def candidates(model: Model, forced: bool = False) -> list[Candidate]:
    """The best path in the last stage's residual, judged on all stages, and any that can join it.

    ``forced`` returns one even if it does not pass the bar.
    """
    last = model.stages[-1]
    found = _judged(model, *search.peaks(last.residual, _PEAKS), forced, joined=False)
    if not isinstance(last, RatioStage):
        return _independent(model, found)
    # A sweep repeats a static path at multiples of its rate, so a tie goes to the static one.
    static = _judged(model, *search.static_peaks(last.residual, _PEAKS), False, joined=True)
    if static and not (found and static[0].score < _STATIC_PREFERENCE * found[0].score - 2):
        return static[:1]
    return found[:1]  # The ratio is not linear in the paths, so they come one at a time.


def _independent(model: Model, found: list[Candidate]) -> list[Candidate]:
    """Those that are too strong to be sidelobes of the ones before."""
    taken = found[:1]
    for candidate in found[1:]:
        apart = np.array([other.position for other in taken]) - candidate.position
        doppler, delay = (
            sidelobes(apart[:, axis], model.cell[axis], model.periods[axis])
            for axis in (DOPPLER, DELAY)
        )
        if candidate.score > candidate.bar + 3 * doppler * delay @ [other.score for other in taken]:
            taken.append(candidate)
    return taken


def _judged(
    model: Model, position: Real, height: Real, forced: bool, joined: bool
) -> list[Candidate]:
    """Those peaks of the last residual that pass, best first. ``joined`` ones keep their phase."""
    last = model.stages[-1]
    blocks = len(model.stages) - 1 + (1 if joined else len(last.layout.time.starts))
    noise_bar = search.threshold(last.layout, blocks)
    energy = sum(search.isotropic_energy(stage.residual) for stage in model.stages)
    if height.max(initial=0) < _GRID_LOSS * noise_bar and not forced:
        return []
    bar = noise_bar + energy * leftovers(model, last, position)
    share = _GRID_LOSS if isinstance(last, RatioStage) else _BATCH
    hopeful = height > np.maximum(_GRID_LOSS * bar, share * height[height > 2 * bar].max(initial=0))
    if forced:
        hopeful[(height / bar).argmax()] = True
    if not hopeful.any():
        return []

    position = search.sharpen(last.residual, position[hopeful][:_SHARPENED], joined)
    parts = [search.correlate(stage.residual, position, joined) for stage in model.stages]
    matches = np.array([abs(match).sum(axis=0) for match, _ in parts])
    energies = np.array([seen.sum(axis=0) for _, seen in parts])
    score = matches.sum(axis=0) ** 2 / energies.sum(axis=0)
    bar = noise_bar + energy * leftovers(model, last, position)
    passed = (score > bar) & confirmed(matches / energies, 0.5 / energies)
    order = [peak for peak in np.argsort(-score) if passed[peak]]
    if forced and not order:
        order = [np.argmax(score / bar)]
    sizes = np.minimum(matches / (energies + 1), 1)
    gains = [size * np.exp(1j * np.angle(m)) for size, (m, _) in zip(sizes, parts, strict=True)]
    return [Candidate(position[p], [gain[:, p] for gain in gains], score[p], bar[p]) for p in order]


def confirmed(size: Real, variance: Real) -> Mask:
    """False where the first stage would have seen the last stage's path, and did not.

    Both are ``(stages, n)``: the gains' magnitudes, and their variances.
    """
    shortfall = np.maximum(_WEAKEST_ECHO * size[-1] - size[0], 0)
    spread = np.sqrt(variance[0] + _WEAKEST_ECHO**2 * variance[-1])
    return np.asarray(shortfall < _DISAGREEING_SIGMAS * spread)
