"""A run that repeats one program: a search, and then pass after pass with the same beams."""

import logging
import math
from collections.abc import Sequence
from typing import Protocol

from isac.drivers.interface.program import Grid
from isac.drivers.interface.protocols import Capture
from isac.drivers.support.errors import SlotCountError
from isac.testbed.analysis.pipeline import BETWEEN_ESTIMATES_S
from isac.testbed.scheduler import Stage
from isac.testbed.scheduler.schedule import OfdmSchedule
from isac.testbed.sensing.capture import Capturer

_MOST_FAILURES_IN_A_ROW = 3
_log = logging.getLogger(__name__)


class Pacer(Protocol):
    """Finds the source, and says what to repeat."""

    def start(self, cycle: int) -> tuple[Stage, Grid | None]:
        """The stage, and the grid that its bursts must keep to, if there is one."""

    def holds(self, captures: Sequence[Capture]) -> bool:
        """After each pass: whether the next can follow, without a new start."""


class FreeRunning:
    """For our own waveform, which any burst can receive. One search serves the whole run."""

    def __init__(self, capturer: Capturer, schedule: OfdmSchedule) -> None:
        self._capturer, self._schedule = capturer, schedule
        self._stage: Stage | None = None

    def start(self, cycle: int) -> tuple[Stage, None]:
        schedule = self._schedule
        if self._stage is None:
            aim = self._capturer.search(schedule.search(), cycle, schedule.waveform.fft_size)
            self._stage = schedule.repeated(aim)
        return self._stage, None

    def holds(self, captures: Sequence[Capture]) -> bool:
        return True


def repeat(capturer: Capturer, pacer: Pacer) -> None:
    """Capture until the run's time is over. Each pass is recorded as a cycle.

    A pass whose slots are in doubt is dropped, and the program is started again.
    """
    host = capturer.host
    cycle, estimated_s, failures = -1, -math.inf, 0
    while not capturer.over:
        stage, grid = pacer.start(cycle + 1)
        capturer.prepare(stage)
        try:
            with capturer.bench.repeating(stage.program, grid) as passes:
                for captures in passes:
                    cycle, failures = cycle + 1, 0
                    capturer.record(stage, cycle, captures)
                    if capturer.over:
                        break
                    capturer.track()
                    if not host.tracking or capturer.now_s - estimated_s >= BETWEEN_ESTIMATES_S:
                        capturer.estimate(cycle)
                        estimated_s = capturer.now_s
                    host.deliver()
                    if not pacer.holds(captures):
                        break
        except SlotCountError as error:
            failures += 1
            if failures == _MOST_FAILURES_IN_A_ROW or capturer.over:
                raise
            _log.warning("A pass was dropped, so the recording has a gap: %s", error)
    capturer.silence()
    capturer.track()
    capturer.estimate(cycle)
