"""One link of the site: its front end, where its ends are now, and what the user must be told."""

import math
from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.phasors import path_response
from isac.testbed.frontend import Axes, FrontEnd, Look, Snapshots
from isac.testbed.frontend.faults import FEWEST_FRAMES
from isac.testbed.tracking.geometry import Geometry
from isac.testbed.tracking.matched import Window
from isac.testbed.tracking.resolved import COARSE_CELL_M, FEW_ELEMENTS, ResolvedView
from isac.testbed.tracking.result import LinkPlan
from isac.testbed.tracking.site import Site
from isac.testbed.tracking.unresolved import UnresolvedView
from isac.testbed.tracking.view import View

# Without walls, paths up to this much longer than the LoS are searched.
_LONGEST_PATH_M = 24.0
# A background this old shows any change in full.
_SETTLED_S = 1.0
# A beam pattern with this area covers nearly every angle.
_NO_ANGLE = 1.8
# The LoS is plainly elsewhere if its sine is off by this much and this share of a beamwidth.
_ELSEWHERE, _ELSEWHERE_BEAMS = 0.1, 0.05
# An end has moved if the LoS turns by this angle, and by this share of a beamwidth.
_LEAST_TURN_DEG, _LEAST_TURN_BEAMS = 1.5, 0.09
# A source this near the array has no direction.
_NEAREST_SOURCE_M = 0.5
# The frames are conjugated if this many times as much arrives before the LoS as after it, and if
# that is this share of all the power.
_EARLY, _LEAST_EARLY = 4.0, 2e-3
_ECHO_CELLS = np.arange(0.75, 5.0, 0.5)
_CHECK_S, _TOLD_S = 0.5, 5.0

SHADOWED = "the LoS is shadowed: someone stands between the source and the array"
_CONJUGATED = (
    "the echoes come before the LoS, so the frames are probably conjugated, or their real and "
    "imaginary parts exchanged; correct that, since angles, Dopplers and places are wrong"
)
_ELSEWHERE_TEXT = (
    "the LoS comes from {:.0f}° and the site puts the source at {:.0f}°; check the source's "
    "place or direction, the array's facing and its calibration"
)
_KNOCKED = "the array has moved: it turned by {:.1f}°, which the places now allow for"
_SOURCE_MOVED = (
    "the source has moved by {:.1f}°; the places hold only if its distance is still the same"
)
_MOVED = "the array or the source has moved: the LoS turned by {:.1f}°"


