"""Telling the jumps of a chain's gain from what a mover does to them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isac.testbed.dsp.base import Complex, Integer, Mask, Real, power
from isac.testbed.dsp.frames import frames_by_label

SPREADS = 10.0  # Times the usual change between frames. Fading movers stay under it.
_FINEST_STEP = 0.06  # Of a receiver's gain control: 0.5 dB. Smaller changes count as jitter.
_OVER_NEIGHBOURS = 4.0  # Times the changes before and after, for a change to stand alone.
_ONE_TONE = 0.6  # Of what varies: with more at one Doppler, it is a mover.
_NEIGHBOURS = 15  # Frames that show what is usual just then; up to seven in a row may be faulty.
_MOST_SITES = 32  # For each frame, on the lattice of their times. It bounds the search for a tone.
_CALM = 0.3  # This quantile of the changes is free of faults, even if every other frame has one.


def sudden_changes(gain: Complex) -> Mask:
    """Where gains ``(..., T, C)`` change from frame to frame by far more than they usually do."""
    change = abs(np.diff(gain, axis=-2))
    floor = np.sort(change, axis=-2)[..., [int(_CALM * change.shape[-2])], :]
    return np.asarray(change > np.maximum(SPREADS * floor, _FINEST_STEP * abs(gain[..., 1:, :])))


def gain_levels(gain: Complex, weight: Real, left: Real, time_s: Real) -> Complex:
    """Each frame's gain level ``(T, C)``, relative to the level that most frames have."""
    levels, change = np.ones(gain.shape, complex), abs(np.diff(gain, axis=0))
    sudden = sudden_changes(gain)
    for chain in np.flatnonzero(sudden.any(axis=0)):
        # A step of gain is the same on all subcarriers, so it outweighs what the gains leave.
        size = np.minimum(change, 2)  # Or a frame that is all noise would seem to jump.
        jumps = sudden[:, chain] & ((size**2 * weight)[:, chain] > np.median(left) / 2)
        plain = jumps & _isolated(np.diff(gain[:, chain]), np.diff(time_s))
        if plain.any() and not is_tone(gain[:, chain], time_s):
            # Where steps crowd, they are the usual change. They are as large as the plain ones.
            jumps &= plain | (change[:, chain] > change[plain, chain].min() / 2)
            levels[:, chain] = _clustered(gain[:, chain], jumps, change[jumps, chain].min() / 2)
    return levels


def shared_levels(levels: Complex, balance: Real, labels: Integer) -> Complex:
    """The two chains' ``levels``, with the usual step also in the beams where a mover hides it.

    There it still shows in the ``balance``, the logarithm of chain 1's size over chain 0's.
    """
    steps = levels[:, 1] / levels[:, 0]
    found = steps[steps != 1]
    usual = found[np.argsort(abs(found))[len(found) // 2]]
    size, levels = np.log(abs(usual)), levels.copy()
    for frames in frames_by_label(labels) if size else ():
        counts = (balance[frames] - np.quantile(balance[frames], 0.5, method="lower")) / size
        whole = np.round(counts)
        if np.mean(whole < 0) > 1 / 4:  # By chance, most of this beam's frames had stepped.
            counts, whole = counts + 1, whole + 1
        if len(frames) > 2 and abs(counts - whole).max() < 1 / 3 and np.isin(whole, (0, 1)).all():
            levels[frames] = np.c_[np.ones(len(frames)), usual**whole]
    return levels


def _isolated(change: Complex, gap_s: Real) -> Mask:
    """The changes that stand out of their time, and beside which the gain holds or goes back.

    A mover's changes go on, and grow with the gap between the frames.
    """
    gap = np.maximum(gap_s / (np.quantile(gap_s, _CALM) or np.inf), 1)
    usual = SPREADS * running_quantile(abs(change) / gap, _CALM) * gap
    changes, rates = np.pad(change, 1), np.pad(abs(change) / gap, 1)
    before, after = (
        np.minimum(rates[side] * gap, abs(changes[side] + change)) for side in np.s_[:-2, 2:]
    )
    return np.asarray(abs(change) > np.maximum(usual, _OVER_NEIGHBOURS * np.maximum(before, after)))


def is_tone(gain: Complex, time_s: Real, share: float = _ONE_TONE) -> bool:
    """A mover whose Doppler is a simple share of the frame rate also hops between a few levels."""
    gaps_s, varying = np.diff(time_s), gain - gain.mean()
    step_s = max(gaps_s.min(), np.ptp(time_s) / (_MOST_SITES * len(time_s))) / 4 or 1.0
    sites = np.round((time_s - time_s[0]) / step_s).astype(int)
    placed = np.zeros(4 * sites[-1] + 1, complex)
    np.add.at(placed, sites, varying)
    peak = power(np.fft.fft(placed)).max() / len(gain)
    return bool(peak > share * power(varying).sum())


def _clustered(gain: Complex, jumps: Mask, radius: float) -> Complex:
    """The stretches between jumps, grouped by their mean gain. Each frame gets its group's."""
    centres: list[complex] = []
    group = np.zeros(len(gain), int)
    for stretch in sorted(np.split(np.arange(len(gain)), np.flatnonzero(jumps) + 1), key=len)[::-1]:
        distance = abs(np.array([*centres, gain[stretch].mean() + radius]) - gain[stretch].mean())
        group[stretch] = distance.argmin()
        centres += [gain[stretch].mean()] * int(distance.argmin() == len(centres))
    sizes = np.bincount(group)
    means = (np.bincount(group, gain.real) + 1j * np.bincount(group, gain.imag)) / sizes
    levels = means[group] / (means[sizes.argmax()] or 1.0)
    return np.where((group == sizes.argmax()) | (levels == 0), 1, levels)


def running_quantile(values: Real, quantile: float) -> Real:
    """A running quantile. Near the ends it is that of the first or the last frames."""
    width = min(_NEIGHBOURS, len(values))
    running = np.quantile(sliding_window_view(values, width), quantile, axis=1)
    return np.pad(running, (width // 2, (width - 1) // 2), mode="edge")
