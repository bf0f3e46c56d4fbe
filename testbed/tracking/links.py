"""One link of the site: its front end, where its ends are now, and what the user must be told."""

import math
from dataclasses import replace

import numpy as np

from isac.testbed.dsp.frames import Frames
from isac.testbed.frontend import Axes, FrontEnd, Look
from isac.testbed.frontend.faults import FEWEST_FRAMES
from isac.testbed.tracking.echoes import seem_conjugated
from isac.testbed.tracking.geometry import Geometry
from isac.testbed.tracking.matched import Window
from isac.testbed.tracking.moves import MoveWatcher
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
# A source this near the array has no direction.
_NEAREST_SOURCE_M = 0.5
_CHECK_S = 0.5

SHADOWED = "the LoS is shadowed: someone stands between the source and the array"
_CONJUGATED = (
    "the echoes come before the LoS, so the frames are probably conjugated, or their real and "
    "imaginary parts exchanged; nobody is followed until that is corrected"
)
_ELSEWHERE_TEXT = (
    "the LoS comes from {:.0f}° and the site puts the source at {:.0f}°; check the source's "
    "position or direction, the array's facing and its calibration"
)


class LinkState:
    """
    Attributes:
        has_angles: whether the latest frames showed angles.
    """

    def __init__(self, site: Site, number: int) -> None:
        self._number, self._alone = number, len(site.links) == 1
        link = site.links[number]
        self._moves, self.has_source = MoveWatcher(link), link.has_source
        self._area_m = site.area_m if self.has_source else None
        self.geometry = Geometry.of(link, self._area_m, 0.0)
        self._directed = link.source_at_m is not None or link.source_deg is not None
        self._stated = self._directed and self.geometry.los_m > _NEAREST_SOURCE_M
        self._front_end = FrontEnd(self.geometry.los_sine if self._stated else None)
        self._longest_m = self.geometry.longest_path_m or _LONGEST_PATH_M
        self.look, self.has_angles = Look(), True
        self._first_s, self._checked_s = math.inf, -math.inf
        self._doubts: list[str] = []

    def views(self, block: list[Frames], time_s: float) -> list[View]:
        self.look = look = self._front_end.feed(block)
        windows = [each for each in look.windows if len(each.time_s) >= FEWEST_FRAMES // 2]
        if not windows:
            return []
        if look.los_deg is not None and not look.shadowed:
            self._moves.watch(look, time_s, self._resolves(windows[0].axes))
        if look.los_deg is not None:
            self.geometry = self._geometry(round(look.los_deg, 2))
        arranged = [Window(each, self._longest_m) for each in windows]
        if time_s > self._checked_s + _CHECK_S and not look.shadowed:
            self._check(arranged[0], time_s)
        if _CONJUGATED in self._doubts:
            return []
        self._first_s = min(self._first_s, time_s)
        settled = min((time_s - self._first_s + 0.05) / _SETTLED_S, 1.0) ** 2
        return [self._view(window, settled) for window in arranged]

    def warnings(self, time_s: float) -> list[str]:
        shadowed = [SHADOWED] * self.look.shadowed
        ends = self._moves.ends
        moved = [ends.warning] * (time_s < ends.until_s)
        return [*self.look.warnings, *shadowed, *moved, *self._doubts]

    def plan(self) -> LinkPlan:
        array, source = self.geometry.array, self.geometry.source
        known = self.has_source and (self._directed or self.look.los_deg is not None)
        source_at_m = (source.real, source.imag) if known else None
        return LinkPlan((array.real, array.imag), self._moves.ends.link.facing_deg, source_at_m)

    def _geometry(self, los_deg: float) -> Geometry:
        """The one that is in use if nothing has changed, since it remembers its images."""
        geometry = Geometry.of(self._moves.ends.link, self._area_m, los_deg)
        return self.geometry if geometry == self.geometry else geometry

    def _view(self, window: Window, settled: float) -> View:
        key = self._number, window.snapshots.stage
        if self._resolves(window.axes):
            return ResolvedView(key, window, self.geometry, settled)
        return UnresolvedView(key, window, self.geometry, self.has_angles)

    def _resolves(self, axes: Axes) -> bool:
        few = len(axes.manifold.element_m) < FEW_ELEMENTS and axes.path_cell_m > COARSE_CELL_M
        return self.has_angles and not few

    def _check(self, window: Window, time_s: float) -> None:
        snapshots, self._checked_s, self._doubts = window.snapshots, time_s, []
        axes, stated = window.axes, self.geometry.los_sine
        self.has_angles = axes.has_angles and window.sine_width(np.zeros(1))[0] < _NO_ANGLE
        if not self.has_angles:
            if self._alone:  # there are no positions, and so no walls
                self._area_m, self.geometry = None, replace(self.geometry, area_m=None)
            return
        if seem_conjugated(snapshots):
            self._doubts.append(_CONJUGATED)
        off = abs(snapshots.los_sine - stated)
        if self._stated and off > _ELSEWHERE + _ELSEWHERE_BEAMS * axes.beamwidth:
            angles_deg = (math.degrees(math.asin(sine)) for sine in (snapshots.los_sine, stated))
            self._doubts.append(_ELSEWHERE_TEXT.format(*angles_deg))
