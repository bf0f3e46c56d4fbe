"""Screening all the frames of a window at once, and putting S-frames on one clock.

Each frame is compared with the mean of those that have its beams. A mover changes that comparison
smoothly or all the time, and a fault changes it suddenly. A stream knows only the earlier frames.
A window knows the later ones too, so it finds smaller faults, and does so beside movers that are
almost as strong as the line of sight.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Mask, Real, energy, power
from isac.testbed.dsp.frames import Frames, beam_labels, frames_by_label
from isac.testbed.dsp.phasors import phasors
from isac.testbed.frontend import faults
from isac.testbed.frontend.clocks import chain_gains
from isac.testbed.frontend.gain_steps import (
    SPREADS,
    gain_levels,
    is_tone,
    running_quantile,
    shared_levels,
    sudden_changes,
)
from isac.testbed.frontend.products import chain_ratio
from isac.testbed.frontend.second_stream import other_stream

# A frame that leaves less than so many times what its neighbours do harms less than its loss.
_DAMAGED_FACTOR = 2.0
# Timing and phase noise alone make a clean frame differ by this share of its power.
_CLEAN_SHARE = 1e-3
# A frame that is less like the reference may have taken a mover's delay for its timing.
_ALIKE = 0.8
# Undoing true quarter turns leaves less than this share of the changes from frame to frame.
_UNDONE = 0.5


@dataclass(frozen=True, eq=False)
class Findings:
    """What is wrong with each of ``T`` frames of ``C`` chains.

    Attributes:
        good: ``(T,)``, false for a frame that is damaged or is another transmitter's.
        steps: ``(T, C)``, each chain's gain over the one that it has in most frames.
        turns: ``(T, C)``, its quarter turns.
    """

    good: Mask
    steps: Complex
    turns: Complex

    @property
    def turned(self) -> bool:
        """If so, the true phase between the chains is unknown."""
        return bool((self.turns != 1).any())

    def sentences(self) -> list[str]:
        marks = {
            faults.DAMAGED: ~self.good,
            faults.GAIN_STEPS: (self.steps != 1).any(axis=1),
            faults.SETTLED_TURNS: (self.turns != 1).any(axis=1),
        }
        return [text.format(f"{m.sum()} of {len(m)}") for text, m in marks.items() if m.any()]


class _Comparison(NamedTuple):
    """``G`` groups of ``T`` frames, each against its mean. Powers are shares of each frame's own.

    Attributes:
        gain: ``(G, T, C)``, each chain's gain over that of a strong and steady one.
        weight: ``(G, C)``, the power that a change of one in that gain makes.
        left: ``(G, T)``, the power that those gains do not explain.
    """

    gain: Complex
    weight: Real
    left: Real


def screen_s_frames(frames: Frames) -> tuple[Frames, Findings]:
    """The good S-frames, corrected. Those with the same beams then have one timing and phase."""
    arrays, offset_hz = frames.arrays(), frames.subcarrier_hz - frames.subcarrier_hz.mean()
    given, weights, time_s = arrays["s_symbols"], arrays["s_weights"], arrays["s_time_s"]
    symbols = (given * (1 / (abs(given).max() or 1.0))).astype(np.complex64, copy=False)
    if not np.ptp(time_s, axis=1).any() and np.count_nonzero(weights[0], axis=2).max() == 1:
        symbols = symbols.reshape(len(given), 1, -1, len(offset_hz))  # Antennas, stored in slots.
    groups = list(_groups(beam_labels(weights), time_s[:, 0], fewest=2))
    turns = np.ones((len(symbols), symbols.shape[2]), complex)
    for group in groups:
        alike = symbols[group]
        cross = (alike * alike[:, :, :1].conj()).swapaxes(1, 2).reshape(*turns[group].shape, -1)
        turns[group] = _quarter_turns(cross, time_s[group, 0])
        if (turns[group] != 1).any():
            alike /= turns[group, None, :, None]
        symbols[group] = _on_one_clock(alike, offset_hz)

    flat = symbols.reshape(len(symbols), -1)
    unit = symbols * (np.vecdot(flat, flat).real + 1e-30)[:, None, None, None] ** -0.5
    good, steps = np.ones(len(symbols), bool), np.ones_like(turns)
    if len(groups) == 1 and len(order := groups[0]) >= faults.FEWEST_FRAMES:
        good[order] = ~other_stream(unit[order], offset_hz, time_s[order, 0])
    _find_faults(groups, time_s[:, 0], lambda alike: _compare_s(unit[alike]), good, steps)
    if (steps != 1).any():
        symbols /= steps[:, None, :, None]
    screened = replace(frames, s_symbols=symbols.reshape(given.shape)).select(s=good)
    return screened, Findings(good, steps, turns)


def screen_c_frames(
    heights: Real, cross: Complex, labels: Integer, time_s: Real, offset_hz: Real
) -> Findings:
    """From the ``chain_products``. Frames that see one static channel have the same label."""
    groups = list(_groups(labels, time_s, faults.FEWEST_FRAMES))
    good, (steps, turns) = np.ones(len(cross), bool), np.ones((2, len(cross), 2), complex)
    if len(groups) == 1:  # In a scan, a mover that fills one beam does both of these things.
        (order,), sums = groups, heights.sum(axis=(0, 2))
        with_first = np.stack([heights[order, 0], cross[order]], axis=1)
        turns[order] = _quarter_turns(with_first, time_s[order])
        cross = cross * turns[:, 1:].conj()
        ratio = chain_ratio(heights, cross, np.full(len(cross), sums[1] > sums[0]))[order]
        channels = np.stack([np.ones_like(ratio), ratio], axis=1)[:, None]
        good[order] = ~other_stream(channels, offset_hz, time_s[order])
    _find_faults(
        groups, time_s, lambda alike: _compare_c(heights[alike], cross[alike]), good, steps
    )
    if len(groups) > 1 and (steps != 1).any():
        levels = np.log(heights.sum(axis=2) + 1e-300)
        steps = shared_levels(steps, (levels[:, 1] - levels[:, 0]) / 2, labels)
    return Findings(good, steps, turns)


def _groups(labels: Integer, time_s: Real, fewest: int) -> Iterator[Integer]:
    """The frames of each label in order of time, where there are enough of them."""
    for group in frames_by_label(labels):
        if len(group) >= fewest:
            yield group[np.argsort(time_s[group], kind="stable")]


def _on_one_clock(symbols: Complex, offset_hz: Real) -> Complex:
    """The frames with the timing and phase of one of median power. All beams add up in phase."""
    flat, beams = (
        symbols.reshape(len(symbols), -1),
        symbols.reshape(len(symbols), -1, 1, len(offset_hz)),
    )
    sizes = np.sqrt(np.vecdot(flat, flat).real, dtype=float) + 1e-30
    reference = beams[np.argsort(sizes)[len(sizes) // 2]]
    for _ in range(2):
        ramps, gain = chain_gains(beams, reference, offset_hz)
        aligned = beams * (ramps * phasors(-np.angle(gain)))[:, None, None]
        if (abs(gain[:, 0]) * np.linalg.norm(reference) > _ALIKE * sizes).all():
            break
        reference = aligned.mean(axis=0)
    return np.asarray(aligned.reshape(symbols.shape))


def _quarter_turns(cross: Complex, time_s: Real) -> Complex:
    """``cross`` is ``(T, C, n)``, each chain times the first one's conjugate.

    A strong mover can also swing a chain by right angles. It does so steadily, or it changes the
    channel's shape too, so that undoing the turns leaves successive frames as unlike as they were.
    """
    none = np.ones(cross.shape[:2], complex)
    if (len(cross) - 1) * (cross.shape[1] - 1) < 2 * faults.FEWEST_FRAMES:
        return none
    turns = faults.QuarterTurns().of(np.vecdot(cross[len(cross) // 2], cross), 0)
    if all(is_tone(each, time_s) for each in turns.T if (each != 1).any()):
        return none
    unit = cross[:, 1:] / (np.linalg.norm(cross[:, 1:], axis=2, keepdims=True) + 1e-30)
    before, after = (energy(np.diff(each, axis=0)) for each in (unit, unit / turns[:, 1:, None]))
    return turns if after < _UNDONE * before else none


def _find_faults(
    groups: list[Integer],
    time_s: Real,
    compare: Callable[[Integer], _Comparison],
    good: Mask,
    steps: Complex,
) -> None:
    """Fill in ``good`` and ``steps``. Groups of one size are compared at once."""
    groups = [group[good[group]] for group in groups if len(group) >= faults.FEWEST_FRAMES]
    for size in {len(group) for group in groups}:
        alike = np.array([group for group in groups if len(group) == size])
        compared = compare(alike)
        doubtful = _uneven(compared.left) | sudden_changes(compared.gain).any(axis=(1, 2))
        for group, gain, weight, left in zip(
            alike[doubtful], *(part[doubtful] for part in compared), strict=True
        ):
            if (damaged := _damaged(left)).any():
                good[group], group = ~damaged, group[~damaged]
                gain, weight, left = (part[0] for part in compare(group[None]))
            steps[group] = gain_levels(gain, weight, left, time_s[group])


def _compare_s(unit: Complex) -> _Comparison:
    """``unit`` is ``(G, T, M, C, K)``: frames on one clock, each with an energy of one."""
    mean = unit.mean(axis=1)
    weight = power(mean).sum(axis=(1, 3)) + 1e-30
    gain = np.vecdot(mean[:, None], unit).sum(axis=2) / weight[:, None]
    steadiest = np.argmax(weight / (abs(gain).var(axis=1) + _CLEAN_SHARE), axis=1)
    reference = np.take_along_axis(gain, steadiest[:, None, None], axis=2)
    left = 1 - np.sum(power(gain) * weight[:, None], axis=2)
    return _Comparison(gain / (reference + 1e-30), weight, left)


def _compare_c(heights: Real, cross: Complex) -> _Comparison:
    total = heights.sum(axis=(2, 3))[..., None] + 1e-300
    first, second = np.moveaxis(heights, 2, 0) / total
    swap = second.sum(axis=(1, 2), keepdims=True) > total.shape[1] / 2
    strong, weak = np.where(swap, second, first), np.where(swap, first, second)
    cross = np.where(swap, cross.conj(), cross) / total
    ratio = (cross.mean(axis=1) / (strong.mean(axis=1) + 1e-300))[..., None]
    match, seen = cross @ ratio.conj(), strong @ power(ratio) + 1e-300
    left = (weak.sum(axis=2) - (power(match) / seen)[..., 0]) * strong.sum(axis=2)
    gain = np.where(swap == np.array([True, False]), match / seen, 1)
    return _Comparison(gain, seen.mean(axis=1), np.where(strong.any(axis=2), left, 1.0))


def _uneven(left: Real) -> Mask:
    """Whether one frame of a group leaves so much more than another that it may be damaged."""
    level = np.maximum(left, 0) + _CLEAN_SHARE
    return np.asarray(level.max(axis=-1) >= _DAMAGED_FACTOR * level.min(axis=-1))


def _damaged(left: Real) -> Mask:
    if not _uneven(left):
        return np.zeros(len(left), bool)
    level = np.log(np.maximum(left, 0) + _CLEAN_SHARE)
    least = max(np.log(_DAMAGED_FACTOR), SPREADS * np.median(abs(np.diff(level))))
    plain = np.flatnonzero(level - running_quantile(level, 0.5) <= least)
    # A slow mover also leaves more towards the ends, but no more than in the nearest plain frame.
    return np.asarray(level - np.interp(np.arange(len(level)), plain, level[plain]) > least)
