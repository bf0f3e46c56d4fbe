"""The host's side of a run: estimates and tracks, their files, and who is told of them."""

import json
import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Protocol, TextIO, runtime_checkable

from isac.drivers.support import usercode
from isac.drivers.support.errors import IsacError
from isac.testbed.analysis.pipeline import analyse
from isac.testbed.estimator import Estimate, FramesError
from isac.testbed.estimator.methods import DEFAULT_METHOD
from isac.testbed.formats import tracks
from isac.testbed.formats.recording import Header, Recording
from isac.testbed.formats.recording.metadata import META_SUFFIX, STEM
from isac.testbed.formats.results import Result
from isac.testbed.sensing.jobs import Answer, Task, code_of, make_job
from isac.testbed.sensing.queues import Immediate, InThread, JobQueue, Overlapped
from isac.testbed.sensing.worker import JobProcess
from isac.testbed.tracking import Update

# An estimate stands alone, so only the newest is worth making. Tracks need every cycle, and skip
# only when they are too late to be called live.
_PATIENCE_S: dict[Task, float] = {"estimate": 0.0, "track": 5.0}
_FINISH_S = 600.0
_AIMING = ("joint", "ab2fm")
_log = logging.getLogger(__name__)


class Observer(Protocol):
    """Is told how a run goes. It must return quickly, since the next capture waits for it."""

    def progress(self, label: str, done: int, total: int) -> None: ...

    def result(self, result: Result) -> None: ...


@runtime_checkable
class TrackObserver(Protocol):
    """An observer that also wants the tracks."""

    def update(self, update: Update) -> None: ...


class Host:
    """Runs a run's jobs, and writes their answers into the file ``results`` and beside it.

    A job whose first frames do not suit it ends the run at once. No other failure of a job ends
    the capture: the job stops, and ``finish`` raises its error.

    Attributes:
        overlapped: whether the jobs run beside the capture.
        failure: of the first job that has stopped.
        result: like ``update``, the latest.
    """

    def __init__(
        self, results: Path, header: Header, observers: Sequence[Observer], overlapped: bool
    ) -> None:
        self.name, self.observers, self.overlapped = str(results.parent), observers, overlapped
        self.tracking = header.tracking is not None
        self.result: Result | None = None
        self.update: Update | None = None
        self._results, self._header = results, header
        self._empty = Recording(results.parent / (STEM + META_SUFFIX), header, (), None)
        self._latest_s = 0.0
        self._queues: dict[Task, JobQueue] = {}
        self._logs: dict[Task, TextIO] = {}
        self.failure: Exception | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        """Everything is loaded before the block begins, so that no capture waits for an import."""
        header, folder = self._header, self._results.parent
        files: dict[Task, Path] = {"estimate": self._results}
        if self.tracking:
            files["track"] = folder / tracks.TRACKS
        with ExitStack() as stack:
            started = []
            for task, file in files.items():
                self._logs[task] = stack.enter_context(file.open("x", encoding="utf-8"))
                if self.overlapped:
                    queue = Overlapped(self._job_beside(task), _PATIENCE_S[task])
                    stack.enter_context(queue.running())
                    started.append(queue)
                    self._queues[task] = queue
                else:
                    self._queues[task] = Immediate(make_job(task, header, self.name))
            for queue in started:
                queue.wait_until_ready()
            yield

    def _job_beside(self, task: Task) -> JobProcess | InThread:
        if usercode.is_local(code_of(task, self._header)):  # such as a notebook's function
            return InThread(partial(make_job, task, self._header, self.name))
        return JobProcess(task, self._empty, self.name)

    def estimate_now(self, cycle: Recording) -> Estimate:
        """One that aims the beams, and is not kept. Only our own methods see half a cycle."""
        method = self._header.plan.method
        (result,) = analyse(cycle, self.name, method if method in _AIMING else DEFAULT_METHOD)
        return result.estimate

    def submit(self, task: Task, recording: Recording, time_s: float) -> None:
        self._latest_s = time_s
        if queue := self._queues.get(task):
            with self._surviving(task):
                queue.submit(recording, time_s)

    def deliver(self) -> list[Result]:
        """Store and announce what is ready, and return the results among it."""
        answers: list[Answer] = []
        for task, queue in list(self._queues.items()):
            ready = []
            with self._surviving(task):
                ready = queue.answers()
            for answer in ready:
                self._store(answer)
            answers += ready
        # Only now, since an observer may end the run.
        for answer in answers:
            for observer in self.observers:
                if isinstance(answer, Result):
                    observer.result(answer)
                elif isinstance(observer, TrackObserver):
                    observer.update(answer)
        return [answer for answer in answers if isinstance(answer, Result)]

    def wind_up(self, timeout_s: float) -> bool:
        """Deliver what is done within this time for each job, and say whether that was all."""
        self.submit("track", self._empty, self._latest_s)  # it tells the tracker of the end
        done = [queue.wait(timeout_s) for queue in self._queues.values()]
        for _ in range(2):  # a job gives its last answers first, and then its error
            self.deliver()
        return all(done)

    def finish(self) -> Result:
        """Wait for the jobs, and return the last cycle's result."""
        in_time = self.wind_up(_FINISH_S)
        if self.failure:
            raise self.failure
        if not in_time or self.result is None:
            raise IsacError(
                f"{self.name}: the last cycle's analysis took over {_FINISH_S:g} s; "
                "the recording is complete, so try isac estimate on it"
            )
        return self.result

    @contextmanager
    def _surviving(self, task: Task) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            answered = self.update if task == "track" else self.result
            if answered is None and isinstance(error, FramesError):
                raise
            _log.warning("%s: the live %s has stopped, and the recording goes on", self.name, task)
            self.failure = self.failure or error
            del self._queues[task]

    def _store(self, answer: Answer) -> None:
        if isinstance(answer, Result):
            self.result, log, line = answer, self._logs["estimate"], answer.to_json()
        else:
            self.update, log, line = answer, self._logs["track"], tracks.to_json(answer)
        print(json.dumps(line), file=log, flush=True)
