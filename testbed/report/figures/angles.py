"""Figures against angle: the spectrum that the paths stand out of, and the beams."""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator import Frames, FramesError, PathEstimate
from isac.testbed.estimator.ab2fm import angle_spectrum
from isac.testbed.formats.results import Result
from isac.testbed.report import style
from isac.testbed.report.page import Picture, figure_of, new_panel
from isac.testbed.report.tables import foremost

GRID_DEG = np.linspace(-90, 90, 1441)
_FLOOR_DB = -60.0
_MOST_DRAWN_BEAMS = 40
_MOST_MARKED = 8
# The width of a label above the axes.
_LABEL_DEG = 25.0


def decibels(power: Real) -> Real:
    return np.asarray(10 * np.log10(np.maximum(power, 1e-30)))


def beam_gain(weights: Complex, manifold: Manifold, aoa_deg: ArrayLike) -> Real:
    """The gain in SNR over one element, ``|w^H a|² / ‖w‖²``: ``(beams, angles)``."""
    energy = np.maximum(np.sum(abs(weights) ** 2, axis=1, keepdims=True), 1e-30)
    return np.asarray(abs(weights.conj() @ manifold.vectors(aoa_deg).T) ** 2 / energy)


def commonest_first(weights: Complex) -> Complex:
    """The distinct beams among the weights ``(F, N)``, with the most used one first."""
    beams, uses = np.unique(weights, axis=0, return_counts=True)
    return np.asarray(beams[np.argsort(-uses, kind="stable")])


def spectrum_picture(frames: Frames, result: Result) -> Picture | None:
    """The MUSIC spectrum if the S-frames allow it, or else the power that the beams received."""
    paths = foremost(result.paths, _MOST_MARKED)
    if not (spectrum := _music(frames, len(result.paths)) or _beam_power(frames)):
        return None
    aoa_deg, level_db, caption = spectrum
    if frames.s_time_s is not None and (age_s := result.start_s - frames.s_time_s.max()) > 0:
        caption += f" The latest S-frames are {age_s:.3g} s older than this result."
    if len(paths) < len(result.paths):
        caption += (
            f" The lines mark {len(paths)} of the {len(result.paths)} paths, moving ones first."
        )
    axes = new_panel("Angle spectrum")
    lowest_db = max(min(level_db.min() - 3, -10), -90)
    axes.fill_between(aoa_deg, level_db, lowest_db, color=style.CHAIN_COLOURS[0], alpha=0.08, lw=0)
    axes.plot(aoa_deg, level_db, color=style.CHAIN_COLOURS[0], linewidth=1.4)
    axes.set_ylim(lowest_db, -0.05 * lowest_db)
    _finish(axes, paths, "Level (dB)")
    for path in paths:
        if path.aoa_deg is not None:
            _label(axes, path, f"{style.signed(path.aoa_deg, 1)}°", paths)
    return Picture.of_panels([axes], caption)


def beams_picture(frames: Frames, paths: Sequence[PathEstimate]) -> Picture | None:
    """The C-frames' beams, or the S-frames' if there are no others. A digital array has none."""
    manifold, paths = frames.manifold, foremost(paths, _MOST_MARKED)
    in_c_frames = frames.c_symbols is not None and frames.c_weights is not None
    weights = frames.c_weights if in_c_frames else frames.s_weights
    if manifold is None or weights is None or np.count_nonzero(weights, axis=-1).max() < 2:
        return None
    held = in_c_frames and weights.shape[-2] == 2
    weights = weights.reshape(-1, *weights.shape[-2:])
    axes = new_panel("Beams")
    scan = commonest_first(weights[:, 1] if held else weights.reshape(-1, weights.shape[-1]))
    scan_db = decibels(beam_gain(scan[:_MOST_DRAWN_BEAMS], manifold, GRID_DEG))
    lines = axes.plot(GRID_DEG, scan_db.T, color=style.CHAIN_COLOURS[1], linewidth=0.6, alpha=0.6)
    lines[0].set_label("chain 1, scanning" if held else "the beams")
    caption = "The beams as the array applied them, with their gain over one element."
    if held:
        _draw_reference(axes, commonest_first(weights[:, 0])[:1], manifold, paths)
    if held and len(paths) > 1:
        caption += (
            " The numbers give the communication beam's gain on each path, against its gain on "
            "the LoS. They hold if the array is as its calibration says."
        )
    top_db = 10 * np.log10(weights.shape[-1]) + 3
    axes.set_ylim(top_db + _FLOOR_DB, top_db)
    _finish(axes, paths, "Gain (dB)")
    return Picture.of_panels([axes], caption)


