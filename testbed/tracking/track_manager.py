"""The list of targets, from scan to scan: the initiator and the deleter."""

import math
from itertools import count

import numpy as np

from isac.testbed.dsp.base import Mask
from isac.testbed.tracking import kalman
from isac.testbed.tracking.associator import (
    BODY_M,
    NOBODY,
    UNKNOWN,
    Claim,
    associate,
    merge,
)
from isac.testbed.tracking.breathing import Breathing
from isac.testbed.tracking.detection.scan import ANGLE, PATH, Scan
from isac.testbed.tracking.geometry import BistaticGeometry
from isac.testbed.tracking.images import support
from isac.testbed.tracking.motion import NEAREST_M, Motion
from isac.testbed.tracking.target import Target

# Evidence is counted in scans. Noise and stray limbs do not give three in one place.
CONFIRMED = 3.0
# A scan as long as this is evidence enough by itself, as on a bench by dwells.
_CONFIRMING_S = 0.2
# Lets a person pass for an image for two seconds, as one does who walks behind another.
_MOST_EVIDENCE = 15.0
_DOUBT_WHEN_CONFIRMED = 0.5
# A walker is given up after this long unseen. Someone who stands may pause between breaths.
# That time is earned with evidence, so what was barely confirmed goes in a quarter of a second.
COAST_S, STANDING_COAST_S = 1.0, 6.0
# An echo 15 dB under a walker's usual one is something else's.
_FAINTEST = 0.03
# Within this of the LoS, a person cannot be told from it, and may be what shadows it.
BLIND_M = 0.4
# Two bodies cannot be closer than this.
_SAME_M = 0.3
_MOST_TARGETS = 24


class TrackManager:
    def __init__(self) -> None:
        self.targets: list[Target] = []
        self._ids = count(1)

    def step(self, scan: Scan, motion: Motion, geometry: BistaticGeometry | None) -> None:
        claims = [target.predict(motion, scan.time_s) for target in self.targets]
        owners = associate(scan, claims)
        for number, (target, claim) in enumerate(zip(self.targets, claims, strict=True)):
            self._update(target, claim, owners == number, scan, motion, geometry)
        self._initiate(owners == NOBODY, scan, motion, geometry)
        self.targets = [t for t in self.targets if not self._is_lost(t, motion, geometry)]
        for target in self.targets:
            if target.id is None and target.evidence >= CONFIRMED:
                target.id = next(self._ids)
            _watch_breathing(target, scan, motion)

    def _update(
        self,
        target: Target,
        claim: Claim,
        own: Mask,
        scan: Scan,
        motion: Motion,
        geometry: BistaticGeometry | None,
    ) -> None:
        if scan.points.power[own].sum() <= (0 if target.standing else _FAINTEST * target.power):
            target.misses += 1
            target.evidence -= target.id is None
            if scan.shadowed and geometry and geometry.off_los_m(target.place) < BLIND_M:
                _hold_on_los(target, claim, scan)
            return
        measured = merge(scan, own, claim)
        target.update(motion, claim, measured)
        others = [other for other in self.targets if other is not target]
        weight = support(measured.value, measured.power, others, geometry, scan)
        if target.id is None:
            weight = weight if measured.fresh else min(weight, 0.0)
        elif weight < 0:
            weight *= 0.0 if target.standing else _DOUBT_WHEN_CONFIRMED
        weight *= max(CONFIRMED * min(scan.duration_s / _CONFIRMING_S, 1.0), 1.0)
        target.evidence = min(target.evidence + weight, _MOST_EVIDENCE)

    def _initiate(
        self, free: Mask, scan: Scan, motion: Motion, geometry: BistaticGeometry | None
    ) -> None:
        """Start a target on each point that nobody explains, the strongest first."""
        points = scan.points
        for seed in np.argsort(-points.power):
            if not (free[seed] and points.fresh[seed]) or len(self.targets) >= _MOST_TARGETS:
                continue
            value, power = points.value[seed], float(points.power[seed])
            if geometry and abs(geometry.place(value[ANGLE], value[PATH])) < NEAREST_M:
                continue
            if support(value, power, self.targets, geometry, scan) <= 0:
                continue
            spread = np.array([BODY_M / 3, BODY_M, 0]) ** 2
            state = motion.start(value, np.minimum(points.variance[seed], UNKNOWN) + spread)
            target = Target(state, scan.time_s, power, power, scan.time_s)
            claim = target.predict(motion, scan.time_s)
            own = free & (associate(scan, [claim]) == 0)
            own[seed] = True
            free = free & ~own
            self.targets.append(target)
            self._update(target, claim, own, scan, motion, geometry)

    def _is_lost(self, target: Target, motion: Motion, geometry: BistaticGeometry | None) -> bool:
        unseen_s = target.time_s - target.seen_s
        longest_s = STANDING_COAST_S if target.standing else COAST_S
        earned_s = STANDING_COAST_S * (target.evidence / _MOST_EVIDENCE) ** 2
        if target.misses > 1 and unseen_s > min(longest_s, earned_s):
            return True
        return target.evidence <= 0 or any(
            _outranks(other, target) and _coincide(other, target, motion) for other in self.targets
        )


def _outranks(one: Target, other: Target) -> bool:
    return (one.id or math.inf, -one.evidence) < (other.id or math.inf, -other.evidence)


def _coincide(one: Target, other: Target, motion: Motion) -> bool:
    """In place, and in where they will be in half a second."""
    apart = (one.state.mean - other.state.mean).reshape(2, 2) / motion.per_metre
    return math.hypot(*apart[0]) < _SAME_M and math.hypot(*apart[1]) / 2 < _SAME_M


def _hold_on_los(target: Target, claim: Claim, scan: Scan) -> None:
    """The shadow is a detection too: of someone at the LoS's angle."""
    assert scan.los_rad is not None
    innovation = np.array([scan.los_rad - claim.expected.value[ANGLE], 0.0, 0.0])
    variance = np.array([(BODY_M * claim.sensitivity[ANGLE]) ** 2, UNKNOWN, UNKNOWN])
    target.state = kalman.update(target.state, claim.expected, innovation, variance)
    target.seen_s = scan.time_s


def _watch_breathing(target: Target, scan: Scan, motion: Motion) -> None:
    if not (target.standing and scan.echo):
        target.breathing = Breathing()
        return
    if target.breathing.beam is None:
        aoa_rad, path_m, _ = motion.measure(target.state.mean)
        target.breathing.beam = (aoa_rad, path_m)
    target.breathing.add(scan.time_s, scan.echo(*target.breathing.beam))
