"""Doppler-delay maps: one towards each path, or one for all directions if angles are unknown."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from isac.testbed.estimator import Frames, PathEstimate
from isac.testbed.estimator.ab2fm import doppler_delay_maps
from isac.testbed.estimator.ab2fm.snapshots import frame_interval, smoothing
from isac.testbed.estimator.base import Real
from isac.testbed.report import style
from isac.testbed.report.angles import decibels
from isac.testbed.report.matched import MatchedFilter
from isac.testbed.report.page import Picture, new_figure
from isac.testbed.results import Result

MOST_MAPS = 6
_COLUMNS = 3
_POINTS = 193
_RANGE_DB = 35.0
_FEWEST_CELLS = 12


@dataclass(frozen=True, eq=False)
class Panel:
    """``level_db`` is ``(Dopplers, delays)``. ``paths`` are the estimates to mark on it."""

    title: str
    doppler_hz: Real
    delay_s: Real
    level_db: Real
    paths: Sequence[PathEstimate]


def maps_picture(frames: Frames, result: Result) -> Picture | None:
    """For ``ab2fm``, the spectra that it searched. Otherwise, matched filters."""
    if result.method == "ab2fm" and (panels := _music_panels(frames, result.paths)):
        caption, unit = "The MUSIC spectrum that ab2fm searched at each path's angle.", "its peak"
    elif panels := matched_panels(frames, result.paths):
        caption = "What a matched filter finds in the C-frames, with the LoS taken out."
        unit = "the LoS"
    else:
        return None
    if any(panel.paths for panel in panels):
        caption += " A ring marks the estimate, and should hold a bright spot."
    if sum(len(panel.paths) for panel in panels) < len(result.paths) - 1:
        caption += f" Only the {len(panels)} strongest paths are drawn."

    rows, columns = math.ceil(len(panels) / _COLUMNS), min(len(panels), _COLUMNS)
    figure = new_figure(0.5 + 2.6 * rows)
    top_db = max(float(panel.level_db.max()) for panel in panels)
    lowest_db = max(top_db - _RANGE_DB, min(float(panel.level_db.min()) for panel in panels))
    for number, panel in enumerate(panels):
        axes = figure.add_subplot(rows, columns, number + 1)
        image = draw_map(axes, panel, (min(lowest_db, top_db - 1), top_db))
        axes.set_ylabel("" if number % columns else "Doppler (Hz)")
    bar = figure.colorbar(image, ax=figure.axes, aspect=25 * rows, pad=0.02)
    style.tidy(bar.ax, y=f"dB against {unit}", grid=False)
    return Picture.of(figure, caption)


def draw_map(axes: Axes, panel: Panel, range_db: tuple[float, float]) -> AxesImage:
    delay_ns = panel.delay_s * 1e9
    image = axes.imshow(
        panel.level_db,
        extent=(*_edges(delay_ns), *_edges(panel.doppler_hz)),
        origin="lower",
        aspect="auto",
        cmap="magma",
        interpolation="nearest",
        vmin=range_db[0],
        vmax=range_db[1],
    )
    axes.set_autoscale_on(False)
    period_ns = len(delay_ns) * (delay_ns[1] - delay_ns[0])
    for path in panel.paths:
        if path.doppler_hz is None:
            continue
        if path.delay_s is None:
            axes.axhline(path.doppler_hz, color="white", linewidth=0.8, linestyle=(0, (4, 6)))
        else:
            shown_ns = (path.delay_s * 1e9 - delay_ns[0]) % period_ns + delay_ns[0]
            axes.plot(shown_ns, path.doppler_hz, "o", ms=20, mfc="none", mec="white", mew=1)
    axes.locator_params(nbins=5)
    style.tidy(axes, panel.title, "Delay (ns)", "Doppler (Hz)", grid=False)
    return image


def matched_panels(frames: Frames, paths: Sequence[PathEstimate]) -> list[Panel]:
    """No panel if there are no C-frames, or if no two of them share a clock."""
    if frames.c_symbols is None:
        return []
    matched = MatchedFilter.of(frames, paths[0].aoa_deg if paths else None)
    if (interval_s := frame_interval(matched.time_s, matched.burst)) is None:
        return []
    # Zoom in on the paths, but show enough around them to judge a peak by.
    fastest_hz = max((abs(path.doppler_hz or 0.0) for path in paths), default=0.0)
    reach_hz = max(1.6 * fastest_hz, _FEWEST_CELLS / matched.coherent_s) if fastest_hz else math.inf
    doppler_hz = min(reach_hz, max(0.5 / interval_s, 1.1 * fastest_hz)) * np.linspace(
        -1, 1, _POINTS
    )
    points = int(np.clip(3 * len(frames.subcarrier_hz), _POINTS, 1024))
    delay_s = (np.arange(points) / points - 0.05) / smoothing(frames.subcarrier_hz).step_hz

    def panel(title: str, aoa_deg: float | None, marked: Sequence[PathEstimate]) -> Panel:
        level_db = decibels(matched.power(aoa_deg, doppler_hz, delay_s))
        return Panel(title, doppler_hz, delay_s, level_db, marked)

    others = [path for path in paths if path.kind != "los"]
    if matched.scan is None or not others or any(path.aoa_deg is None for path in others):
        return [panel("All directions", None, others)]
    return [panel(_title(path), path.aoa_deg, [path]) for path in others[:MOST_MAPS]]


def _music_panels(frames: Frames, paths: Sequence[PathEstimate]) -> list[Panel]:
    if len(paths) < 2 or any(path.delay_s is None for path in paths):
        return []
    maps = doppler_delay_maps(frames, np.array([path.aoa_deg for path in paths], dtype=float))
    return [
        Panel(_title(path), found.doppler_hz, found.delay_s, found.level_db, [path])
        for path, found in zip(paths[1:], maps[:MOST_MAPS], strict=False)
    ]


def _title(path: PathEstimate) -> str:
    return f"Towards {style.signed(path.aoa_deg or 0.0, 1)}°, {style.KIND_NAMES[path.kind]}"


def _edges(centres: Real) -> tuple[float, float]:
    half = (centres[1] - centres[0]) / 2
    return float(centres[0] - half), float(centres[-1] + half)
