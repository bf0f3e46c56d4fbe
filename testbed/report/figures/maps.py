"""Doppler-delay maps: one towards each path, or one for all directions if angles are unknown."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from isac.testbed.dsp.base import Real
from isac.testbed.estimator import Estimate, Frames, PathEstimate
from isac.testbed.estimator.ab2fm import doppler_delay_maps
from isac.testbed.estimator.ab2fm.snapshots import frame_interval, smoothing
from isac.testbed.estimator.methods import spec_of
from isac.testbed.formats.results import Result
from isac.testbed.report import style
from isac.testbed.report.figures.angles import decibels
from isac.testbed.report.figures.matched import MatchedFilter
from isac.testbed.report.page import Picture, new_panel
from isac.testbed.report.tables import foremost

MOST_MAPS = 6
_ALL_DIRECTIONS = "All directions"
_POINTS = 193
_RANGE_DB = 30.0
_MUSIC_RANGE_DB = 10.0
_FEWEST_CELLS = 12
# An axis reaches so many times as far as the furthest path on it.
_HEADROOM = 1.6
# The share of the delay axis that lies before the LoS.
_LEAD = 0.08


@dataclass(frozen=True, eq=False)
class Panel:
    """One map, ``(Dopplers, delays)``, and the estimates to mark on it."""

    title: str
    doppler_hz: Real
    delay_s: Real
    level_db: Real
    paths: Sequence[PathEstimate]


def maps_picture(frames: Frames, result: Result) -> Picture | None:
    """The MUSIC spectra that the method searched, if it has any. Otherwise, matched filters."""
    has_spectra = spec_of(result.method).has_music_spectra
    if has_spectra and (panels := _music_panels(frames, result.paths)):
        caption = f"The MUSIC spectrum that {result.method} searched at each path's angle."
        unit, range_db = "its floor", (0.0, _MUSIC_RANGE_DB)
    elif panels := matched_panels(frames, result.estimate):
        unit = "the static paths" if panels[0].title == _ALL_DIRECTIONS else "the LoS"
        caption = f"What a matched filter finds, with {unit} taken out."
        top_db = max(float(panel.level_db.max()) for panel in panels)
        range_db = (top_db - _RANGE_DB, top_db)
    else:
        return None
    if any(panel.paths for panel in panels):
        caption += " A ring marks the estimate, and should hold a bright spot."
    if len(panels) > 1:
        caption += " A scan also leaves weaker copies of it along the Doppler axis."
    if len(panels) == MOST_MAPS < len(result.paths) - 1:
        caption += f" Only {MOST_MAPS} paths are drawn: moving ones first, then the strongest."

    drawn = [new_panel(f"Doppler and delay: {panel.title}", 2.6) for panel in panels]
    for axes, panel in zip(drawn, panels, strict=True):
        style.colour_scale(axes, draw_map(axes, panel, range_db), f"dB over {unit}")
    return Picture.of_panels(drawn, caption)


def draw_map(axes: Axes, panel: Panel, range_db: tuple[float, float]) -> AxesImage:
    delay_ns = panel.delay_s * 1e9
    image = axes.imshow(
        panel.level_db,
        extent=(*style.edges(delay_ns), *style.edges(panel.doppler_hz)),
        origin="lower",
        aspect="auto",
        cmap="magma",
        interpolation="bilinear",
        vmin=range_db[0],
        vmax=range_db[1],
    )
    axes.set_autoscale_on(False)
    for path in panel.paths:
        if path.doppler_hz is None:
            continue
        if path.delay_s is None:
            axes.axhline(path.doppler_hz, color="white", linewidth=0.8, linestyle=(0, (4, 6)))
        else:
            axes.plot(
                path.delay_s * 1e9, path.doppler_hz, "o", ms=20, mfc="none", mec="white", mew=1
            )
    axes.locator_params(nbins=5)
    style.tidy(axes, panel.title, "Delay (ns)", "Doppler (Hz)", grid=False)
    return image


def matched_panels(frames: Frames, estimate: Estimate) -> list[Panel]:
    """The maps. They need a LoS, two chains, two subcarriers, and two frames on one clock."""
    if not estimate.paths or len(frames.subcarrier_hz) < 2:
        return []
    first, others = estimate.paths[0], [path for path in estimate.paths if path.kind != "los"]
    matched = MatchedFilter.of(frames, first.aoa_deg)
    if matched is None or (interval_s := frame_interval(matched.time_s, matched.burst)) is None:
        return []
    if matched.scan is not None:
        others = foremost([path for path in others if path.aoa_deg is not None], MOST_MAPS)
    period_s = estimate.delay_alias_s or 1 / smoothing(frames.subcarrier_hz).step_hz
    others = [_near_zero(path, period_s) for path in others]
    dopplers = [path.doppler_hz for path in others]
    reach_hz = _reach(dopplers, 1 / matched.coherent_s, 0.5 / interval_s)
    band_hz = float(np.ptp(frames.subcarrier_hz))
    reach_s = _reach([path.delay_s for path in others], 1 / band_hz, period_s)
    doppler_hz = reach_hz * np.linspace(-1, 1, _POINTS)
    columns = int(np.clip(3 * reach_s * band_hz, _POINTS, 1024))
    earliest_s = min([-_LEAD * reach_s, *(_HEADROOM * (path.delay_s or 0.0) for path in others)])
    delay_s = np.linspace(earliest_s, (1 - _LEAD) * reach_s, columns)

    def panel(title: str, aoa_deg: float | None, marked: Sequence[PathEstimate]) -> Panel:
        rate_hz_s = marked[0].doppler_rate_hz_s if len(marked) == 1 else None
        level_db = decibels(matched.power(aoa_deg, doppler_hz, delay_s, rate_hz_s or 0.0))
        return Panel(title, doppler_hz, delay_s, level_db, marked)

    if matched.scan is None:
        return [panel(_ALL_DIRECTIONS, None, [path for path in others if path.kind != "static"])]
    panels = [panel(_title(path), path.aoa_deg, [path]) for path in others]
    return panels or [panel(_title(first), first.aoa_deg, [])]


def _near_zero(path: PathEstimate, period_s: float) -> PathEstimate:
    """Delays wrap around, so one just under the period is drawn just before the LoS."""
    if path.delay_s is None:
        return path
    return replace(path, delay_s=(path.delay_s + _LEAD * period_s) % period_s - _LEAD * period_s)


def _reach(values: Sequence[float | None], cell: float, whole: float) -> float:
    """Zoom in on the paths, but show enough cells around them to judge a peak by."""
    if not (known := [abs(value) for value in values if value is not None]):
        return whole
    return max(min(max(_HEADROOM * max(known), _FEWEST_CELLS * cell), whole), max(known))


def _music_panels(frames: Frames, paths: Sequence[PathEstimate]) -> list[Panel]:
    if len(paths) < 2 or any(path.delay_s is None for path in paths):
        return []
    aoa_deg = np.array([path.aoa_deg for path in paths], dtype=float)
    fastest_hz = max(abs(path.doppler_hz or 0.0) for path in paths)
    panels = []
    for path, found in zip(
        paths[1 : 1 + MOST_MAPS], doppler_delay_maps(frames, aoa_deg), strict=False
    ):
        near = abs(found.doppler_hz) <= max(_HEADROOM * fastest_hz, found.doppler_hz[-1] / 4)
        level_db = found.level_db[near] - found.level_db.min()
        panels.append(Panel(_title(path), found.doppler_hz[near], found.delay_s, level_db, [path]))
    return panels


def _title(path: PathEstimate) -> str:
    rate = f", {style.signed(path.doppler_rate_hz_s)} Hz/s" if path.doppler_rate_hz_s else ""
    return f"Towards {style.signed(path.aoa_deg or 0.0, 1)}°, {style.KIND_NAMES[path.kind]}{rate}"
