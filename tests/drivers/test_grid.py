"""Bursts that keep to a grid, on a receiver that rests between passes and on one that streams."""

from itertools import count, islice

import numpy as np
import pytest

from isac.drivers import Capture, DeviceError
from isac.drivers.interface.grid import passes_on
from isac.drivers.interface.program import Grid
from isac.drivers.uhd.starts import Starts


def receiver(rest):
    """It needs ``rest`` samples between two passes, and starts later if it is asked too early."""
    clock = {"start": 0}

    def capture(afters):
        starts = clock["start"] + np.cumsum([max(afters[0], 10 + rest), *afters[1:]])
        clock["start"] = int(starts[-1])
        return [Capture(np.zeros((10, 2, 2), np.int16), int(start), True) for start in starts]

    return capture


def test_late_passes_are_dropped_and_the_rest_lie_on_the_corrected_grid():
    grid = Grid(37.2, 100.3, (0, 10))
    for captures in islice(passes_on(grid, 5, receiver(rest=1234)), 4):
        beats = [(capture.start - grid.origin) / grid.period for capture in captures]
        assert beats == pytest.approx(round(beats[0]) + np.arange(5), abs=0.006)
        grid.origin += 21.5


def test_a_receiver_that_is_always_late_is_an_error():
    starts = (1000**number for number in count(1))

    def capture(afters):
        return [Capture(np.zeros((10, 2, 2), np.int16), next(starts), True)]

    with pytest.raises(DeviceError, match="too late"):
        next(passes_on(Grid(0, 100, (0, 10)), 1, capture))


def test_a_stream_slews_to_a_corrected_grid():
    starts = Starts(1000, [250.0, 1000.02])
    first, offsets = starts.first(5100), starts.offsets()
    times = [first + offset for offset in islice(offsets, 10)]
    starts.grid = [230.0, 1000.02]
    times += [first + offset for offset in islice(offsets, 60)]
    assert (times[0], times[-1]) == (5250, round(230 + 74 * 1000.02))
    assert set(np.diff(times)) <= {999, 1000, 1001}
