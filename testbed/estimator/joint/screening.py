"""Finding damaged frames and steps of a chain's gain, before any path is fitted.

Each frame is compared with the mean of those that have its beams. A mover changes that comparison
smoothly or all the time, and a fault changes it suddenly.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Mask, Real, power
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.gain_steps import (
    gain_levels,
    quarter_turns,
    running_quantile,
    shared_levels,
)
from isac.testbed.estimator.joint.streams import other_stream
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.geometry import beam_labels, frames_by_label
from isac.testbed.estimator.model.prepare import Scatter, band_of
from isac.testbed.estimator.model.sampling import SampleAxis, relative_clocks
from isac.testbed.frontend.faults import FEWEST_FRAMES

_FADE = 0.02  # Of a subcarrier's mean power: what keeps a ratio finite in a fade.


class Comparison(NamedTuple):
    """``G`` groups of ``T`` frames, each against its mean. Powers are shares of each frame's own.

    Attributes:
        gain: ``(G, T, C)``, each chain's gain over the strongest chain's.
        weight: ``(G, C)``, the power that a change of one in that gain makes.
        left: ``(G, T)``, the power that those gains do not explain.
        channels: ``(G, T, M, C, K)``, the frames without their clocks.
    """

    gain: Complex
    weight: Real
    left: Real
    channels: Complex


def screen_s_frames(frames: Frames) -> tuple[Frames, list[str]]:
    """The frames without the faults of their S-frames, and a warning for each kind."""
    symbols, weights, time_s = frames.s_symbols, frames.s_weights, frames.s_time_s
    if symbols is None or weights is None or time_s is None:
        return frames, []
    (band, order), groups = band_of(frames), _groups(beam_labels(weights), time_s[:, 0])
    shape = symbols.shape
    if not np.ptp(time_s, axis=1).any() and np.count_nonzero(weights[0], axis=2).max() == 1:
        symbols = symbols.reshape(shape[0], 1, -1, shape[3])  # A digital array, stored in slots.
    unit = symbols * (1 / (abs(symbols).max() or 1.0))
    cross = (unit * unit[:, :, :1].conj()).swapaxes(1, 2)
    turns = _turns(groups, cross.reshape(*cross.shape[:2], -1), time_s[:, 0])
    unit = unit[..., order] * turns.conj().astype(np.complex64)[:, None, :, None]
    chains = symbols.shape[2]
    good, gain = _screened(
        groups, time_s[:, 0], band, lambda each: _compare_s(unit[each], band), chains
    )
    if (gain * turns != 1).any():
        corrected = symbols / (gain * turns)[:, None, :, None]
        frames = replace(frames, s_symbols=corrected.reshape(shape))
    return frames.select(s=good), _warnings("S-frames", good, gain, turns)


def screen_c_frames(scatter: Scatter) -> tuple[Scatter, list[str]]:
    """The same for C-frames."""
    count, time_s = len(scatter.time_s), scatter.time_s
    labels = np.zeros(count, int) if scatter.weights is None else beam_labels(scatter.weights)
    groups = _groups(labels * count + scatter.run, time_s)
    turns = _turns(groups, scatter.entries[::2].conj().swapaxes(0, 1), time_s)
    entries = _corrected(scatter.entries, turns)
    good, gain = _screened(
        groups, time_s, scatter.band, lambda alike: _compare_c(entries[:, alike]), 2
    )
    if len(groups) > 1 and (gain != 1).any():
        heights = np.log(entries[:2].real.sum(axis=2) + 1e-300)
        gain = shared_levels(gain, (heights[1] - heights[0]) / 2, labels * count + scatter.run)
    scatter = replace(scatter, entries=_corrected(entries, gain))
    return scatter if good.all() else scatter.kept(good), _warnings("C-frames", good, gain, turns)


def _groups(labels: Integer, time_s: Real) -> list[Integer]:
    """The frames of each label in order of time, where they are enough to screen."""
    groups = (g for g in frames_by_label(labels) if len(g) >= FEWEST_FRAMES)
    return [group[np.argsort(time_s[group], kind="stable")] for group in groups]


def _turns(groups: list[Integer], cross: Complex, time_s: Real) -> Complex:
    turns = np.ones(cross.shape[:2], complex)
    for group in groups:
        turns[group] = quarter_turns(cross[group], time_s[group])
    return turns


def _corrected(entries: Complex, gain: Complex) -> Complex:
    scale = np.array([*power(gain).T, gain[:, 0] * gain[:, 1].conj()])
    return entries / scale[..., None] if (gain != 1).any() else entries


def _screened(
    groups: list[Integer],
    time_s: Real,
    band: SampleAxis,
    compare: Callable[[Integer], Comparison],
    chains: int,
) -> tuple[Mask, Complex]:
    """Which frames are good, and each chain's gain level. Equal groups are compared at once."""
    good, gain = np.ones(len(time_s), bool), np.ones((len(time_s), chains), complex)
    for size in {len(group) for group in groups}:
        alike = np.array([group for group in groups if len(group) == size])
        for group, ratio, weight, left, channels in zip(alike, *compare(alike), strict=True):
            if len(groups) == 1 and (other := other_stream(channels, band, time_s[group])).any():
                good[group], group = ~other, group[~other]
                ratio, weight, left, _ = (part[0] for part in compare(group[None]))
            if (damaged := _damaged(left)).any():
                good[group], group = ~damaged, group[~damaged]
                ratio, weight, left, _ = (part[0] for part in compare(group[None]))
            gain[group] = gain_levels(ratio, weight, left, time_s[group])
    return good, gain


