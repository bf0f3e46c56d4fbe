"""In the worker: when bursts that repeat start. Times are in samples."""

import math
from collections.abc import Iterator, Sequence

# An array checks the time between its triggers, so a correction is spread over many bursts.
_MOST_SLEW = 0.5


class Starts:
    """Evenly spaced, or drawn to a grid.

    Attributes:
        grid: one of its times and its period, or None. Another thread may replace it.
    """

    def __init__(self, period: int, grid: Sequence[float] | None) -> None:
        self._period, self.grid = period, grid
        self._first = 0

    def first(self, soonest: int) -> int:
        """The first start, which comes no sooner than this."""
        origin, period = self.grid or (soonest, self._period)
        self._first = round(origin + math.ceil((soonest - origin) / period) * period)
        return self._first

    def offsets(self) -> Iterator[int]:
        """From the first start to each, without end."""
        offset = 0.0
        while True:
            yield round(offset)
            origin, period = self.grid or (self._first, self._period)
            offset += period
            early = math.remainder(origin - self._first - offset, period)
            offset += min(max(early, -_MOST_SLEW), _MOST_SLEW)
