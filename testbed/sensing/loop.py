"""One cycle after another on an open bench. Nothing here can see an emulated scene."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import cache, partial
from itertools import count

import numpy as np

from isac.drivers.bench import Bench
from isac.testbed.estimator import Estimate
from isac.testbed.estimator.methods import spec_of
from isac.testbed.formats.recording import Recorder, Recording
from isac.testbed.formats.results import Result
from isac.testbed.scheduler import Aim, Schedule, Stage
from isac.testbed.scheduler.aim import search_angles
from isac.testbed.scheduler.timeline import STAGE_NAMES
from isac.testbed.scheduler.waveform import Signal
from isac.testbed.sensing.host import Host
from isac.testbed.sensing.jobs import Task
from isac.testbed.sensing.write_queue import WriteQueue
from isac.testbed.tracking.blocks import FEWEST_FRAMES

_MOVED_DEG = 2.0
_WORSE_MISFIT = 1.5
_FADED_DB = 3.0
# S-frames take the carrier offset from the latest search, and a crystal drifts as it warms.
_OLDEST_SEARCH_S = 10.0


class Loop:
    """Captures stage after stage, and aims each by the latest that the host has worked out.

    At the start, and whenever the beams go stale, there is one search, and S-frames in every cycle
    until a result has come from them. While people are tracked, every cycle has S-frames.
    """

    def __init__(
        self, bench: Bench, schedule: Schedule, recorder: Recorder, writes: WriteQueue, host: Host
    ) -> None:
        self._bench, self._schedule, self._recorder = bench, schedule, recorder
        self._writes, self._host, self._tracking = writes, host, host.tracking
        self._search, self._s_frames = cache(schedule.search), cache(schedule.s_frames)
        self._waveform = cache(schedule.waveform.samples)
        self._transmitting = ExitStack()
        self._on_air: Signal | None = None
        self._aim: Aim | None = None
        self._reference: Estimate | None = None
        # On the receiver's clock: the latest frame, the first, and when the beams went stale.
        self._now_s, self._began_s, self._stale_s = 0.0, math.inf, -math.inf
        self._searched_s = -math.inf

    def run(self, seed: int, duration_s: float) -> None:
        """Capture for so long. The last cycle's answers are left with the host."""
        rng = np.random.default_rng([seed, 1])
        with self._transmitting:
            for cycle in count():
                aim = self._angle_stage(cycle)
                self._capture(self._schedule.c_frames(self._at_tracks(aim), rng), cycle)
                if last := self._now_s - self._began_s >= duration_s:
                    self._silence()
                if self._schedule.timing == "dwell" or self._schedule.plan.s_frames < FEWEST_FRAMES:
                    self._hand_over("track", self._recorder.latest)
                self._hand_over("estimate", partial(self._recorder.cycle, cycle))
                if last:
                    return
                self._take_results()

    def _angle_stage(self, cycle: int) -> Aim:
        slots = self._schedule.timing == "slots"
        framing = slots and (self._reference is None or self._tracking)
        newly_stale = self._searched_s <= self._stale_s
        if newly_stale or (framing and self._now_s - self._searched_s > _OLDEST_SEARCH_S):
            self._capture(self._search(), cycle)
            self._searched_s = self._now_s
        if framing:
            self._capture(self._s_frames(), cycle)
            self._hand_over("track", self._recorder.latest)
        if newly_stale and not slots:
            self._aim = None
        elif newly_stale and not self._host.overlapped:
            self._silence()
            self._aim = Aim.at(self._host.estimate_now(self._recorder.cycle(cycle)))
        if self._tracking:
            self._take_results()
        self._aim = self._aim or self._strongest_direction(cycle)
        return self._aim

    def _strongest_direction(self, cycle: int) -> Aim:
        """Roughly the LoS, from the latest search."""
        self._writes.flush()
        recording = self._recorder.cycle(cycle)
        power = np.mean(np.abs(recording.read(recording.stages[0].spans)) ** 2, axis=(1, 2))
        return Aim((float(search_angles(self._schedule.bench.array)[power.argmax()]),))

    def _at_tracks(self, aim: Aim) -> Aim:
        """With the scan where the tracks will be in the middle of the coming C-frames."""
        if self._host.update is None:
            return aim
        plan = self._schedule.plan
        middle_s = self._now_s + plan.c_frames * plan.frame_interval_s / 2
        return replace(aim, scan_deg=self._host.update.predicted_aoa_deg(middle_s))

    def _take_results(self) -> None:
        for result in self._host.deliver():
            self._aim = Aim.at(result.estimate) or self._aim
            self._judge(result)

    def _judge(self, result: Result) -> None:
        """Decide whether the next cycle needs the angle stage."""
        if result.start_s < self._stale_s:
            return  # it was captured before the angle stage ran again
        latest = result.estimate
        if self._tracking:  # people are expected to move, and the scan follows them
            latest = replace(latest, paths=latest.paths[:1], misfit=None)
        self._reference = self._reference or latest
        if spec_of(result.method).needs_s_frames or is_stale(self._reference, latest):
            self._reference, self._stale_s = None, self._now_s

    def _capture(self, stage: Stage, cycle: int) -> None:
        bench, bursts = self._bench, stage.program.bursts
        weights = self._schedule.bench.array.weights(stage.program.table)
        angle_deg = bench.positioner.angle() if bench.positioner else None
        self._writes.write(partial(self._recorder.begin, stage, weights, cycle, angle_deg))
        self._transmit(stage.signal)
        rate_hz = self._schedule.bench.receiver.sample_rate_hz
        for done, capture in enumerate(bench.play(stage.program), start=1):
            kept = replace(capture, samples=capture.samples.copy())  # a driver may reuse its buffer
            self._writes.write(partial(self._recorder.append, stage, kept), kept.samples.nbytes)
            self._now_s = (capture.start + len(capture.samples)) / rate_hz
            if stage.kind != "search":
                self._began_s = min(self._began_s, capture.start / rate_hz)
            for observer in self._host.observers:
                observer.progress(STAGE_NAMES[stage.kind], done, len(bursts))

    def _hand_over(self, task: Task, stages: Callable[[], Recording]) -> None:
        """Give the host these stages, as soon as their samples are in the file."""
        now_s = self._now_s
        self._writes.write(lambda: self._host.submit(task, stages(), now_s))

    def _transmit(self, signal: Signal) -> None:
        """The transmitter stays on from stage to stage, since starting it may take long."""
        if self._on_air is None:
            self._transmitting.enter_context(self._bench.transmitting(self._waveform(signal)))
        elif self._on_air != signal:
            self._bench.transmitter.start(self._waveform(signal))
        self._on_air = signal

    def _silence(self) -> None:
        self._on_air = None
        self._transmitting.close()


def is_stale(reference: Estimate, latest: Estimate) -> bool:
    """Whether beams that suited ``reference`` no longer do: an angle moved, or the fit worsened."""
    known = [path.aoa_deg for path in reference.paths if path.aoa_deg is not None]
    if not known or not latest.paths:
        return True
    moved = any(
        min(abs(path.aoa_deg - angle) for angle in known) > _MOVED_DEG + 3 * (path.aoa_std_deg or 0)
        for path in latest.paths
        if path.aoa_deg is not None
    )
    worse = (latest.misfit or 0) > _WORSE_MISFIT * max(reference.misfit or 1, 1)
    faded = (latest.snr_db or 0) < (reference.snr_db or 0) - _FADED_DB
    return moved or worse or faded
