"""Finding the UEs on an open bench, and keeping its bursts on their occasions."""

import logging
from collections import deque
from collections.abc import Sequence

import numpy as np

from isac.drivers.interface.program import Grid
from isac.drivers.interface.protocols import Capture
from isac.testbed.analysis.demodulator.srs import samples_of, searched_offsets, window_of
from isac.testbed.dsp.base import Real, power
from isac.testbed.nr.receiver import Lock, receive, synchronise
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.separation import Window
from isac.testbed.scheduler import Aim, Stage
from isac.testbed.scheduler.aim import search_angles
from isac.testbed.scheduler.occasions import SrsSchedule
from isac.testbed.sensing.capture import Capturer

# Each pass is received from the search's carrier offsets, which must be right within a third of a
# subcarrier. So a new search is made when they have moved by this much.
_MOST_WANDER = 0.2
# The period is the median of so many measures, since steps of timing advance can spoil one.
_PERIODS_KEPT = 3
_log = logging.getLogger(__name__)


class UeLock:
    """A pacer for ``repeat``. Where the bench cannot lock, it only finds the UEs' carriers."""

    def __init__(self, capturer: Capturer, schedule: SrsSchedule) -> None:
        self._capturer, self._schedule, self._sounding = capturer, schedule, schedule.waveform
        self._search, self._stage = schedule.search(), schedule.repeated(Aim((0.0,)))
        self._aimed = not schedule.aims
        self._offsets: Real | None = None
        self._grid: Grid | None = None
        self._periods = deque[float](maxlen=_PERIODS_KEPT)

    def start(self, cycle: int) -> tuple[Stage, Grid | None]:
        """Search. If no UE is heard, one pass is recorded all the same, and shows that."""
        self._listen(cycle)
        if self._offsets is not None and not self._aimed:
            self._stage, self._aimed = self._schedule.repeated(self._aim(cycle)), True
            self._listen(cycle)
        return self._stage, self._grid

    def holds(self, captures: Sequence[Capture]) -> bool:
        """Correct the grid by one pass, and say whether the next can follow without a search."""
        if self._offsets is None:
            return False
        locked, stage = self._schedule.timing == "slots", self._stage
        window = window_of(self._sounding, stage.spans[0], locked)
        runs = [slice(None)] if locked else [slice(n, n + 1) for n in range(len(captures))]
        for run in runs:
            raw = np.stack([capture.samples for capture in captures[run]])
            samples = Samples.of_bursts(
                raw, [each.start for each in captures[run]], stage.spans[run]
            )
            if lock := synchronise(samples, self._sounding, window, self._offsets):
                if self._grid:
                    self._grid.origin, self._grid.period = self._beat(lock)
                steady = abs(lock.offsets - self._offsets).max() < _MOST_WANDER
                return bool(steady) and locked == bool(self._grid)
        _log.warning("The UEs were lost, so the recording has a gap while they are searched for")
        return False

    def _listen(self, cycle: int) -> None:
        if self._aimed:  # Storing beams can take seconds, over which the timing would be lost.
            self._capturer.bench.array.load(self._stage.program.table)
        self._capturer.play(self._search, cycle)
        recording, sounding = self._capturer.written(cycle), self._sounding
        stage = recording.stages[0]
        self._offsets, self._grid = searched_offsets(recording, sounding, stage), None
        if self._offsets is None or self._schedule.timing != "slots":
            return
        samples, last = samples_of(recording, stage.bursts), stage.bursts[-1]
        if lock := synchronise(samples, sounding, Window.whole(sounding), self._offsets):
            latest = last.global_index, last.global_index + last.length
            self._grid = Grid(*self._beat(lock), latest)

    def _beat(self, lock: Lock) -> tuple[float, float]:
        """When a burst should start, and from one to the next."""
        time, period = lock.timing.grid(self._sounding)
        self._periods.append(period * self._schedule.stride)
        return time - self._schedule.margin, float(np.median(self._periods))

    def _aim(self, cycle: int) -> Aim:
        """The direction in which each UE is strongest."""
        assert self._offsets is not None
        self._capturer.play(self._schedule.sweep(), cycle)
        recording, sounding = self._capturer.written(cycle), self._sounding
        window, bursts = Window.whole(sounding), recording.stages[0].bursts
        levels = np.zeros((len(sounding.ues), len(bursts)))
        for number, burst in enumerate(bursts):
            samples = samples_of(recording, [burst])
            if lock := synchronise(samples, sounding, window, self._offsets):
                for ue, heard in enumerate(receive(samples, sounding, window, lock)):
                    each = power(heard.channel[heard.heard]).mean(axis=(1, 2, 3))
                    levels[ue, number] = each.max(initial=0)
        angles_deg = search_angles(self._schedule.bench.array)
        found = [float(angles_deg[own.argmax()]) for own in levels if own.any()] or [0.0]
        return Aim(tuple(found), (0.0,) * len(found))
