"""Windows over dwells, which are made of whole cycles.

A dwell holds one pair of beams. Only the dwells of a whole cycle show a path from every direction.
Fewer leave its angle and the sign of its Doppler open, and may not hear the LoS at all.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from isac.testbed.analysis.windows import Window, join, stage_arrays, whole
from isac.testbed.dsp.base import Integer
from isac.testbed.estimator import Frames

T = TypeVar("T")

# One change of beams is a link that was aimed anew. A scan takes more.
_FEWEST_DWELLS = 3
# Gain steps of 0.5 dB and phase steps of 3° let equal beams differ by some 3 % of their norm.
_INDEPENDENT_BEAM = 0.05


def cycles_of(frames: Frames) -> list[Window[None]] | None:
    """A frames file's cycles, or None if it does not hold dwells.

    The chain that scans takes the same beams in each cycle, wherever the other one is aimed. So a
    cycle starts where that chain's first step comes round again.
    """
    if frames.s_symbols is not None or frames.c_weights is None or frames.c_time_s is None:
        return None
    order = np.argsort(frames.c_time_s, kind="stable")
    weights = frames.c_weights[order]
    firsts = np.flatnonzero(np.r_[True, (weights[1:] != weights[:-1]).any(axis=(1, 2))])
    if len(firsts) < _FEWEST_DWELLS or np.median(np.diff(firsts)) < 2:
        return None
    beams = weights[firsts]
    stepped = (beams[1:] != beams[:-1]).any(axis=2)
    step = int(np.argmax(stepped.sum(axis=1) == 1))  # not where the chains swap their roles
    scan = beams[:, np.argmax(stepped[step])]
    again = (scan[:-1] == scan[step]).all(axis=1) & (scan[1:] == scan[step + 1]).all(axis=1)
    starts = np.r_[0, np.flatnonzero(again)[1:], len(firsts)]
    usual = np.median(np.diff(starts)[:-1]) if len(starts) > 2 else 0
    rows = np.r_[firsts, len(order)]
    return [
        replace(_window(frames, order[rows[first] : rows[last]]), cut_short=last - first < usual)
        for first, last in pairwise(starts)
    ]


def in_whole_cycles(cycles: Iterable[Window[T]], window_s: float) -> Iterator[Window[T]]:
    """Each window takes as many cycles as fit into ``window_s``, and at least one."""
    group: list[Window[T]] = []
    for cycle in cycles:
        if group and cycle.end_s - group[0].start_s > window_s:
            yield _joined(group)
            group = []
        group.append(cycle)
    if group:
        yield _joined(group)


def sees_every_direction(frames: Frames) -> bool:
    """Whether the C-frames' beams together span all the elements that they use."""
    if frames.c_weights is None:
        return False
    beams = np.unique(frames.c_weights.reshape(-1, frames.c_weights.shape[-1]), axis=0)
    used = beams[:, beams.any(axis=0)]
    return bool(np.linalg.matrix_rank(used, rtol=_INDEPENDENT_BEAM) == used.shape[1])


def _window(frames: Frames, rows: Integer) -> Window[None]:
    return whole([(replace(frames, **stage_arrays(frames, "c", rows)), None)])


def _joined(cycles: list[Window[T]]) -> Window[T]:
    return Window(
        cycles[0].start_s,
        cycles[-1].end_s,
        join([cycle.frames for cycle in cycles]),
        tuple(source for cycle in cycles for source in cycle.sources),
        cut_short=all(cycle.cut_short for cycle in cycles),
    )