class LinkState:
    """
    Attributes:
        link: as the site states it, until the array or the source moves.
        has_angles: whether the latest frames showed angles.
    """

    def __init__(self, site: Site, number: int) -> None:
        self._number, self._alone = number, len(site.links) == 1
        self.link = link = site.links[number]
        self.has_source = link.source_at_m is not None or link.source_m is not None
        self._area_m = site.area_m if self.has_source else None
        self.geometry = Geometry.of(link, self._area_m, 0.0)
        self._directed = link.source_at_m is not None or link.source_deg is not None
        self._stated = self._directed and self.geometry.los_m > _NEAREST_SOURCE_M
        self._front_end = FrontEnd(self.geometry.los_sine if self._stated else None)
        self._longest_m = self.geometry.longest_path_m or _LONGEST_PATH_M
        self.look, self.has_angles = Look(), True
        self._before: tuple[float, Snapshots] | None = None
        self._first_s, self._checked_s = math.inf, -math.inf
        self._doubts: list[str] = []
        self._moved, self._moved_until_s = "", -math.inf

    def views(self, block: list[Frames], time_s: float) -> list[View]:
        self.look = look = self._front_end.feed(block)
        windows = [each for each in look.windows if len(each.time_s) >= FEWEST_FRAMES // 2]
        if not windows:
            return []
        if look.los_deg is not None and not look.shadowed:
            self._watch_ends(look, windows[0], time_s)
        if not self._directed and look.los_deg is not None:
            self.geometry = self._geometry(round(look.los_deg, 2))
        arranged = [Window(each, self._longest_m) for each in windows]
        if time_s > self._checked_s + _CHECK_S and not look.shadowed:
            self._check(arranged[0], time_s)
        if _CONJUGATED in self._doubts and self._resolves(windows[0].axes):
            return []
        self._first_s = min(self._first_s, time_s)
        settled = min((time_s - self._first_s + 0.05) / _SETTLED_S, 1.0) ** 2
        return [self._view(window, settled) for window in arranged]

    def warnings(self, time_s: float) -> list[str]:
        shadowed = [SHADOWED] * self.look.shadowed
        moved = [self._moved] * (time_s < self._moved_until_s)
        return [*self.look.warnings, *shadowed, *moved, *self._doubts]

    def plan(self) -> LinkPlan:
        array, source = self.geometry.array, self.geometry.source
        known = self.has_source and (self._directed or self.look.los_deg is not None)
        source_at_m = (source.real, source.imag) if known else None
        return LinkPlan((array.real, array.imag), self.link.facing_deg, source_at_m)

    def _geometry(self, los_deg: float) -> Geometry:
        """The one that is in use if nothing has changed, since it remembers its images."""
        geometry = Geometry.of(self.link, self._area_m, los_deg)
        return self.geometry if geometry == self.geometry else geometry

    def _view(self, window: Window, settled: float) -> View:
        key = self._number, window.snapshots.stage
        if self._resolves(window.axes):
            return ResolvedView(key, window, self.geometry, settled)
        return UnresolvedView(key, window, self.geometry, self.has_angles)

    def _resolves(self, axes: Axes) -> bool:
        few = len(axes.manifold.element_m) < FEW_ELEMENTS and axes.path_cell_m > COARSE_CELL_M
        return self.has_angles and not few

    def _watch_ends(self, look: Look, window: Snapshots, time_s: float) -> None:
        """Where multipath is not resolved the LoS wanders, and only a sudden turn is a move."""
        assert look.los_deg is not None
        settling = time_s < self._first_s + _SETTLED_S / 2 and not look.restarted
        if self._before is None or settling:
            self._before = look.los_deg, window
            return
        before_deg, before = self._before
        turned_deg, sure = look.los_deg - before_deg, self._resolves(window.axes) or look.restarted
        least_deg = max(_LEAST_TURN_DEG, math.degrees(_LEAST_TURN_BEAMS * window.axes.beamwidth))
        if sure and abs(turned_deg) > least_deg:
            self._follow_move(turned_deg, before, window, time_s)
        if not sure or abs(turned_deg) > least_deg:
            self._before = look.los_deg, window

    def _check(self, window: Window, time_s: float) -> None:
        snapshots, self._checked_s, self._doubts = window.snapshots, time_s, []
        axes, stated = window.axes, self.geometry.los_sine
        self.has_angles = axes.has_angles and window.sine_width(np.zeros(1))[0] < _NO_ANGLE
        if not self.has_angles:
            if self._alone:  # there are no places, and so no walls
                self._area_m, self.geometry = None, replace(self.geometry, area_m=None)
            return
        early, late = (_echo_taps(snapshots, sign * _ECHO_CELLS) for sign in (-1, 1))
        early_power, late_power = power(early).sum(), power(late).sum()
        if (
            early_power
            > _EARLY * late_power + _LEAST_EARLY * power(snapshots.background).mean(axis=2).sum()
        ):
            self._doubts.append(_CONJUGATED)
        off = abs(snapshots.los_sine - stated)
        if self._stated and off > _ELSEWHERE + _ELSEWHERE_BEAMS * axes.beamwidth:
            angles_deg = (math.degrees(math.asin(sine)) for sine in (snapshots.los_sine, stated))
            self._doubts.append(_ELSEWHERE_TEXT.format(*angles_deg))

    def _follow_move(
        self, turned_deg: float, before: Snapshots, now: Snapshots, time_s: float
    ) -> None:
        """If the echoes have turned with the LoS, the array was knocked."""
        link, self._moved_until_s = self.link, time_s + _TOLD_S
        if not self.has_source:
            self._moved = _MOVED.format(turned_deg)
            return
        angles_deg = np.arange(-75.0, 76)
        old = _echo_map(before, angles_deg)
        stayed, turned = (np.vdot(old, _echo_map(now, angles_deg + by)) for by in (0, turned_deg))
        source_deg = None if link.source_deg is None else link.source_deg + turned_deg
        if turned > stayed:
            link = replace(link, facing_deg=(link.facing_deg - turned_deg + 180) % 360 - 180)
            self._moved = _KNOCKED.format(-turned_deg)
        else:
            self._moved, self._moved_until_s = _SOURCE_MOVED.format(turned_deg), math.inf
            if link.source_at_m is not None:
                array, source = self.geometry.array, self.geometry.source
                source = array + (source - array) * np.exp(-1j * math.radians(turned_deg))
                link = replace(link, source_at_m=(source.real, source.imag, link.source_at_m[2]))
        self.link = replace(link, source_deg=source_deg and min(max(source_deg, -90), 90))
        self.geometry = self._geometry(self.look.los_deg or 0.0)


def _echo_taps(snapshots: Snapshots, cells: Real) -> Complex:
    """The static channel without the LoS, so many cells after it, ``(G B, taps)``."""
    static = snapshots.background.reshape(-1, snapshots.background.shape[-1])
    axes = snapshots.axes
    tones = path_response(cells * axes.path_cell_m, axes.offset_hz).conj() / static.shape[1]
    return np.asarray((static - static.mean(axis=1, keepdims=True)) @ tones.T)


def _echo_map(snapshots: Snapshots, angles_deg: Real) -> Real:
    """The static echoes' sizes over these angles and over delay, with a norm of one."""
    beams = snapshots.response(angles_deg).reshape(-1, len(angles_deg))
    beams = beams / (np.linalg.norm(beams, axis=0) + 1e-20)
    sizes = power(beams.conj().T @ _echo_taps(snapshots, _ECHO_CELLS))
    return np.asarray(sizes / (np.linalg.norm(sizes) + 1e-30))
