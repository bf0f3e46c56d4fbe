"""What every kind of run does with a stage: transmit, record, and hand it to the host."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache, partial

import numpy as np

from isac.drivers.bench import Bench
from isac.drivers.interface.protocols import Capture
from isac.drivers.support.errors import DeviceError
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.formats.recording import Recorder, Recording
from isac.testbed.scheduler import Aim, Schedule, Stage
from isac.testbed.scheduler.aim import search_angles
from isac.testbed.scheduler.timeline import STAGE_NAMES
from isac.testbed.scheduler.waveform import Signal
from isac.testbed.scheduler.waveforms import OnAir
from isac.testbed.sensing.host import Host
from isac.testbed.sensing.jobs import Task
from isac.testbed.sensing.write_queue import WriteQueue

# Of a chain's power over a search: 1 dB. Two working elements give far more, in any room.
_LEAST_SWING = 1.26


class Capturer:
    """An open bench and its recording. Nothing here can see an emulated scene.

    Attributes:
        now_s: the end of the latest burst, on the receiver's clock.
    """

    def __init__(
        self, bench: Bench, schedule: Schedule, recorder: Recorder, writes: WriteQueue, host: Host
    ) -> None:
        self.bench, self.schedule, self.host = bench, schedule, host
        self._recorder, self._writes = recorder, writes
        waveform: OnAir = schedule.waveform
        self._waveform = cache(waveform.samples)
        self._transmitting = ExitStack()
        self._on_air: Signal | None = None
        self._angle_deg: float | None = None
        self._untracked = False
        self.now_s, self._began_s, self._duration_s = 0.0, math.inf, 0.0

    @contextmanager
    def lasting(self, duration_s: float) -> Iterator[None]:
        """For a run of so many seconds. However the block ends, the transmitter goes off."""
        self._duration_s = duration_s
        try:
            with self._transmitting:
                yield
        except KeyboardInterrupt:
            self.track()  # so that the live tracks end where the recording does
            raise

    @property
    def over(self) -> bool:
        """Whether the run's time has passed, counted from its first frame."""
        return self.now_s - self._began_s >= self._duration_s

    def play(self, stage: Stage, cycle: int) -> None:
        """Capture and record the stage once."""
        self.prepare(stage)
        self._begin(stage, cycle)
        for done, capture in enumerate(self.bench.play(stage.program), start=1):
            kept = replace(capture, samples=capture.samples.copy())  # a driver may reuse its buffer
            self._append(stage, [kept], done)

    def prepare(self, stage: Stage) -> None:
        """Read the turntable, and put the stage's signal on the air if it is not there yet."""
        positioner = self.bench.positioner
        self._angle_deg = positioner.angle() if positioner else None
        if self._on_air is None:
            self._transmitting.enter_context(self.bench.transmitting(self._waveform(stage.signal)))
        elif self._on_air != stage.signal:
            self.bench.transmitter.start(self._waveform(stage.signal))
        self._on_air = stage.signal

    def record(self, stage: Stage, cycle: int, captures: Sequence[Capture]) -> None:
        """Record one pass through a stage that was prepared."""
        self._begin(stage, cycle)
        self._append(stage, captures, len(captures))

    def silence(self) -> None:
        self._on_air = None
        self._transmitting.close()

    def written(self, cycle: int) -> Recording:
        """The cycle so far, once it is in the file."""
        self._writes.flush()
        return self._recorder.cycle(cycle)

    def search(self, stage: Stage, cycle: int, period: int) -> Aim:
        """Play a search, and return roughly the LoS. The pilot repeats after ``period`` samples."""
        self.play(stage, cycle)
        recording = self.written(cycle)
        samples = recording.read(recording.stages[0].spans)
        power = np.mean(np.abs(samples) ** 2, axis=2)
        clipped = any(burst.clipped for burst in recording.stages[0].bursts)
        if stage.signal == "pilot" and not clipped:
            _check_steering(samples, power, period)
        angles_deg = search_angles(self.schedule.bench.array)
        return Aim((float(angles_deg[power.sum(axis=1).argmax()]),))

    def track(self) -> None:
        """Give the tracker the latest stage, once, if the run follows people."""
        untracked, self._untracked = self._untracked, False
        if untracked:
            self._hand_over("track", self._recorder.latest)

    def estimate(self, cycle: int) -> None:
        self._hand_over("estimate", partial(self._recorder.cycle, cycle))

    def _hand_over(self, task: Task, stages: Callable[[], Recording]) -> None:
        """Give the host these stages, as soon as their samples are in the file."""
        now_s = self.now_s
        self._writes.write(lambda: self.host.submit(task, stages(), now_s))

    def _begin(self, stage: Stage, cycle: int) -> None:
        weights = self.schedule.bench.array.weights(stage.program.table)
        self._writes.write(partial(self._recorder.begin, stage, weights, cycle, self._angle_deg))

    def _append(self, stage: Stage, captures: Sequence[Capture], done: int) -> None:
        def append() -> None:
            for capture in captures:
                self._recorder.append(stage, capture)

        self._writes.write(append, sum(capture.samples.nbytes for capture in captures))
        rate_hz = self.schedule.bench.receiver.sample_rate_hz
        self.now_s = (captures[-1].start + len(captures[-1].samples)) / rate_hz
        if stage.kind != "search":
            self._untracked = True
            self._began_s = min(self._began_s, captures[0].start / rate_hz)
        progress = (STAGE_NAMES[stage.kind], done, len(stage.program.bursts))
        if 0 < self._duration_s < math.inf:
            done_s = min(max(self.now_s - self._began_s, 0.0), self._duration_s)
            progress = ("Recorded ms", round(1e3 * done_s), round(1e3 * self._duration_s))
        for observer in self.host.observers:
            observer.progress(*progress)


def _check_steering(samples: Complex, power: Real, period: int) -> None:
    """Some arrays cannot be read back, so only the samples show that their control is cut."""
    repeating = np.abs(np.mean(samples[..., period:] * samples[..., :-period].conj(), axis=2))
    heard = (repeating > power / 2).all(axis=0)  # the pilot is above the noise in every beam
    if (heard & (power.max(axis=0) < _LEAST_SWING * power.min(axis=0))).any():
        raise DeviceError(
            "the array does not follow its beams: a chain hears the source equally well in every "
            "direction; check the array's control cable, and run isac doctor"
        )
