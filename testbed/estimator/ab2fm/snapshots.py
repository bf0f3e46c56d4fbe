"""From C-frames to the snapshots of the Doppler-delay stage: ratio, sweeps and smoothing."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real

# These two bound the work on long recordings and wide bands.
_MOST_FRAMES = 512
_MOST_SHIFTS = 33
_TIME_TOLERANCE = 1e-3  # In frame intervals: sweeps whose times agree so well are alike.


@dataclass(frozen=True, eq=False)
class Smoothing:
    """Copies of one pattern of subcarriers, shifted along the band.

    Attributes:
        index: ``(shifts, K̃)``, each copy's subcarriers.
        position: ``(K̃,)``, the pattern in steps of ``step_hz`` from its lowest subcarrier.
    """

    index: Integer
    position: Real
    step_hz: float


def signal_ratio(symbols: Complex) -> Complex:
    """The mean over each frame's symbols of chain 1 over chain 0: ``(F, S, 2, K)`` to ``(F, K)``.

    Both chains carry the same payload, carrier offset and timing offset, so all three cancel.
    """
    reference, scanning = symbols[:, :, 0], symbols[:, :, 1]
    ratio = np.divide(scanning, reference, out=np.zeros_like(scanning), where=reference != 0)
    return np.asarray(ratio.mean(axis=1), dtype=complex)


def smoothing(subcarrier_hz: Real) -> Smoothing:
    """The pattern that uses the most samples. For a whole band it is the paper's lower half.

    With gaps, the pattern is every subcarrier that can make all the shifts without meeting one.
    """
    order = np.argsort(subcarrier_hz)
    gaps_hz = np.diff(subcarrier_hz[order])
    step_hz = float(np.quantile(gaps_hz, 0.5, method="lower")) if len(gaps_hz) else 1.0
    room = np.ones(len(order), dtype=int)
    for k in np.flatnonzero(np.isclose(gaps_hz, step_hz, rtol=1e-4))[::-1]:
        room[k] += room[k + 1]
    shifts = max(
        range(1, room.max() + 1),
        key=lambda n: ((kept := np.count_nonzero(room >= n)) > 1, n * kept, n),
    )
    pattern = np.flatnonzero(room >= shifts)
    moves = np.linspace(0, shifts - 1, min(shifts, _MOST_SHIFTS)).round().astype(int)
    pattern_hz = subcarrier_hz[order[pattern]]
    return Smoothing(
        order[pattern + moves[:, None]], (pattern_hz - pattern_hz[0]) / step_hz, step_hz
    )


def frame_interval(time_s: Real, burst: Integer) -> float | None:
    """The usual time between frames that share a clock, or None when no two do."""
    gaps_s = np.concatenate([np.diff(time_s[run]) for run in _bursts(time_s, burst)])
    gaps_s = gaps_s[gaps_s > 0]
    return float(np.quantile(gaps_s, 0.5, method="lower")) if len(gaps_s) else None


def group_frames(scan: Complex, time: Real, burst: Integer) -> list[Integer]:
    """Groups of snapshots, each ``(snapshots, frames)``. ``time`` counts frame intervals.

    A group's snapshots have the same beams at the same relative times. A periodic scan gives
    one group, of its whole sweeps. Otherwise each run of frames is one snapshot, in its own group.
    """
    runs = _bursts(time, burst)
    seen: dict[bytes, int] = {}
    beam = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in scan.round(6) + 0j])

    alike: dict[tuple[bytes, bytes], list[Integer]] = defaultdict(list)
    for run in runs:
        starts = (beam[run] == beam[runs[0][0]]) & (np.diff(beam[run], prepend=-1) != 0)
        for sweep in np.split(run, np.flatnonzero(starts)):
            if len(sweep) > 1 and (ticks := time[sweep] - time[sweep[0]])[-1] < _MOST_FRAMES:
                rounded = np.round(ticks / _TIME_TOLERANCE)
                alike[beam[sweep].tobytes(), rounded.tobytes()].append(sweep)
    sweeps = np.array(max(alike.values(), key=np.size, default=[]))
    if len(sweeps) > 1 and 2 * sweeps.size >= len(time):
        return [sweeps]

    groups = []
    for run in runs:
        piece = (time[run] - time[run[0]]) // _MOST_FRAMES
        groups += [part[None] for part in np.split(run, np.flatnonzero(np.diff(piece)) + 1)]
    return groups


def _bursts(time: Real, burst: Integer) -> list[Integer]:
    """The frames of each burst, in order of time."""
    order = np.lexsort((time, burst))
    return np.split(order, np.flatnonzero(np.diff(burst[order])) + 1)
