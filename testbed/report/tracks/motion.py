"""Tracks against time: delay, angle and Doppler, and each one's micro-Doppler spectrogram."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage

from isac.drivers.emulator.physics.room import Trunks
from isac.testbed.dsp.base import Real
from isac.testbed.report import style
from isac.testbed.report.tracks.trails import Trail, Trails

# Each of Track's numbers that is drawn: its axis, and the factor to that unit.
QUANTITIES = {
    "delay_s": ("Delay (ns)", 1e9),
    "aoa_deg": ("Angle (°)", 1.0),
    "doppler_hz": ("Doppler (Hz)", 1.0),
}
# Hands and feet are 10 to 25 dB under the trunk.
_RANGE_DB = 35.0
_LEAST_TOP_DB = 15.0
# The Doppler axis reaches a little past all that is this far over black.
_VISIBLE_DB, _HEADROOM = 5.0, 1.15


def known_quantities(trails: Trails) -> list[str]:
    tracks = [track for update in trails.kept for track in update.tracks]
    return [name for name in QUANTITIES if any(getattr(t, name) is not None for t in tracks)]


def draw_through_time(axes: Axes, trails: Trails, name: str, truth: Trunks | None) -> None:
    """One of ``QUANTITIES`` for every track. ``truth`` holds at the times of the kept updates."""
    label, scale = QUANTITIES[name]
    time_s = [update.time_s for update in trails.kept]
    if truth is not None and truth.aoa_deg.size:
        true = getattr(truth, name) * scale
        axes.plot(time_s, true, lw=6, c=style.TRUTH, solid_capstyle="round", label="truth")
    # Tracks of one colour share a line, with a gap after each, so that thousands draw quickly.
    points: dict[int, list[tuple[float, float]]] = defaultdict(list)
    for update in trails.kept:
        for track in update.tracks:
            points[track.id].append((update.time_s, getattr(track, name)))
    for colour, numbers in groupby(sorted(points, key=style.track_colour), style.track_colour):
        joined = [point for number in numbers for point in (*points[number], (np.nan, np.nan))]
        when_s, values = np.array(joined, dtype=float).T
        axes.plot(when_s, values * scale, "-" if trails.stride == 1 else ".", c=colour, ms=2)
    shadowed = [update.shadowed for update in trails.kept]
    if any(shadowed):
        whole_height = axes.get_xaxis_transform()
        axes.fill_between(
            *(time_s, 0, 1, shadowed),
            transform=whole_height,
            color=style.SHADOW,
            linewidth=0,
            zorder=0,
            label="LoS shadowed",
        )
    if len(time_s) > 1:
        axes.set_xlim(time_s[0], time_s[-1])
    style.tidy(axes, y=label)


def spectrogram(trail: Trail) -> tuple[Real, Real] | None:
    """A trail's Doppler axis, and its level in dB at each Doppler and step. None with no spectra.

    The axis is that of the latest spectrum. A step without one is NaN.
    """
    spectra = [(step.doppler_span_hz, step.tracks[0].spectrum_db) for step in trail.steps]
    axes_hz = {
        step: np.linspace(-span_hz, span_hz, len(level_db))
        for step, (span_hz, level_db) in enumerate(spectra)
        if span_hz and len(level_db) > 1
    }
    if len(axes_hz) < 2 or not np.ptp(trail.time_s):
        return None
    doppler_hz = axes_hz[max(axes_hz)]
    levels_db = np.full((len(doppler_hz), len(spectra)), np.nan)
    for step, axis_hz in axes_hz.items():
        levels_db[:, step] = np.interp(doppler_hz, axis_hz, spectra[step][1], np.nan, np.nan)
    return doppler_hz, levels_db


def draw_spectrograms(panels: Sequence[Axes], shown: Sequence[Trail]) -> AxesImage:
    """A panel for each trail, all on one scale of colour. Each must have a ``spectrogram``."""
    found = [each for trail in shown if (each := spectrogram(trail))]
    top_db = max(_LEAST_TOP_DB, *(float(np.nanmax(levels_db)) for _, levels_db in found))
    low_db = max(top_db - _RANGE_DB, 0)
    lit_hz = np.concatenate(
        [hz[(levels_db > low_db + _VISIBLE_DB).any(1)] for hz, levels_db in found]
    )
    reach_hz = _HEADROOM * abs(lit_hz).max(initial=0) or np.inf
    for axes, trail, (doppler_hz, levels_db) in zip(panels, shown, found, strict=True):
        time_s = trail.time_s
        even_s = np.linspace(time_s[0], time_s[-1], 2 * len(time_s) - 1)
        image = axes.imshow(
            [np.interp(even_s, time_s, row) for row in np.nan_to_num(levels_db)],
            extent=(*style.edges(even_s), *style.edges(doppler_hz)),
            origin="lower",
            aspect="auto",
            cmap="magma",
            interpolation="bicubic",
            interpolation_stage="data",
            vmin=low_db,
            vmax=top_db,
        )
        axes.plot(time_s, trail.values("doppler_hz"), c="#00b8e6", lw=1, ls=(0, (3, 3)))
        axes.set(ylim=doppler_hz[[0, -1]].clip(-reach_hz, reach_hz), facecolor="black")
        axes.locator_params(axis="y", nbins=5)
        style.tidy(axes, y="Doppler (Hz)", grid=False)
        badge = {"boxstyle": "round,pad=0.3", "fc": style.track_colour(trail.id), "lw": 0}
        axes.annotate(
            *(f"Track {trail.id}", (0, 1), (7, -7), "axes fraction", "offset points"),
            va="top",
            size=8.5,
            weight="bold",
            color="white",
            bbox=badge,
        )
    return image
