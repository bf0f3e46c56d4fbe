"""Noticing that the array was knocked or the source has moved, and correcting the link for it."""

import cmath
import math
from dataclasses import dataclass, replace

import numpy as np

from isac.testbed.dsp.base import Real, power
from isac.testbed.frontend import Look, Snapshots
from isac.testbed.tracking.echoes import ECHO_CELLS, static_taps
from isac.testbed.tracking.site import Link

# An end has moved if the LoS turns by this angle, and by this share of a beamwidth.
_LEAST_TURN_DEG, _LEAST_TURN_BEAMS = 1.5, 0.09
# The LoS's angle settles in this time, at the start and after a move.
_SETTLING_S = 0.5
# A move that has not been undone in the first time is final. A knock is told for the second.
_FINAL_S, _TOLD_S = 1.0, 5.0

_KNOCKED = "the array has moved: it turned by {:.1f}°, which the positions now allow for"
_SOURCE_MOVED = (
    "the source has moved by {:.1f}°; the positions hold only if its distance is still the same"
)
_MOVED = "the array or the source has moved: the LoS turned by {:.1f}°"


@dataclass(frozen=True)
class Ends:
    """A link's ends as they stand, with what the user is told of that, and until when."""

    link: Link
    warning: str = ""
    until_s: float = -math.inf


class MoveWatcher:
    """Someone who leaves the LoS turns it for a moment, so a move may be taken back."""

    def __init__(self, link: Link) -> None:
        self.ends = self._final = Ends(link)
        self._before: tuple[float, Snapshots] | None = None
        self._first_s = self._moved_s = math.inf

    def watch(self, look: Look, time_s: float, resolves: bool) -> None:
        """Unless the link ``resolves`` multipath its LoS wanders, and only a sudden turn counts."""
        assert look.los_deg is not None
        window, self._first_s = look.windows[0], min(self._first_s, time_s)
        moving = look.restarted or self._moved_s < time_s
        settled = resolves and time_s > self._first_s + _SETTLING_S
        if self._before is None or not (moving or settled) or time_s > self._moved_s + _FINAL_S:
            self._before, self._final, self._moved_s = (look.los_deg, window), self.ends, math.inf
            return
        before_deg, before = self._before
        turned_deg = look.los_deg - before_deg
        least_deg = max(_LEAST_TURN_DEG, math.degrees(_LEAST_TURN_BEAMS * window.axes.beamwidth))
        if abs(turned_deg) > least_deg:
            self.ends = _moved(self._final.link, turned_deg, before, window, time_s)
            self._moved_s = min(self._moved_s, time_s)
        else:
            self.ends, self._moved_s = self._final, math.inf


def _moved(link: Link, turned_deg: float, before: Snapshots, now: Snapshots, time_s: float) -> Ends:
    """If the echoes have turned with the LoS, the array was knocked."""
    if not link.has_source:
        return Ends(link, _MOVED.format(turned_deg), time_s + _TOLD_S)
    if link.source_deg is not None:
        link = replace(link, source_deg=min(max(link.source_deg + turned_deg, -90), 90))
    angles_deg = np.arange(-75.0, 76)
    old = _echo_map(before, angles_deg)
    stayed, turned = (np.vdot(old, _echo_map(now, angles_deg + by)) for by in (0, turned_deg))
    if turned > stayed:
        link = replace(link, facing_deg=(link.facing_deg - turned_deg + 180) % 360 - 180)
        return Ends(link, _KNOCKED.format(-turned_deg), time_s + _TOLD_S)
    if link.source_at_m is not None:
        array, source = complex(*link.array_at_m[:2]), complex(*link.source_at_m[:2])
        source = array + (source - array) * cmath.exp(-1j * math.radians(turned_deg))
        link = replace(link, source_at_m=(source.real, source.imag, link.source_at_m[2]))
    return Ends(link, _SOURCE_MOVED.format(turned_deg), math.inf)


def _echo_map(snapshots: Snapshots, angles_deg: Real) -> Real:
    """The static echoes' sizes over these angles and over delay, with a norm of one."""
    beams = snapshots.response(angles_deg).reshape(-1, len(angles_deg))
    beams = beams / (np.linalg.norm(beams, axis=0) + 1e-20)
    sizes = power(beams.conj().T @ static_taps(snapshots, ECHO_CELLS))
    return np.asarray(sizes / (np.linalg.norm(sizes) + 1e-30))
