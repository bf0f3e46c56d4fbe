"""Everything that is followed: a particle filter for each target, stepped all at once."""

import math
from collections.abc import Sequence
from itertools import count, islice

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.geometry import inside_m
from isac.testbed.tracking.particles import Clouds
from isac.testbed.tracking.site import Area
from isac.testbed.tracking.target import STEP_S, ClutterMap, Target, doppler_shares
from isac.testbed.tracking.view import View, evidence

MOST_TARGETS, _MOST_NEW = 16, 3
# A trunk keeps this far from the walls. A particle that does not loses this much of its log.
_WALL_M, _IN_WALL = 0.2, 5.0
# People mostly keep further off, which counts where the frames say little of a position.
_USUAL_WALL_M, _NEAR_WALL = 0.7, 0.5
# Whoever walks does so at about this speed, and nobody is much faster than the second.
_WALKING_M_S, _FASTEST_M_S, _PACE = 1.0, 2.0, 0.5
# Two trunks are never this near.
_NEAREST_M = 0.3


class Crowd:
    """
    Attributes:
        targets: people first, in the order of their ids, and then the others by their evidence.
        time_s: of their states.
    """

    def __init__(self) -> None:
        self.targets: list[Target] = []
        self.time_s = -math.inf
        self._area_m: Area | None = None
        self._clutter, self._ids = ClutterMap(), count(1)
        self._rng = np.random.default_rng(0)
        self._clouds = Clouds(*np.zeros((2, 0, 0), np.complex64))
        self._placed = True

    def step(self, time_s: float, views: Sequence[View], hidden: Sequence[Target] = ()) -> None:
        """Move on to this time, and weigh the views. Not seeing the ``hidden`` says nothing."""
        step_s = min(max(time_s - self.time_s, 0.0), 2.0)
        self.time_s = max(time_s, self.time_s)
        explained: list[Real] = [np.zeros(len(view.rate_m_s)) for view in views]
        if views:
            self._area_m = views[0].geometry.area_m
            self._placed = any(view.resolves for view in views)
        if self.targets:
            explained = self._update(step_s, views, hidden)
            self._judge(views, hidden)
        self._start(views, explained)

    def _update(self, step_s: float, views: Sequence[View], hidden: Sequence[Target]) -> list[Real]:
        """Returns the power that the targets explain in each view."""
        targets, clouds = self.targets, self._clouds.moved(step_s, self._placed, self._rng)
        log = self._prior(clouds, step_s)
        beliefs = np.array([target.belief for target in targets])
        proofs, doppler, explained = [], np.zeros((len(targets), 5)), []
        for view in views:
            place = clouds.place + (view.window.time_s - self.time_s) * clouds.velocity
            levels = np.array([target.levels.get(view.key, 0.0) for target in targets])
            weighing = view.weigh(Clouds(place, clouds.velocity), step_s, levels, beliefs)
            log += weighing.log
            doppler += doppler_shares(view, weighing.by_rate)
            proofs.append(weighing.evidence)
            explained.append(weighing.explained)
            for number, target in enumerate(targets):
                target.hear(view.key, float(weighing.level[number]), self.time_s, step_s)
                target.rates_m_s[view.key] = float(weighing.rate_m_s[number])
        proof = np.mean(proofs, axis=0) if views else evidence(0 * beliefs, beliefs)

        weight = np.exp(log - log.max(axis=1, keepdims=True))
        weight /= weight.sum(axis=1, keepdims=True)
        means, covariances = clouds.moments(weight)
        self._clouds = clouds.resampled(weight, self._rng)
        for number, target in enumerate(targets):
            target.mean, target.covariance = means[number], covariances[number]
            gain = max(proof[number], 0.0) if target.id and target in hidden else proof[number]
            target.note(self.time_s, step_s, float(gain), doppler[number].tolist())
        return explained

    def _prior(self, clouds: Clouds, step_s: float) -> Real:
        """The log of what walls and people's speeds allow."""
        speed = abs(clouds.velocity)
        walking = np.array([[each.pace] for each in self.targets], np.float32)
        strange = _PACE * walking * np.minimum((speed - _WALKING_M_S) ** 2, 2)
        log = -step_s / STEP_S * (strange + 10 * np.maximum(speed - _FASTEST_M_S, 0) ** 2)
        wall_m = inside_m(self._area_m, clouds.place)
        log -= np.float32(_IN_WALL) * (wall_m < _WALL_M)
        if not self._placed:
            log -= np.float32(_NEAR_WALL * step_s / STEP_S) * (wall_m < _USUAL_WALL_M)
        return np.asarray(log)

    def _judge(self, views: Sequence[View], hidden: Sequence[Target]) -> None:
        walkers = [target for target in self.targets if target.walks]
        kept: list[Target] = []
        for target in self.targets:
            if self._placed and any(abs(target.place - each.place) < _NEAREST_M for each in kept):
                target.score -= 1.0
            if target.is_lost:
                continue
            wall_m = float(inside_m(self._area_m, np.array(target.place)))
            target.judge(self.time_s, self._clutter, self._placed, wall_m)
            if target.is_clutter:
                target.id = None
            elif target.id is None:
                others_walk = any(walker is not target for walker in walkers)
                # A body there would shadow the LoS, so this is a change of the LoS itself.
                on_los = any(v.resolves and v.geometry.is_on_los(target.place) for v in views)
                if target.is_confirmed(self.time_s, others_walk, wall_m) and (
                    target in hidden or not on_los
                ):
                    target.id = self._id_for(target, kept)
            kept.append(target)
        kept.sort(key=lambda target: (target.id is None, target.id or -target.score))
        self._clouds = self._clouds[[self.targets.index(target) for target in kept]]
        self.targets = kept

    def _id_for(self, target: Target, kept: list[Target]) -> int:
        """A person whom the target continues gives it their id, and is no longer kept."""
        for earlier in kept:
            if self._placed and earlier.id and target.continues(earlier):
                kept.remove(earlier)
                return earlier.id
        return next(self._ids)

    def _start(self, views: Sequence[View], explained: list[Real]) -> None:
        """New targets come from one view, since the next would only show the same again."""
        particles = (
            self._clouds.place.shape[1]
            if self.targets
            else max((view.particles for view in views), default=0)
        )
        before = len(self.targets)
        for view, known in zip(views, explained, strict=True):
            room = min(_MOST_NEW, MOST_TARGETS - before)
            for cloud in islice(view.newcomers(known, particles, self._rng), room):
                (mean,), (covariance,) = cloud.moments(
                    np.full((1, particles), 1 / particles, np.float32)
                )
                self._clouds = self._clouds.joined(cloud) if self.targets else cloud
                self.targets.append(Target(self.time_s, mean, covariance))
            if len(self.targets) > before:
                return
