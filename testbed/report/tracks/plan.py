"""A plan of the room: the array, the source, each track's trail, and the truth if it is known."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb, to_rgba
from matplotlib.patches import Polygon, Rectangle
from matplotlib.patheffects import withStroke

from isac.drivers.emulator.physics.room import Room
from isac.testbed.dsp.base import Real
from isac.testbed.report import style
from isac.testbed.report.tracks.trails import MOST_TRAILS, Trail, Trails

# In two dimensions, 95 % of a Gaussian lies within so many standard deviations.
DEVIATIONS_95 = float(np.sqrt(-2 * np.log(0.05)))
_ELLIPSES_ON_A_TRAIL = 7
_MARGIN_M = 0.45
_FLOOR = "#f7f8fa"
_HALO = [withStroke(linewidth=3, foreground=_FLOOR)]


def error_ellipse(place_m: Real, covariance_m2: tuple[float, float, float]) -> Real:
    """The outline, ``(points, 2)``, that holds the true place 95 times in 100."""
    xx, xy, yy = covariance_m2
    variances, directions = np.linalg.eigh([[xx, xy], [xy, yy]])
    turn = np.linspace(0, 2 * np.pi, 49)
    circle = DEVIATIONS_95 * np.column_stack([np.cos(turn), np.sin(turn)])
    return np.asarray(place_m + circle * np.sqrt(variances.clip(0)) @ directions.T)


def draw_plan(axes: Axes, trails: Trails, truth: Room | None) -> None:
    """The axes reach to the walls if they are known, and otherwise to the furthest trail."""
    shown = [trail for trail in trails.longest(MOST_TRAILS) if np.isfinite(trail.place_m).any()]
    source_m = trails.layout.source_at_m
    area_m = trails.layout.area_m or (truth and truth.area_m)
    seen_m = [np.zeros((1, 2)), *(trail.place_m for trail in shown)]
    if area_m:
        _draw_walls(axes, area_m)
        seen_m.append(np.reshape(area_m, (2, 2)).T)
    if source_m:
        seen_m.append(np.array([source_m]))
    _draw_link(axes, source_m)
    if truth:
        _draw_truth(axes, truth, trails, shown)
    _draw_other_places(axes, trails, shown)
    for trail in shown:
        _draw_trail(axes, trail)

    low_m, high_m = (ends(np.concatenate(seen_m), axis=0) for ends in (np.nanmin, np.nanmax))
    reach_m = np.maximum(high_m - low_m, 0.8 * (high_m - low_m).max()) / 2 + _MARGIN_M
    x_m, y_m = (low_m + high_m)[:, None] / 2 + reach_m[:, None] * [-1, 1]
    axes.set(xlim=x_m, ylim=y_m, aspect="equal")
    style.tidy(axes, x="x (m)", y="y (m)")


def _draw_walls(axes: Axes, area_m: tuple[float, float, float, float]) -> None:
    left, right, near, far = area_m
    corner, size = (left, near), (right - left, far - near)
    axes.add_patch(Rectangle(corner, *size, color=_FLOOR, linewidth=0, zorder=0))
    axes.add_patch(Rectangle(corner, *size, fill=False, edgecolor=style.WALL, linewidth=3))


def _draw_link(axes: Axes, source_m: tuple[float, float] | None) -> None:
    axes.plot(0, 0, marker="_", markersize=30, markeredgewidth=6, color=style.INK, zorder=3)
    _name(axes, "array", (0, 0), (0, -12))
    if source_m is None:
        return
    axes.plot(*zip((0, 0), source_m, strict=True), color=style.MUTED, lw=0.9, ls=(0, (5, 4)))
    for size, opacity in ((23, 0.2), (15, 0.5)):
        axes.plot(*source_m, "o", ms=size, mfc="none", mec=to_rgba(style.INK, opacity))
    axes.plot(*source_m, "o", ms=7, color=style.INK)
    _name(axes, "source", source_m, (0, 19))


def _name(axes: Axes, text: str, place_m: tuple[float, float], offset: tuple[int, int]) -> None:
    axes.annotate(
        *(text, place_m, offset),
        textcoords="offset points",
        ha="center",
        va="center",
        size=9,
        color=style.INK,
        path_effects=_HALO,
    )


def _draw_truth(axes: Axes, truth: Room, trails: Trails, shown: list[Trail]) -> None:
    if len(truth.furniture_m):
        area = np.clip(130 * abs(truth.reflectivity), 10, 80)
        x_m, y_m = truth.furniture_m.T
        axes.scatter(x_m, y_m, area, style.FURNITURE, marker="s", linewidths=0, label="furniture")
    time_s = np.unique(
        np.concatenate([[u.time_s for u in trails.kept], *(t.time_s for t in shown)])
    )
    for person in truth.people:
        x_m, y_m = person.trunk_m(time_s).T
        axes.plot(x_m, y_m, lw=7, c=style.TRUTH, solid_capstyle="round", zorder=1.5, label="truth")
        axes.plot(x_m[-1], y_m[-1], "o", ms=19, color=style.TRUTH, zorder=1.5)


def _draw_other_places(axes: Axes, trails: Trails, shown: list[Trail]) -> None:
    """Those of a long run that no trail shows."""
    since_s = {trail.id: trail.steps[0].time_s for trail in shown}
    others = [
        (track.x_m, track.y_m)
        for update in trails.kept
        for track in update.tracks
        if track.x_m is not None and update.time_s < since_s.get(track.id, np.inf)
    ]
    if others:
        x_m, y_m = np.array(others).T
        axes.scatter(x_m, y_m, 4, style.MUTED, alpha=0.35, linewidths=0, label="other places")


def _draw_trail(axes: Axes, trail: Trail) -> None:
    colour, place_m = style.track_colour(trail.id), trail.place_m
    placed = np.flatnonzero(np.isfinite(place_m).all(axis=1))
    strength = np.linspace(0.45, 1, len(place_m) - 1)[:, None]
    fading = 1 - strength * (1 - np.array(to_rgb(colour)))
    legs = list(np.stack([place_m[:-1], place_m[1:]], axis=1))
    axes.add_collection(LineCollection(legs, colors=fading, lw=2, capstyle="round", zorder=3))

    for step in placed[:: -max(len(placed) // _ELLIPSES_ON_A_TRAIL, 1)]:
        if covariance_m2 := trail.steps[step].tracks[0].covariance_m2:
            outline = error_ellipse(place_m[step], covariance_m2)
            shade, edge = to_rgba(colour, 0.1), to_rgba(colour, 0.6)
            axes.add_patch(Polygon(outline, fc=shade, ec=edge, lw=0.7, zorder=2.5))
    x_m, y_m = place_m[placed[-1]]
    axes.plot(x_m, y_m, "o", ms=13, color=colour, mec="white", zorder=4)
    size = 8 if trail.id < 100 else 5
    label = {"ha": "center", "va": "center_baseline", "weight": "bold", "zorder": 5}
    axes.text(x_m, y_m, str(trail.id), label, color="white", size=size)
