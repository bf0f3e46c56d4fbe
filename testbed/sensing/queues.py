"""When a job runs: at once while the bench waits, or beside a capture that goes on."""

import threading
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Protocol

from isac.drivers.support.errors import IsacError
from isac.testbed.formats.recording import Recording
from isac.testbed.sensing.jobs import Answer, Job, after_skipping

_START_S = 120.0
_STOP_S = 10.0


class JobQueue(Protocol):
    def submit(self, recording: Recording, time_s: float) -> None:
        """Hand over stages that end at ``time_s`` on the receiver's clock."""

    def answers(self) -> list[Answer]:
        """Those that have come since the last call, in order. Then it raises the job's error."""

    def wait(self, timeout_s: float) -> bool:
        """Until all that was submitted is done or skipped. False if the time ran out."""


class Immediate:
    """Every job runs as it is submitted, so nothing is skipped and a seed fixes the whole run."""

    def __init__(self, job: Job) -> None:
        self._job = job
        self._answers: list[Answer] = []

    def submit(self, recording: Recording, time_s: float) -> None:
        self._answers += self._job(recording)

    def answers(self) -> list[Answer]:
        answers, self._answers = self._answers, []
        return answers

    def wait(self, timeout_s: float) -> bool:
        return True


class BlockingJob(Protocol):
    """A job that is slow to start, and whose ``close`` ends a call that is under way."""

    def prepare(self) -> None: ...

    def __call__(self, recording: Recording) -> list[Answer]: ...

    def close(self) -> None: ...


class InThread:
    """A job that no other process can make, and that therefore shares this interpreter."""

    def __init__(self, make: Callable[[], Job]) -> None:
        self._make = make

    def prepare(self) -> None:
        self._job = self._make()

    def __call__(self, recording: Recording) -> list[Answer]:
        return self._job(recording)

    def close(self) -> None:
        pass


class Overlapped:
    """Submitting never waits. What is over ``patience_s`` older than the newest is skipped."""

    def __init__(self, job: BlockingJob, patience_s: float) -> None:
        self._job, self._patience_s = job, patience_s
        self._changed = threading.Condition()
        self._waiting: deque[tuple[float, Recording]] = deque()
        self._answers: list[Answer] = []
        self._skipped = 0
        self._busy, self._closed = True, False
        self._error: Exception | None = None

    @contextmanager
    def running(self) -> Iterator[None]:
        thread = threading.Thread(target=self._work, daemon=True)
        thread.start()
        try:
            yield
        finally:
            with self._changed:
                self._closed = True
                self._changed.notify_all()
            self._job.close()
            thread.join(_STOP_S)

    def wait_until_ready(self) -> None:
        if not self.wait(_START_S):
            raise IsacError(
                f"the analysis did not start in {_START_S:g} s; is the host overloaded?"
            )
        self.answers()

    def submit(self, recording: Recording, time_s: float) -> None:
        with self._changed:
            self._waiting.append((time_s, recording))
            while self._waiting[0][0] < time_s - self._patience_s:
                self._waiting.popleft()
                self._skipped += 1
            self._changed.notify_all()

    def answers(self) -> list[Answer]:
        with self._changed:
            if self._error and not self._answers:
                raise self._error
            answers, self._answers = self._answers, []
        return answers

    def wait(self, timeout_s: float) -> bool:
        with self._changed:
            return self._changed.wait_for(
                lambda: bool(self._error) or not (self._busy or self._waiting), timeout_s
            )

    def _work(self) -> None:
        try:
            self._job.prepare()
            answers: list[Answer] = []
            untold = 0
            while taken := self._exchange(answers):
                recording, skipped = taken
                answers, untold = self._job(recording), untold + skipped
                if answers and untold:
                    answers[0], untold = after_skipping(answers[0], untold), 0
        except Exception as error:
            with self._changed:
                self._error = error
                self._changed.notify_all()

    def _exchange(self, answers: list[Answer]) -> tuple[Recording, int] | None:
        """Hand in answers, and take the next stages with the count of those skipped before them."""
        with self._changed:
            self._answers += answers
            self._busy = False
            self._changed.notify_all()
            self._changed.wait_for(lambda: self._waiting or self._closed)
            if self._closed:
                return None
            self._busy, skipped, self._skipped = True, self._skipped, 0
            return self._waiting.popleft()[1], skipped
