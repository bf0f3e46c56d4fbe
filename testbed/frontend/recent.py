"""The latest frames, and the background that they are compared with."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.frontend.faults import FEWEST_FRAMES

# The LoS is shadowed below this share (6 dB) of its usual amplitude.
SHADOWED = 0.5
# The background forgets in this time, or in so many windows if that is longer.
_MEMORY_S, _MEMORY_WINDOWS = 0.3, 3.0
_LONGEST_S = 1.0


def learning_rate(since_s: Real | float, visits: Integer | int, window_s: float) -> Real:
    """The share of a block's mean that a background takes in. At first it is a plain mean."""
    memory_s = max(_MEMORY_S, _MEMORY_WINDOWS * window_s)
    return np.asarray(np.maximum(1 / visits, np.minimum(-np.expm1(-since_s / memory_s), 0.3)))


@dataclass(eq=False)
class Recent:
    """Blocks of frames, each as its times, its channels and its groups."""

    _blocks: deque[tuple[Real, Complex, Integer]] = field(default_factory=deque)

    def window(
        self, time_s: Real, channel: Complex, group: Integer, window_s: float
    ) -> tuple[Real, Complex, Integer]:
        """Add a block. It is returned whole, with the earlier frames of the last ``window_s``."""
        start_s = min(time_s[-1] - window_s, time_s[0])
        if len(time_s) < FEWEST_FRAMES:  # too few for a spectrum, so the window reaches back
            times = np.concatenate([*(block[0] for block in self._blocks), time_s])
            start_s = min(start_s, max(times[-FEWEST_FRAMES:][0] - 1e-9, time_s[-1] - _LONGEST_S))
        while self._blocks and self._blocks[0][0][-1] <= start_s:
            self._blocks.popleft()
        self._blocks.append((time_s, channel, group))
        if len(self._blocks) == 1:
            return time_s, channel, group
        times, channels, groups = (np.concatenate(each) for each in zip(*self._blocks, strict=True))
        first = np.searchsorted(times, start_s)
        return times[first:], channels[first:], groups[first:]