def _draw_reference(
    axes: Axes, beam: Complex, manifold: Manifold, paths: Sequence[PathEstimate]
) -> None:
    placed = [path for path in paths if path.aoa_deg is not None]
    path_deg = np.array([path.aoa_deg for path in placed], dtype=float)
    aoa_deg = np.union1d(GRID_DEG, path_deg)  # a null is narrower than the grid's step
    gain_db = decibels(beam_gain(beam, manifold, aoa_deg))[0]
    label = "chain 0, communication"
    axes.plot(aoa_deg, gain_db, color=style.CHAIN_COLOURS[0], linewidth=1.4, label=label)
    path_db = np.interp(path_deg, aoa_deg, gain_db)
    for path, level_db in list(zip(placed, path_db, strict=True))[1:]:
        _label(axes, path, f"{style.signed(max(level_db - path_db[0], -99))} dB", placed[1:])


def _music(frames: Frames, paths: int) -> tuple[Real, Real, str] | None:
    if frames.s_symbols is None or not frames.s_symbols.any():
        return None
    with suppress(FramesError):
        aoa_deg, level_db = angle_spectrum(frames, paths or None)
        caption = (
            "The S-frames' MUSIC spectrum. Each direction that a path comes from is a sharp peak, "
            "whose height is not the path's power."
        )
        return aoa_deg, level_db, caption
    return None


def _beam_power(frames: Frames) -> tuple[Real, Real, str] | None:
    """At each angle, the mean of the beams' powers, weighted by their gain there."""
    if frames.s_symbols is not None:
        weights, power = frames.s_weights, _power(frames.s_symbols).mean(axis=-1)
    else:
        assert frames.c_symbols is not None
        weights, power = frames.c_weights, _power(frames.c_symbols).mean(axis=(1, 3))
    if frames.manifold is None or weights is None or not power.any():
        return None
    beams, which = np.unique(weights.reshape(power.size, -1), axis=0, return_inverse=True)
    heard = np.bincount(which.ravel(), power.ravel()) / np.bincount(which.ravel())
    heard /= np.maximum(np.sum(abs(beams) ** 2, axis=1), 1e-30)
    aoa_deg = GRID_DEG[::4]
    trust = beam_gain(beams, frames.manifold, aoa_deg) ** 2 + 1e-30
    level_db = decibels(heard / heard.max() @ trust / trust.sum(axis=0))
    caption = (
        "The power that the beams received, by direction. It is as coarse as a beam is wide, so "
        "weak paths need not show."
    )
    return aoa_deg, level_db - level_db.max(), caption


def _power(symbols: Complex) -> Real:
    return np.asarray(np.square(abs(symbols), dtype=float))


def _label(axes: Axes, path: PathEstimate, text: str, among: Sequence[PathEstimate]) -> None:
    """Write above the axes at the path's angle, unless a stronger path's label is in the way."""
    assert path.aoa_deg is not None
    stronger = [p.aoa_deg for p in among[: among.index(path)] if p.aoa_deg is not None]
    if all(abs(path.aoa_deg - aoa_deg) > _LABEL_DEG for aoa_deg in stronger):
        place, colour = axes.get_xaxis_transform(), style.KIND_COLOURS[path.kind]
        axes.text(path.aoa_deg, 1.02, text, transform=place, ha="center", size=9, color=colour)


def _finish(axes: Axes, paths: Sequence[PathEstimate], y: str) -> None:
    style.mark_angles(axes, paths)
    axes.set_xlim(-90, 90)
    axes.set_xticks(range(-90, 91, 30))
    style.tidy(axes, x="Angle from broadside (°)", y=y)
    style.legend(figure_of(axes))
