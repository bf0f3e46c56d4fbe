"""A job in a process of its own, so that it never holds the lock of the capturing interpreter.

The two exchange lines of JSON. The worker reads the samples from the recording's data file.
"""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from isac.drivers.support.errors import IsacError
from isac.drivers.support.usercode import UserCodeError
from isac.testbed.estimator import FramesError
from isac.testbed.formats import tracks
from isac.testbed.formats.recording import Header, RecordedStage, Recording
from isac.testbed.formats.recording.metadata import BurstRecord, StageRecord
from isac.testbed.formats.results import Result
from isac.testbed.sensing.jobs import Answer, Task, make_job
from isac.testbed.tracking import Update

_STAGES = TypeAdapter(
    list[tuple[StageRecord, list[BurstRecord], datetime | None, tuple[tuple[int, int], ...]]]
)
# Where the two share a core, the capture comes first.
_NICENESS = 10
_EXIT_S = 10.0
_MOST_TRIES = 3
_RESTARTED = "the live tracker was started again, so people have new ids; isac track keeps them"


class _DiedError(IsacError):
    """A job's process has ended, as one does that the system kills for its memory."""


class JobProcess:
    """Starts the process, and again if it dies. A call blocks until its answer or ``close``."""

    def __init__(self, task: Task, run: Recording, name: str) -> None:
        self._task, self._name = task, name
        self._setup = [task, str(run.path.absolute()), name, run.header.model_dump_json()]
        self._changing, self._closed = threading.Lock(), False
        self._last_id = self._id_offset = 0
        self._restarted = False
        self._process = _start()

    def prepare(self) -> None:
        self._ask(json.dumps(self._setup).encode())

    def __call__(self, recording: Recording) -> list[Answer]:
        stages = [(s.record, list(s.bursts), s.epoch, s.frames) for s in recording.stages]
        request = _STAGES.dump_json(stages)
        for _ in range(_MOST_TRIES - 1):
            with suppress(_DiedError):
                return self._answers(request)
            with suppress(_DiedError):
                self._restart()
        return self._answers(request)

    def close(self) -> None:
        with self._changing:
            self._closed = True
            _end(self._process)

    def _restart(self) -> None:
        with self._changing:
            if self._closed:
                return
            _end(self._process)
            self._process = _start()
        self._id_offset, self._restarted = self._last_id + 1, True
        self.prepare()

    def _answers(self, request: bytes) -> list[Answer]:
        answers = map(_decoded, self._ask(request))
        return [each if isinstance(each, Result) else self._continued(each) for each in answers]

    def _continued(self, update: Update) -> Update:
        """No id is given out twice, although a new tracker counts from the start."""
        people = tuple(replace(each, id=each.id + self._id_offset) for each in update.tracks)
        self._last_id = max([self._last_id, *(each.id for each in people)])
        warnings, self._restarted = (_RESTARTED,) * self._restarted + update.warnings, False
        return replace(update, tracks=people, warnings=warnings)

    def _ask(self, line: bytes) -> list[dict[str, Any]]:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        try:
            requests.write(line + b"\n")
            requests.flush()
            reply = json.loads(replies.readline())
        except (OSError, ValueError):
            raise _DiedError(self._failed("its process ended")) from None
        if "unsuitable" in reply:
            raise FramesError(reply["unsuitable"])
        if "traceback" in reply:
            raise UserCodeError(reply["traceback"])
        if "failure" in reply:
            raise IsacError(self._failed(reply["failure"]))
        return list(reply["answers"])

    def _failed(self, why: str) -> str:
        return (
            f"{self._name}: the live {self._task} failed ({why}); "
            f"what was captured is kept, so try isac {self._task} on it"
        )


def _start() -> "subprocess.Popen[bytes]":
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))},
        # Ctrl-C is for the run, which then ends its workers. In a session of its own, Linux
        # would give the worker a fair share of the cores whatever its niceness.
        process_group=0,
    )


def _end(process: "subprocess.Popen[bytes]") -> None:
    """It holds nothing that is worth a clean exit."""
    process.kill()
    process.wait(_EXIT_S)
    for pipe in filter(None, (process.stdin, process.stdout)):
        with suppress(OSError):
            pipe.close()


def serve() -> None:
    """The worker's side. It ends when the run closes the pipe, or dies."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies, sys.stdout = sys.stdout, sys.stderr
    task, path, name, stored = json.loads(sys.stdin.buffer.readline() or sys.exit())
    header = Header.model_validate_json(stored)
    job = make_job(task, header, name)
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    reply: dict[str, Any] = {"answers": []}
    with suppress(BrokenPipeError):
        while True:
            print(json.dumps(reply), file=replies, flush=True)
            if not (line := sys.stdin.buffer.readline()).endswith(b"\n"):
                return
            stages = tuple(RecordedStage(*stage) for stage in _STAGES.validate_json(line))
            try:
                answers = job(Recording(Path(path), header, stages, "complete"))
                reply = {"answers": [_encoded(answer) for answer in answers]}
            except FramesError as error:
                reply = {"unsuitable": str(error)}
            except UserCodeError as error:
                reply = {"traceback": str(error)}
            except Exception as error:
                reply = {"failure": f"{type(error).__name__}: {error}"}


def _encoded(answer: Answer) -> dict[str, Any]:
    if not isinstance(answer, Result):
        return {"update": tracks.to_json(answer)}
    points = answer.link.points if answer.link else np.zeros(0)
    return {"result": answer.to_json(), "points": [points.real.tolist(), points.imag.tolist()]}


def _decoded(stored: dict[str, Any]) -> Answer:
    if "update" in stored:
        return tracks.from_json(stored["update"])
    result, (real, imaginary) = Result.from_json(stored["result"]), np.array(stored["points"])
    return replace(result, link=result.link and replace(result.link, points=real + 1j * imaginary))
