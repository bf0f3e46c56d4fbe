"""One thing that is followed, and whether it is a person.

A person's Doppler adds up to a change of position, or they stand and breathe. A fan, a lamp and a
curtain do neither. They are followed too, so that their echoes are explained, but never reported.
"""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.breathing import Breathing
from isac.testbed.tracking.view import View

# Evidence is counted for each step of this length. A track is reported from the first sum on. The
# second bounds how long it outlives its echo, and one that was never reported ends at the third.
STEP_S = 0.064
_CONFIRMED, _MOST, _LEAST = 3.0, 10.0, -1.0
# A level is a mean over the first time, a Doppler spectrum over the second, and a trail the third.
_LEVEL_S, _SPECTRUM_S, _TRAIL_S = 0.3, 1.0, 2.0
# What has come this far along its trail moves, has surely left its position, or has walked.
_MOVED_M, _LEFT_M, _WALKED_M = 0.3, 1.0, 1.2
# What has not come this far after this time stays where it is. Someone who turns back comes near
# their trail again, for up to the third figure.
_STAYED_M, _STAYED_S, _RETURN_S = 0.5, 1.5, 1.0
# A new target continues a walker who was last heard this near it, when it was this young.
_CONTINUES_M, _CONTINUES_S = 1.0, 0.15
# An echo is lively if this share of it has a Doppler.
_LIVELY = 0.4
# A machine puts this share at both signs of a rate that is at least this fast, or, where a
# person's images are not resolved, at least this fast.
_MACHINE, _FAST_M_S, _FAST_UNRESOLVED_M_S = 0.65, 0.3, 1.3
# Someone who stands is reported after this time, or, since a walker's shadows also change slowly,
# after this time if anybody walks.
_STANDING_S, _STANDING_BY_WALKER_S = 0.3, 2.5
# What swings reverses the Doppler of this share of its echo four times within this time, or
# twice if it hangs this near a wall, as a curtain does.
_SWING, _SWING_S, _HANGS_M = 0.55, 4.0, 0.5
# Curtains, doors and shadows lie this near a wall. Someone there must walk this far along it.
_AT_WALL_M, _ALONG_WALL_M = 0.35, 1.6
# An echo that has gone on changing for this long without a Doppler breathes. It fades at each turn
# of the breath, so that missing it counts only this much.
_BREATHING_S, _BREATHING = 0.9, 0.3
# Clutter is remembered on a grid of this step, within this distance, and for this long.
_GRID_M, _AROUND_M, _REMEMBERED_S = 0.25, 1.0, 30.0


class ClutterMap:
    """The positions where something has had a Doppler and gone nowhere."""

    def __init__(self) -> None:
        self._seen_s: dict[complex, float] = {}

    def mark(self, place: complex, time_s: float) -> None:
        self._seen_s = {at: s for at, s in self._seen_s.items() if s > time_s - _REMEMBERED_S}
        cell = complex(round(place.real / _GRID_M), round(place.imag / _GRID_M))
        self._seen_s[cell * _GRID_M] = time_s

    def holds(self, place: complex, time_s: float) -> bool:
        return any(
            abs(place - at) < _AROUND_M and seen_s > time_s - _REMEMBERED_S
            for at, seen_s in self._seen_s.items()
        )


def doppler_shares(view: View, by_rate: Real) -> Real:
    """Of each person's echo: all, what moves, what recedes and approaches fast, and the balance."""
    rate, slow = view.rate_m_s, view.slowest_m_s
    fast = _FAST_M_S if view.resolves else _FAST_UNRESOLVED_M_S
    if view.window.steady:
        sign = np.sign(rate) * (abs(rate) > slow)
        kinds = [np.ones(len(rate)), abs(sign), rate > fast, rate < -fast, sign]
    else:  # dwells do not tell a Doppler's sign surely
        kinds = [np.ones(len(rate)), abs(rate) > slow, *np.zeros((3, len(rate)))]
    return np.asarray(by_rate @ np.array(kinds, float).T)


