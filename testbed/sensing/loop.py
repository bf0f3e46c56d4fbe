"""One cycle after another on an open bench. Nothing here can see an emulated scene."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import count

import numpy as np

from isac.drivers.bench import Bench
from isac.testbed.estimator import Estimate
from isac.testbed.estimator.methods import spec_of
from isac.testbed.formats.recording import Recorder
from isac.testbed.formats.results import Result
from isac.testbed.scheduler import Aim, Schedule
from isac.testbed.scheduler.occasions import SrsSchedule
from isac.testbed.scheduler.schedule import OfdmSchedule
from isac.testbed.sensing.capture import Capturer
from isac.testbed.sensing.host import Host
from isac.testbed.sensing.repeating import FreeRunning, repeat
from isac.testbed.sensing.ue_lock import UeLock
from isac.testbed.sensing.write_queue import WriteQueue

_MOVED_DEG = 2.0
_WORSE_MISFIT = 1.5
_FADED_DB = 3.0


class Loop:
    """A run: the paper's cycles, or passes through one program."""

    def __init__(
        self, bench: Bench, schedule: Schedule, recorder: Recorder, writes: WriteQueue, host: Host
    ) -> None:
        self._capturer = Capturer(bench, schedule, recorder, writes, host)

    def run(self, seed: int, duration_s: float) -> None:
        """Capture for so long. The last cycle's answers are left with the host."""
        capturer, schedule = self._capturer, self._capturer.schedule
        with capturer.lasting(duration_s):
            if isinstance(schedule, SrsSchedule):
                repeat(capturer, UeLock(capturer, schedule))
            elif schedule.plan.repeat:
                repeat(capturer, FreeRunning(capturer, schedule))
            else:
                _Cycles(capturer, schedule).run(np.random.default_rng([seed, 1]))


class _Cycles:
    """Captures stage after stage, and aims each by the latest that the host has worked out.

    At the start, and whenever the beams go stale, there is one search, and S-frames in every cycle
    until a result has come from them.
    """

    def __init__(self, capturer: Capturer, schedule: OfdmSchedule) -> None:
        self._capturer, self._schedule, self._host = capturer, schedule, capturer.host
        self._search, self._s_frames = cache(schedule.search), cache(schedule.s_frames)
        self._aim: Aim | None = None
        self._reference: Estimate | None = None
        # On the receiver's clock: when the beams went stale, and the latest search.
        self._stale_s = self._searched_s = -math.inf

    def run(self, rng: np.random.Generator) -> None:
        capturer = self._capturer
        for cycle in count():
            capturer.play(self._schedule.c_frames(self._angle_stage(cycle), rng), cycle)
            if capturer.over:
                capturer.silence()
            capturer.track()
            capturer.estimate(cycle)
            if capturer.over:
                return
            for result in self._host.deliver():
                self._aim = Aim.at(result.estimate) or self._aim
                self._judge(result)

    def _angle_stage(self, cycle: int) -> Aim:
        capturer, slots = self._capturer, self._schedule.timing == "slots"
        first = self._aim is None
        if self._searched_s <= self._stale_s:
            roughly = capturer.search(self._search(), cycle, self._schedule.waveform.fft_size)
            self._aim = (self._aim if slots else None) or roughly
            self._searched_s = capturer.now_s
        if slots and self._reference is None:
            capturer.play(self._s_frames(), cycle)
            capturer.track()
        if first and slots and not self._host.overlapped:
            capturer.silence()
            self._aim = Aim.at(self._host.estimate_now(capturer.written(cycle))) or roughly
        assert self._aim is not None
        return self._aim

    def _judge(self, result: Result) -> None:
        """Decide whether the next cycle needs the angle stage."""
        if result.start_s < self._stale_s:
            return  # it was captured before the angle stage ran again
        self._reference = self._reference or result.estimate
        if spec_of(result.method).needs_s_frames or is_stale(self._reference, result.estimate):
            self._reference, self._stale_s = None, self._capturer.now_s


def is_stale(reference: Estimate, latest: Estimate) -> bool:
    """Whether beams that suited ``reference`` no longer do: an angle moved, or the fit worsened."""
    known = [path.aoa_deg for path in reference.paths if path.aoa_deg is not None]
    if not known or not latest.paths:
        return True
    moved = any(
        min(abs(aoa_deg - angle) for angle in known) > _MOVED_DEG + 3 * std_deg
        for aoa_deg, std_deg in _angles(latest)
    )
    worse = (latest.misfit or 0) > _WORSE_MISFIT * max(reference.misfit or 1, 1)
    faded = (latest.snr_db or 0) < (reference.snr_db or 0) - _FADED_DB
    return moved or worse or faded


def _angles(estimate: Estimate) -> Iterator[tuple[float, float]]:
    """Each angle and its deviation, without the array's own tilt, which every cycle shares."""
    pairs = [(p.aoa_deg, p.aoa_std_deg or 0.0) for p in estimate.paths if p.aoa_deg is not None]
    aoa_deg, std_deg = np.reshape(pairs, (-1, 2)).T
    cosine = np.cos(np.radians(aoa_deg))
    shared_deg = np.min(std_deg * cosine, initial=np.inf) / cosine
    return zip(aoa_deg, np.sqrt(np.maximum(std_deg**2 - shared_deg**2, 0)), strict=True)
