"""Telling the jumps of a chain's gain and phase from what a mover does to them."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isac.testbed.dsp.base import Complex, Integer, Mask, Real, power
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.geometry import frames_by_label

_NEIGHBOURS = 15  # Frames that show what is usual just then; up to seven in a row may be faulty.
_MOST_SITES = 32  # For each frame, on the lattice of their times. It bounds the search for a tone.
_CALM = 0.3  # This quantile of the changes is free of faults, even if every other frame has one.


def quarter_turns(cross: Complex, time_s: Real) -> Complex:
    """Each frame's turn of each chain ``(T, C)``, where those jump by right angles all the time.

    ``cross`` is ``(T, C, K)``, each chain times the first one's conjugate. Receivers whose dividers
    restart with each packet do this, as Intel's 5300 does at 2.4 GHz.
    """
    if (len(cross) - 1) * (cross.shape[1] - 1) < _NEIGHBOURS:
        return np.ones(cross.shape[:2], complex)
    exact = np.angle(np.vecdot(cross[:-1], cross[1:]))[:, 1:] / (np.pi / 2)
    quarters = np.round(exact).astype(int)
    if 0 < np.mean(quarters == 0) < 0.75:
        count = np.pad(quarters.cumsum(axis=0), ((1, 0), (1, 0))) % 4
        whole = np.quantile(abs(exact - quarters), 0.9) < TOLERANCES.quarter_turn_deg / 90
        if whole and not all(is_tone(1j**each, time_s) for each in count.T if each.any()):
            return _as_plane_wave(1j**count, cross)
    return np.ones(cross.shape[:2], complex)


def _as_plane_wave(turns: Complex, cross: Complex) -> Complex:
    """With the further turns that leave the static channel most like one plane wave."""
    mean = np.sum(cross.sum(axis=2) * turns.conj(), axis=0)
    steps = mean[1:] * mean[:-1].conj()
    quarters = np.round(np.angle(steps * steps[0].conj()) / (np.pi / 2)).cumsum()
    return np.asarray(turns * 1j ** np.r_[0, quarters.astype(int) % 4])


def gain_levels(gain: Complex, weight: Real, left: Real, time_s: Real) -> Complex:
    """Each frame's gain level ``(T, C)``, relative to the level that most frames have."""
    levels, change = np.ones(gain.shape, complex), abs(np.diff(gain, axis=0))
    floor = np.sort(change, axis=0)[int(_CALM * len(change))]
    sudden = change > np.maximum(
        TOLERANCES.outlier_spreads * floor,
        (10 ** (TOLERANCES.gain_step_db / 20) - 1) * abs(gain[1:]),
    )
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
        if len(frames) > 2 and abs(counts - whole).max() < 1 / 3 and np.isin(whole, (0, 1)).all():
            levels[frames] = np.c_[np.ones(len(frames)), usual**whole]
    return levels


def _isolated(change: Complex, gap_s: Real) -> Mask:
    """The changes that stand out of their time, and beside which the gain holds or goes back.

    A mover's changes go on, and grow with the gap between the frames.
    """
    gap = np.maximum(gap_s / (np.quantile(gap_s, _CALM) or np.inf), 1)
    usual = TOLERANCES.outlier_spreads * running_quantile(abs(change) / gap, _CALM) * gap
    changes, rates = np.pad(change, 1), np.pad(abs(change) / gap, 1)
    before, after = (
        np.minimum(rates[side] * gap, abs(changes[side] + change)) for side in np.s_[:-2, 2:]
    )
    return np.asarray(
        abs(change) > np.maximum(usual, TOLERANCES.sigmas * np.maximum(before, after))
    )


def is_tone(gain: Complex, time_s: Real) -> bool:
    """A mover whose Doppler is a simple share of the frame rate also hops between a few levels."""
    gaps_s, varying = np.diff(time_s), gain - gain.mean()
    step_s = max(gaps_s.min(), np.ptp(time_s) / (_MOST_SITES * len(time_s))) / 4 or 1.0
    sites = np.round((time_s - time_s[0]) / step_s).astype(int)
    placed = np.zeros(4 * sites[-1] + 1, complex)
    np.add.at(placed, sites, varying)
    peak = power(np.fft.fft(placed)).max() / len(gain)
    return bool(peak > TOLERANCES.one_path_share * power(varying).sum())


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