@dataclass(eq=False)
class Target:
    """
    Attributes:
        mean: x, y and their rates, with ``covariance``.
        levels: the echo's usual power in each view, over the LoS's.
        rates_m_s: its rate as each view of the latest update measured it.
        id: it has one while it is taken for a person.
        seen: the latest update had evidence of it.
    """

    born_s: float
    mean: Real
    covariance: Real
    levels: dict[tuple[int, str], float] = field(default_factory=dict)
    rates_m_s: dict[tuple[int, str], float] = field(default_factory=dict)
    score: float = 0.0
    id: int | None = None
    seen: bool = True
    is_clutter: bool = False
    breathing: Breathing = field(default_factory=Breathing)
    _doppler: list[float] = field(default_factory=lambda: [1e-9, 0.0, 0.0, 0.0, 0.0])
    _trail: deque[tuple[float, complex]] = field(default_factory=deque)
    _reversals_s: deque[float] = field(default_factory=deque)
    _balance: float = 0.0
    _lively_now: float = 0.0
    _stood_s: float = _BREATHING_S / 2
    _sign: float = 0.0
    _come_m: float = 0.0
    _moved_s: float = -math.inf
    _seen_s: float = -math.inf
    _has_walked: bool = False

    @property
    def place(self) -> complex:
        return complex(self.mean[0], self.mean[1])

    @property
    def belief(self) -> float:
        return 1.0 if self.id else min(max(0.2 + self.score / _CONFIRMED, 0.05), 1.0)

    @property
    def liveliness(self) -> float:
        """The share of its echo that has a Doppler."""
        return self._doppler[1] / self._doppler[0]

    @property
    def stands(self) -> bool:
        return min(self.liveliness, self._lively_now) < _LIVELY

    @property
    def pace(self) -> float:
        """From 0 to 1, how surely it is under way."""
        return min(3 * self._lively_now, 1) * self.seen

    @property
    def walks(self) -> bool:
        return self.score > _CONFIRMED / 2 and (self.liveliness > 0.5 or self._come_m > _MOVED_M)

    @property
    def is_lost(self) -> bool:
        return self.score < (0 if self.id else _LEAST)

    def hear(self, key: tuple[int, str], level: float, time_s: float, step_s: float) -> None:
        before = self.levels.get(key, level)
        rate = max(-math.expm1(-step_s / _LEVEL_S), step_s / (time_s - self.born_s + step_s + 1e-9))
        self.levels[key] = before + rate * (level - before)

    def note(self, time_s: float, step_s: float, evidence: float, doppler: list[float]) -> None:
        """Take in an update, after which ``mean`` was set."""
        self._note_doppler(time_s, step_s, doppler)
        self.seen = evidence > 0
        self._seen_s = time_s if self.seen else self._seen_s
        self._stood_s = (self._stood_s + step_s * self.seen) if self._lively_now < _LIVELY else 0
        breathes = self._stood_s > _BREATHING_S
        if breathes and self.id and not self.seen:
            evidence *= _BREATHING
        most = _MOST if breathes or not self._stood_s else _MOST / 2  # a door stops too
        self.score = min(self.score + evidence * min(step_s / STEP_S, 3), most)
        place, trail = self.place, self._trail
        if self.seen and time_s > self.born_s + 2.5 * STEP_S:  # at first the particles gather
            trail.append((time_s, place))
            while trail[0][0] < time_s - _TRAIL_S:
                trail.popleft()
            self._come_m = max(abs(place - earlier) for _, earlier in trail)
        if self._come_m > _STAYED_M:
            self._moved_s = time_s
        self._has_walked |= self._come_m > _WALKED_M

    def _note_doppler(self, time_s: float, step_s: float, doppler: list[float]) -> None:
        kept = math.exp(-step_s / _SPECTRUM_S)
        self._doppler = [kept * old + new for old, new in zip(self._doppler, doppler, strict=True)]
        self._doppler[0] += 1e-9
        whole, lively, *_, balance = doppler
        rate = min(step_s / (2.5 * STEP_S), 1) * min(whole, 1) / (whole + 1e-9)
        self._lively_now += rate * (lively - whole * self._lively_now)
        self._balance += rate * (balance - whole * self._balance)
        if abs(self._balance) > _SWING and self._balance * self._sign <= 0:
            self._reversals_s += [time_s] * bool(self._sign)
            self._sign = self._balance
        while self._reversals_s and self._reversals_s[0] < time_s - _SWING_S:
            self._reversals_s.popleft()

    def judge(self, time_s: float, clutter: ClutterMap, placed: bool, wall_m: float) -> None:
        """Decide whether it is clutter. ``placed`` says whether its position is measured."""
        since_s = max(self.born_s + _STAYED_S, self._moved_s + _RETURN_S)
        stays = time_s > since_s and not self.stands
        swings = placed and len(self._reversals_s) >= (2 if wall_m < _HANGS_M else 4)
        runs = self._is_machine and self.id is None and self.score > _CONFIRMED
        if swings or runs or (stays and (self._is_machine or (placed and not self._has_walked))):
            self.is_clutter = True
            if placed:
                clutter.mark(self.place, time_s)
        elif self._come_m > _LEFT_M and not (
            self._is_machine or len(self._reversals_s) > (wall_m > _HANGS_M)
        ):
            self.is_clutter = False
        elif self.id is None and clutter.holds(self.place, time_s):
            self.is_clutter = True

    def is_confirmed(self, time_s: float, others_walk: bool, wall_m: float) -> bool:
        """Whether it has shown itself as a person."""
        if self.score < _CONFIRMED or self._is_machine or not self.seen:
            return False
        if wall_m < _AT_WALL_M:
            return self._come_m > _ALONG_WALL_M and not self._reversals_s
        waited = time_s > self.born_s + (_STANDING_BY_WALKER_S if others_walk else _STANDING_S)
        return self.walks or waited

    def continues(self, other: "Target") -> bool:
        """Whether this is the other one, whose particles have missed a sharp turn."""
        gone = not (other.seen or other.stands) and other._seen_s < self.born_s + _CONTINUES_S
        return gone and abs(self.place - other.place) < _CONTINUES_M

    @property
    def _is_machine(self) -> bool:
        whole, _, receding, approaching, _ = self._doppler
        return 2 * min(receding, approaching) > _MACHINE * whole
