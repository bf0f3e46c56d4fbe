"""Whether a peak in the residual is a path, or noise, or a leftover of a stronger path."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.estimator.base import Complex, Mask, Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.leftovers import leftovers
from isac.testbed.estimator.joint.ratio import RatioStage

_PEAKS = 12
_SHARPENED = 6
_GRID_LOSS = 0.5  # The least share of a peak's height that the grid shows.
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


def best_candidate(model: Model, forced: bool = False) -> Candidate | None:
    """The best path in the last stage's residual, judged on all stages.

    ``forced`` returns one even if it does not pass the bar.
    """
    last = model.stages[-1]
    best = _judged(model, *search.peaks(last.residual, _PEAKS), forced, joined=False)
    if isinstance(last, RatioStage):
        # A sweep repeats a static path at multiples of its rate, so a tie goes to the static one.
        static = _judged(model, *search.static_peaks(last.residual, _PEAKS), False, joined=True)
        if static and (best is None or static.score > _STATIC_PREFERENCE * best.score - 2):
            return static
    return best


def _judged(
    model: Model, position: Real, height: Real, forced: bool, joined: bool
) -> Candidate | None:
    """The best of these peaks of the last stage's residual. ``joined`` ones keep their phase."""
    last = model.stages[-1]
    blocks = len(model.stages) - 1 + (1 if joined else len(last.layout.time.starts))
    noise_bar = search.threshold(last.layout, blocks)
    energy = sum(search.isotropic_energy(stage.residual) for stage in model.stages)
    bar = noise_bar + energy * leftovers(model, last, position)
    hopeful = height > _GRID_LOSS * np.maximum(bar, height[height > 2 * bar].max(initial=0))
    if forced:
        hopeful[(height / bar).argmax()] = True
    if not hopeful.any():
        return None

    position = search.sharpen(last.residual, position[hopeful][:_SHARPENED], joined)
    parts = [search.correlate(stage.residual, position, joined) for stage in model.stages]
    matches = np.array([abs(match).sum(axis=0) for match, _ in parts])
    energies = np.array([seen.sum(axis=0) for _, seen in parts])
    score = matches.sum(axis=0) ** 2 / energies.sum(axis=0)
    bar = noise_bar + energy * leftovers(model, last, position)
    passed = (score > bar) & confirmed(matches / energies, 0.5 / energies)
    if not (passed.any() or forced):
        return None
    best = np.argmax(score * passed if passed.any() else score / bar)
    sizes = np.minimum(matches[:, best] / (energies[:, best] + 1), 1)
    gains = [
        size * np.exp(1j * np.angle(match[:, best]))
        for size, (match, _) in zip(sizes, parts, strict=True)
    ]
    return Candidate(position[best], gains, float(score[best]), float(bar[best]))


def confirmed(size: Real, variance: Real) -> Mask:
    """False where the first stage would have seen the last stage's path, and did not.

    Both are ``(stages, n)``: the gains' magnitudes, and their variances.
    """
    shortfall = np.maximum(_WEAKEST_ECHO * size[-1] - size[0], 0)
    spread = np.sqrt(variance[0] + _WEAKEST_ECHO**2 * variance[-1])
    return np.asarray(shortfall < _DISAGREEING_SIGMAS * spread)
