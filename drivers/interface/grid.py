"""Bursts that keep to the clock of a transmitter which is not ours."""

import math
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise

from isac.drivers.interface.program import Grid
from isac.drivers.interface.protocols import Capture
from isac.drivers.support.errors import DeviceError

# An FPGA may start a burst at its next clock edge.
_ON_TIME_SAMPLES = 8
_MOST_LATE_PASSES = 8
_PAUSE_GROWTH = 1.5


def passes_on(
    grid: Grid, count: int, capture: Callable[[Sequence[int]], Sequence[Capture]]
) -> Iterator[Sequence[Capture]]:
    """For a receiver that rests between passes. ``capture`` is given each burst's ``after``.

    A pass that starts late is dropped, and the later ones leave a longer pause.
    """
    (start, end), pause, misses = grid.latest, 0.0, 0
    while misses < _MOST_LATE_PASSES:
        first = math.ceil((end + pause - grid.origin) / grid.period)
        starts = [round(grid.origin + (first + n) * grid.period) for n in range(count)]
        captures = capture([later - earlier for earlier, later in pairwise([start, *starts])])
        late = captures[0].start - starts[0]
        if late < _ON_TIME_SAMPLES:
            misses = 0
            yield captures
        else:
            misses += 1
            # Only the first pass waits for the table to be loaded, so it says nothing of the pause.
            pause = 0.0 if (start, end) == grid.latest else (pause + late) * _PAUSE_GROWTH
        start, end = captures[-1].start, captures[-1].start + len(captures[-1].samples)
    raise DeviceError(
        "the receiver starts its bursts too late to keep to the UE's timing; stop other programs, "
        'or set sensing.timing = "dwell"'
    )
