"""A run that repeats one program: a search, and then pass after pass with the same beams."""

import logging
import math
from itertools import count

from isac.drivers.support.errors import SlotCountError
from isac.testbed.sensing.capture import Capturer

# While people are followed the tracks are the result, and the paths only describe the room.
_BETWEEN_ESTIMATES_S = 10.0
_MOST_FAILURES_IN_A_ROW = 3
_log = logging.getLogger(__name__)


def repeat(capturer: Capturer) -> None:
    """Capture until the run's time is over. Each pass is recorded as a cycle.

    A pass whose slots are in doubt is dropped, and the program is started again.
    """
    schedule, host = capturer.schedule, capturer.host
    stage = schedule.repeated(capturer.search(schedule.search(), 0))
    capturer.prepare(stage)
    cycles, estimated_s, failures = count(), -math.inf, 0
    while not capturer.over:
        try:
            with capturer.bench.repeating(stage.program) as passes:
                for captures in passes:
                    cycle, failures = next(cycles), 0
                    capturer.record(stage, cycle, captures)
                    if capturer.over:
                        break
                    capturer.track()
                    if not host.tracking or capturer.now_s - estimated_s >= _BETWEEN_ESTIMATES_S:
                        capturer.estimate(cycle)
                        estimated_s = capturer.now_s
                    host.deliver()
        except SlotCountError as error:
            failures += 1
            if failures == _MOST_FAILURES_IN_A_ROW or capturer.over:
                raise
            _log.warning("A pass was dropped, so the recording has a gap: %s", error)
    capturer.silence()
    capturer.track()
    capturer.estimate(cycle)
