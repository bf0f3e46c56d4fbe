"""A plan of the room: its walls, arrays and sources, each track's trail, and any known truth."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.patches import Polygon, Rectangle
from matplotlib.path import Path
from matplotlib.patheffects import withStroke

from isac.drivers.emulator.physics.room import Room
from isac.testbed.dsp.base import Real
from isac.testbed.report import style
from isac.testbed.report.tracks.layout import Label, covariance_of, labels_of, links_of
from isac.testbed.report.tracks.trails import MOST_TRAILS, Trail, Trails
from isac.testbed.tracking.result import LinkPlan
from isac.testbed.tracking.site import Area

# In two dimensions, 95 % of a Gaussian lies within so many standard deviations.
DEVIATIONS_95 = float(np.sqrt(-2 * np.log(0.05)))
_ELLIPSES_ON_A_TRAIL = 7
# Around all that is drawn, as a share of its size. It leaves room for the arrays' labels.
_MARGIN = 0.1
_LEAST_SIZE_M = 2.0
_FLOOR = "#f7f8fa"
_HALO = [withStroke(linewidth=3, foreground=_FLOOR)]
# A bar along the elements, with a pointer along broadside.
_ARRAY_OUTLINE = np.array(
    [(-1, -0.16), (1, -0.16), (1, 0.16), (0.3, 0.16), (0, 0.75), (-0.3, 0.16), (-1, 0.16)]
)


def error_ellipse(place_m: Real, covariance_m2: tuple[float, float, float]) -> Real:
    """The outline, ``(points, 2)``, that holds the true position 95 times in 100."""
    xx, xy, yy = covariance_m2
    variances, directions = np.linalg.eigh([[xx, xy], [xy, yy]])
    turn = np.linspace(0, 2 * np.pi, 49)
    circle = DEVIATIONS_95 * np.column_stack([np.cos(turn), np.sin(turn)])
    return np.asarray(place_m + circle * np.sqrt(variances.clip(0)) @ directions.T)


def draw_plan(axes: Axes, trails: Trails, truth: Room | None) -> None:
    """The axes reach to the walls, the antennas and the furthest trail."""
    shown = [trail for trail in trails.longest(MOST_TRAILS) if np.isfinite(trail.place_m).any()]
    layout, labels = trails.layout, labels_of(trails.layout)
    seen_m = [np.array([label.at_m for label in labels]), *(trail.place_m for trail in shown)]
    if area_m := layout.area_m or (truth and truth.area_m):
        axes.add_patch(_rectangle(area_m, color=_FLOOR, linewidth=0, zorder=0))
        axes.add_patch(_rectangle(area_m, fill=False, edgecolor=style.WALL, linewidth=2.5))
        seen_m.append(np.reshape(area_m, (2, 2)).T)
    for area_m in layout.ignore_m:
        hatched = {"fill": False, "hatch": "////", "edgecolor": style.WALL, "linewidth": 0.6}
        axes.add_patch(_rectangle(area_m, label="ignored", **hatched))
    for link in links_of(layout):
        draw_link(axes, link)
    if truth:
        _draw_truth(axes, truth, trails, shown)
    _draw_other_places(axes, trails, shown)
    for trail in shown:
        _draw_trail(axes, trail)

    low_m, high_m = (ends(np.concatenate(seen_m), axis=0) for ends in (np.nanmin, np.nanmax))
    size_m = max((high_m - low_m).max(), _LEAST_SIZE_M)
    reach_m = np.maximum(high_m - low_m, 0.8 * size_m) / 2 + _MARGIN * size_m
    x_m, y_m = (low_m + high_m)[:, None] / 2 + reach_m[:, None] * [-1, 1]
    axes.set(xlim=x_m, ylim=y_m, aspect="equal")
    for label in labels:
        _draw_label(axes, label, across=float((label.at_m[0] - x_m[0]) / np.ptp(x_m)))
    style.tidy(axes, x="x (m)", y="y (m)")


def _rectangle(area_m: Area, **look: Any) -> Rectangle:
    left, right, near, far = area_m
    return Rectangle((left, near), right - left, far - near, **look)


def draw_link(axes: Axes, link: LinkPlan) -> None:
    """An array that shows where it faces, and its source if that is known."""
    turn = math.radians(link.facing_deg)
    outline = _ARRAY_OUTLINE @ [[math.cos(turn), -math.sin(turn)], [math.sin(turn), math.cos(turn)]]
    marker = Path(np.vstack([outline, outline[:1]]), closed=True)
    axes.plot(*link.array_at_m, marker=marker, ms=22, mew=0, color=style.INK, zorder=3, gid="array")
    if link.source_at_m is None:
        return
    sight = zip(link.array_at_m, link.source_at_m, strict=True)
    axes.plot(*sight, color=style.MUTED, lw=0.9, ls=(0, (5, 4)))
    for size, opacity in ((18, 0.2), (12, 0.5)):
        axes.plot(*link.source_at_m, "o", ms=size, mfc="none", mec=to_rgba(style.INK, opacity))
    axes.plot(*link.source_at_m, "o", ms=5.5, color=style.INK)


def _draw_label(axes: Axes, label: Label, across: float) -> None:
    """``across`` is how far to the right it stands, from 0 to 1. Near an edge it runs inwards."""
    inwards = (across < 0.2) - (across > 0.8)
    axes.annotate(
        *(label.text, label.at_m, (-12 * inwards, 16 * label.side)),
        textcoords="offset points",
        ha=("right", "center", "left")[inwards + 1],
        va="center",
        size=9,
        color=style.INK,
        path_effects=_HALO,
        zorder=3.5,
    )


def _draw_truth(axes: Axes, truth: Room, trails: Trails, shown: list[Trail]) -> None:
    if len(truth.furniture_m):
        area = np.clip(90 * abs(truth.reflectivity), 8, 55)
        x_m, y_m = truth.furniture_m[:, :2].T
        axes.scatter(x_m, y_m, area, style.FURNITURE, marker="s", linewidths=0, label="furniture")
    for thing in truth.clutter:
        axes.plot(*thing.at_m[:2], "X", ms=7, color=style.WALL, label="fan, door, lamp or curtain")
    time_s = np.unique(
        np.concatenate([[u.time_s for u in trails.kept], *(t.time_s for t in shown)])
    )
    for person in truth.people:
        x_m, y_m = person.trunk_m(time_s)[:, :2].T
        axes.plot(x_m, y_m, lw=7, c=style.TRUTH, solid_capstyle="round", zorder=1.5, label="truth")
        axes.plot(x_m[-1], y_m[-1], "o", ms=19, color=style.TRUTH, zorder=1.5)


def _draw_other_places(axes: Axes, trails: Trails, shown: list[Trail]) -> None:
    """The positions, in a long run, that no trail shows."""
    since_s = {trail.id: trail.steps[0].time_s for trail in shown}
    others = [
        (track.x_m, track.y_m)
        for update in trails.kept
        for track in update.tracks
        if track.x_m is not None and update.time_s < since_s.get(track.id, np.inf)
    ]
    if others:
        x_m, y_m = np.array(others).T
        axes.scatter(x_m, y_m, 4, style.MUTED, alpha=0.35, linewidths=0, label="other positions")


def _draw_trail(axes: Axes, trail: Trail) -> None:
    colour, place_m = style.track_colour(trail.id), trail.place_m
    placed = np.flatnonzero(np.isfinite(place_m).all(axis=1))
    strength = np.linspace(0.45, 1, len(place_m) - 1)[:, None]
    fading = 1 - strength * (1 - np.array(to_rgb(colour)))
    legs = list(np.stack([place_m[:-1], place_m[1:]], axis=1))
    axes.add_collection(LineCollection(legs, colors=fading, lw=2, capstyle="round", zorder=3))

    for step in placed[:: -max(len(placed) // _ELLIPSES_ON_A_TRAIL, 1)]:
        if covariance_m2 := covariance_of(trail.steps[step].tracks[0]):
            outline = error_ellipse(place_m[step], covariance_m2)
            shade, edge = to_rgba(colour, 0.1), to_rgba(colour, 0.6)
            axes.add_patch(Polygon(outline, fc=shade, ec=edge, lw=0.7, zorder=2.5))
    x_m, y_m = place_m[placed[-1]]
    axes.plot(x_m, y_m, "o", ms=13, color=colour, mec="white", zorder=4)
    size = 8 if trail.id < 100 else 5
    label = {"ha": "center", "va": "center_baseline", "weight": "bold", "zorder": 5}
    axes.text(x_m, y_m, str(trail.id), label, color="white", size=size)
