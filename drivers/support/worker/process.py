"""The owner's end of a worker: every call returns, or raises within its time-out."""

import logging
import os
import re
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO, Any, cast

import numpy as np

from isac.drivers.support.errors import DeviceError
from isac.drivers.support.worker import wire

_LAUNCH = Path(__file__).with_name("launch.py")
_STARTING_S = 30.0
"""A first import from a cold disk can take many seconds."""
_CLOSING_S = 5.0
"""Longer than the worker allows its own session."""
_PIPE_BYTES = 1 << 20
_QUOTED_BYTES = 200
_MOST_WARNINGS = 20
_COLOURS = re.compile(r"\x1b\[[\d;]*m")

_log = logging.getLogger(__name__)


class MissingLibraryError(DeviceError):
    """A vendor's library is not installed, or not for this Python."""


class WorkerError(DeviceError):
    """A worker hung or died. It has been ended, and with it whatever it was streaming."""


@dataclass(frozen=True)
class Library:
    """What a worker runs.

    Attributes:
        name: the library, as messages call it.
        module: the library's, or its stand-in's.
        session: our module that drives it.
        python: the interpreter; None for the one that is running.
        advice: how to install it.
        warning: a pattern whose group is a warning, in what it writes to standard error.
    """

    name: str
    module: str
    session: str
    python: str | None
    advice: str
    warning: str | None = None

    def version(self) -> str:
        """Import it in a worker, which touches no device."""
        with started(self, self.name, _STARTING_S) as worker:
            return f"{self.name} {worker.version}"


class Worker:
    """``name`` says which device it drives, for messages."""

    def __init__(self, library: Library, name: str, timeout_s: float, log: Path) -> None:
        self.name, self.timeout_s, self.version = name, timeout_s, ""
        self._library, self._log, self._logged = library, log, 0
        self._warnings: list[str] = []
        self._python = library.python or sys.executable
        self._failure: str | None = None
        try:
            # In a session of its own, Ctrl-C does not reach it before its owner has muted it.
            with log.open("wb") as errors:
                self._process = subprocess.Popen(
                    [self._python, _LAUNCH, library.session, library.module],
                    stdin=subprocess.PIPE,
                    stdout=subprocess.PIPE,
                    stderr=errors,
                    start_new_session=True,
                )
        except OSError as error:
            raise self._missing(f"that program cannot be run: {error.strerror}") from None
        self._requests = cast(IO[bytes], self._process.stdin)
        self._replies = cast(IO[bytes], self._process.stdout)
        _enlarge(self._replies)
        # An exchange that Ctrl-C interrupts runs to its end there, so the next one is in step.
        self._courier = ThreadPoolExecutor(1)

    @property
    def ended(self) -> bool:
        return self._process.poll() is not None

    def greet(self) -> None:
        try:
            self.version, _ = self.call("version", extra_s=_STARTING_S)
        except wire.RefusedError as error:
            raise self._missing(error.detail) from None

    def call(
        self, method: str, payload: Any = b"", *, extra_s: float = 0.0, **arguments: Any
    ) -> tuple[Any, np.ndarray]:
        """Call the session, and return its value and payload. Its failure is a RefusedError.

        ``extra_s`` is how long the work itself may take, beyond the time-out.
        """
        if self._failure:
            raise WorkerError(self._failure)
        wait_s = self.timeout_s + extra_s
        try:
            return self._courier.submit(self._exchange, [method, arguments], payload).result(wait_s)
        except TimeoutError:
            self._end(0)
            self._failure = (
                f"{self.name} did not answer within {wait_s:.3g} s, so its {self._library.name} "
                "worker was ended; check its cable or restart it, or raise its timeout_s"
            )
        except (EOFError, OSError, ValueError):
            self._end(_CLOSING_S)
            self._failure = (
                f"the {self._library.name} worker of {self.name} died ({self._last_words()}); "
                f"check that {self._python} is Python 3.10 or later and suits "
                f"{self._library.name}, and run again"
            )
        finally:
            self.warnings()
        raise WorkerError(self._failure)

    def warnings(self) -> list[str]:
        """The library's warnings so far. Each is logged once, when it is first seen."""
        if self._library.warning and self._log.stat().st_size > self._logged:
            written = self._written(self._logged)
            self._logged += len(written)
            text = _COLOURS.sub("", written.decode(errors="replace"))
            for found in re.findall(self._library.warning, text):
                warning = " ".join(found.split())
                if warning not in self._warnings and len(self._warnings) < _MOST_WARNINGS:
                    self._warnings.append(warning)
                    _log.warning("%s warns: %s", self._library.name, warning)
        return self._warnings

    def close(self) -> None:
        """Let the worker close its session, and end it if it does not."""
        self._failure = f"{self.name} is closed"
        self._courier.submit(self._hang_up)
        self._end(_CLOSING_S)
        self._courier.shutdown()
        self._replies.close()

    def _exchange(self, request: list[Any], payload: Any) -> tuple[Any, np.ndarray]:
        wire.write(self._requests, request, payload)
        return wire.result(self._replies, partial(np.empty, dtype=np.uint8))

    def _hang_up(self) -> None:
        with suppress(OSError):
            self._requests.close()

    def _end(self, grace_s: float) -> None:
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(grace_s)
        if not self.ended:
            if sys.platform == "win32":
                self._process.kill()
            else:  # the whole group, in case `python` is a script that starts the real one
                os.killpg(self._process.pid, signal.SIGKILL)
            self._process.wait(_CLOSING_S)

    def _last_words(self) -> str:
        status = self._process.returncode
        cause = signal.strsignal(-status) if status < 0 else f"exit status {status}"
        end = self._written(max(self._log.stat().st_size - _QUOTED_BYTES, 0))
        lines = end.decode(errors="replace").strip().splitlines()
        return ": ".join([str(cause), *lines[-1:]])

    def _written(self, start: int) -> bytes:
        with self._log.open("rb") as log:
            log.seek(start)
            return log.read()

    def _missing(self, reason: str) -> MissingLibraryError:
        library = self._library
        return MissingLibraryError(
            f"{library.name} cannot be used under {self._python} ({reason}); {library.advice}"
        )


@contextmanager
def started(library: Library, name: str, timeout_s: float) -> Iterator[Worker]:
    """A worker that has imported its library."""
    with (
        tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder,
        closing(Worker(library, name, timeout_s, Path(folder, "log"))) as worker,
    ):
        worker.greet()
        yield worker


def _enlarge(pipe: IO[bytes]) -> None:
    """Samples then cross with fewer switches between the processes. A refusal costs only speed."""
    if sys.platform == "linux":
        import fcntl

        with suppress(OSError):
            fcntl.fcntl(pipe, fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
