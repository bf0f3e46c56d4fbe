"""Whether a peak in the residual is a path, or noise, or a leftover of a stronger path.

No bench matches its model. An array that is a degree off leaves a trace of each path at that
path's own delay and Doppler, and ripple in a filter leaves one at its angle and Doppler. A new
path must stand above these as well as above the noise.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from isac.testbed.estimator.base import Complex, Mask, Real
from isac.testbed.estimator.joint import search
from isac.testbed.estimator.joint.axes import DOPPLER, wrap
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.ratio import RatioStage
from isac.testbed.estimator.joint.stage import Layout, Residual, power

# The leftovers that are tolerated, as shares of their parent's power.
_ARRAY_ERROR = 10**-2.7
_RIPPLE = 10**-3.6
_ANYWHERE = 10**-4.6

_PEAKS = 12
_SHARPENED = 6
_GRID_LOSS = 0.5  # The least share of a peak's height that the grid shows.
_STATIC_PREFERENCE = 0.93
_STAGES_DISAGREE = 10.0


@dataclass(frozen=True, eq=False)
class Candidate:
    """A path to add. ``margin`` is its score less the bar that it had to pass."""

    position: Real
    gains: list[Complex]
    score: float
    margin: float

    def added_to(self, model: Model) -> Model:
        pairs = zip(model.stages, self.gains, strict=True)
        return Model(tuple(stage.added(self.position, gain) for stage, gain in pairs))


def best_candidate(model: Model, forced: bool = False) -> Candidate | None:
    """The best path in the last stage's residual, judged on all stages.

    ``forced`` returns one even if it does not pass the bar.
    """
    found = list(_candidates(model, forced))
    if not forced:
        found = [candidate for candidate in found if candidate.margin > 0]
    return max(found, key=lambda c: c.margin if forced else c.score, default=None)


def leftovers(model: Model, layout: Layout, position: Real, smeared: Mask) -> Real:
    """The power, relative to the anchor, that the paths may leave at each of ``position``.

    The array error of a ``smeared`` path may show at any Doppler, because the beams change.
    """
    apart = position[:, None] - model.position
    cells = (layout.aperture.cell, layout.time.cell, layout.band.cell)
    periods = (layout.aperture.period, layout.time.period, layout.band.period)
    # The envelope of a rectangular window's sidelobes, at about twice their height.
    sine, doppler, delay = (
        1 / (1 + (2 * wrap(apart[..., axis], periods[axis]) / cells[axis]) ** 2)
        for axis in range(3)
    )
    share = _ARRAY_ERROR * delay * np.where(smeared, 1, doppler) + _RIPPLE * sine * doppler
    return np.asarray((share + _ANYWHERE) @ np.minimum(power(model.stages[0].gain), 1))


def _candidates(model: Model, forced: bool) -> Iterator[Candidate]:
    residuals = [stage.residual for stage in model.stages]
    none, every = np.zeros(len(model), dtype=bool), np.ones(len(model), dtype=bool)
    position, height = search.peaks(residuals[-1], _PEAKS)
    if not isinstance(model.stages[-1], RatioStage):
        yield from _judged(model, residuals, position, height, none, forced)
        return

    anywhere = list(_judged(model, residuals, position, height, every, forced))
    static = search.static_peaks(residuals[-1], _PEAKS)
    for candidate in _judged(model, residuals, *static, every, forced, joined=True):
        # A sweep repeats a static path at multiples of its rate, so a tie goes to the static one.
        rival = max((other.score for other in anywhere), default=0.0)
        if candidate.margin > 0 and candidate.score > _STATIC_PREFERENCE * rival - 2:
            anywhere = []
        yield candidate
    yield from anywhere

    masked = height.max() > search.threshold(residuals[-1].layout, len(residuals[-1].metric))
    if masked and not any(candidate.margin > 0 for candidate in anywhere):
        # The static paths' leftovers may hide a weak mover; they are the same in each sweep.
        residuals[-1] = search.without_clutter(residuals[-1])
        moving = abs(model.position[:, DOPPLER]) > model.cell[DOPPLER] / 10
        position, height = search.peaks(residuals[-1], _PEAKS)
        clear = abs(position[:, DOPPLER]) > model.cell[DOPPLER]
        yield from _judged(model, residuals, position[clear], height[clear], moving, forced)


def _judged(
    model: Model,
    residuals: Sequence[Residual],
    position: Real,
    height: Real,
    smeared: Mask,
    forced: bool,
    joined: bool = False,
) -> Iterator[Candidate]:
    """The best of these peaks of the last residual, if any is worth a closer look."""
    last = residuals[-1]
    blocks = len(residuals) - 1 + (1 if joined else len(last.metric))
    noise_bar = search.threshold(last.layout, blocks)
    energy = sum(search.isotropic_energy(residual) for residual in residuals)

    def bar(at: Real) -> Real:
        return np.asarray(noise_bar + energy * leftovers(model, last.layout, at, smeared))

    hopeful = np.flatnonzero((height > _GRID_LOSS * bar(position)) | forced)
    if len(hopeful) == 0:
        return
    if not forced:
        sure = height[hopeful] > 2 * bar(position[hopeful])
        hopeful = hopeful[height[hopeful] > _GRID_LOSS * height[hopeful][sure].max(initial=0)]
    position = search.sharpen(last, position[hopeful[:_SHARPENED]], joined)
    parts = [search.correlate(residual, position, joined) for residual in residuals]
    matches = np.array([abs(match).sum(axis=0) for match, _ in parts])
    energies = np.array([seen.sum(axis=0) for _, seen in parts])
    score = matches.sum(axis=0) ** 2 / energies.sum(axis=0)
    margin = np.where(_confirmed(matches, energies), score - bar(position), -bar(position))
    best = np.where(margin > 0, score, margin).argmax()
    sizes = np.minimum(matches[:, best] / (energies[:, best] + 1), 1)
    gains = [
        size * np.exp(1j * np.angle(match[:, best]))
        for size, (match, _) in zip(sizes, parts, strict=True)
    ]
    yield Candidate(position[best], gains, float(score[best]), float(margin[best]))


def _confirmed(matches: Real, energies: Real) -> Mask:
    """False where the first stage would have seen the last stage's path, and did not."""
    first, last = matches[[0, -1]] / energies[[0, -1]]
    shortfall = np.maximum(last / 2 - first, 0)
    return np.asarray(shortfall**2 / (1 / energies[0] + 0.25 / energies[-1]) < _STAGES_DISAGREE / 2)