def _compare_s(symbols: Complex, band: SampleAxis) -> Comparison:
    total = power(symbols).sum(axis=(2, 3, 4))
    by_group = (
        relative_clocks(each.reshape(len(each), -1, len(band.offset)), band) for each in symbols
    )
    ramps, peak = map(np.array, zip(*by_group, strict=True))
    clock = ramps * (np.exp(-1j * np.angle(peak)) / np.sqrt(total + 1e-30))[..., None]
    aligned = symbols * clock[:, :, None, None].astype(symbols.dtype)
    mean = aligned.mean(axis=1)
    weight = power(mean).sum(axis=(1, 3)) + 1e-30
    gain = np.einsum("gpmck,gmck->gpc", aligned, mean.conj()) / weight[:, None]
    strongest = np.take_along_axis(gain, weight.argmax(axis=1)[:, None, None], axis=2)
    left = 1 - np.sum(power(gain) * weight[:, None], axis=2)
    return Comparison(gain / (strongest + 1e-30), weight, left, aligned)


def _compare_c(entries: Complex) -> Comparison:
    r00, r11 = entries[:2].real
    total = (r00 + r11).sum(axis=2, keepdims=True) + 1e-300
    swap = (r11 / total).sum(axis=(1, 2), keepdims=True) > r00.shape[1] / 2
    strong, weak = np.where(swap, r11, r00) / total, np.where(swap, r00, r11) / total
    cross = np.where(swap, entries[2], entries[2].conj()) / total
    ratio = (cross.mean(axis=1) / (strong.mean(axis=1) + 1e-300))[..., None]
    match, seen = cross @ ratio.conj(), strong @ power(ratio) + 1e-300
    left = (weak.sum(axis=2) - (power(match) / seen)[..., 0]) * strong.sum(axis=2)
    gain = np.where(swap == np.array([True, False]), match / seen, 1)
    channels = np.stack(
        [
            np.ones_like(cross),
            cross / (strong + _FADE * strong.mean(axis=1, keepdims=True) + 1e-300),
        ],
        axis=2,
    )
    return Comparison(
        gain, seen.mean(axis=1), np.where(strong.any(axis=2), left, 1.0), channels[:, :, None]
    )


def _damaged(left: Real) -> Mask:
    level = np.log(np.maximum(left, 0) + TOLERANCES.damaged_share)
    if np.ptp(level) < np.log(TOLERANCES.damaged_factor):
        return np.zeros(len(left), bool)
    spread = TOLERANCES.outlier_spreads * np.median(abs(np.diff(level)))
    least = max(np.log(TOLERANCES.damaged_factor), spread)
    plain = np.flatnonzero(level - running_quantile(level, 0.5) <= least)
    # A slow mover also leaves more towards the ends, but no more than in the nearest plain frame.
    return np.asarray(level - np.interp(np.arange(len(level)), plain, level[plain]) > least)


def _warnings(stage: str, good: Mask, gain: Complex, turns: Complex) -> list[str]:
    found, stepped = [], (gain != 1).any(axis=1)
    if not good.all():
        found.append(
            f"damaged frames: dropped {np.count_nonzero(~good)} of {len(good)} {stage}, which "
            "differ sharply from the others, as another transmitter's do too"
        )
    if stepped.any():
        found.append(
            f"gain steps: corrected {np.count_nonzero(stepped)} of {len(good)} {stage}, in which "
            "one chain's gain had jumped; turn the receiver's automatic gain control off"
        )
    if turned := np.count_nonzero((turns != 1).any(axis=1)):
        found.append(
            f"phase jumps: corrected {turned} of {len(good)} {stage}, in which the phase between "
            "the chains had jumped by quarter turns; the true turn is unknown, so no angle is given"
        )
    return found
