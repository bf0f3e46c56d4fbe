"""What holds while a bench is open: it has one user, and every signal unwinds the stack."""

import hashlib
import os
import signal
import stat
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from types import FrameType

from filelock import FileLock, Timeout

from isac.drivers.support.errors import BenchBusyError, DeviceError


class Terminated(KeyboardInterrupt):
    """SIGTERM or SIGHUP arrived. Whatever cleans up after Ctrl-C cleans up after these too."""

    def __init__(self, number: int) -> None:
        super().__init__(signal.Signals(number).name)
        self.number = number


@contextmanager
def signals_as_exceptions() -> Iterator[None]:
    """Raise Terminated for the signals that would otherwise end the process with no clean-up."""

    def terminate(number: int, _frame: FrameType | None) -> None:
        raise Terminated(number)

    numbers = []
    if threading.current_thread() is threading.main_thread():
        fatal = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
        numbers = [number for number in fatal if signal.getsignal(number) == signal.SIG_DFL]
    for number in numbers:
        signal.signal(number, terminate)
    try:
        yield
    finally:
        for number in numbers:
            signal.signal(number, signal.SIG_DFL)


class Locks:
    """The devices that one bench holds. Several of its drivers may lock the same one."""

    def __init__(self) -> None:
        self._held: set[str] = set()
        self._stack = ExitStack()

    def take(self, identity: str, name: str | None = None) -> None:
        """Hold the device until ``close``, or raise BenchBusyError."""
        if identity not in self._held:
            self._stack.enter_context(exclusive(identity, name))
            self._held.add(identity)

    def close(self) -> None:
        self._held.clear()
        self._stack.close()


@contextmanager
def exclusive(resource: str, name: str | None = None) -> Iterator[None]:
    """Hold this machine's lock on a device, address or port. The lock dies with its process.

    ``name`` is what a refusal calls it.
    """
    digest = hashlib.sha256(resource.encode(errors="backslashreplace")).hexdigest()[:16]
    path = lock_folder() / f"isac-{digest}.lock"
    lock = FileLock(path, mode=0o666, thread_local=False)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise BenchBusyError(
            f"{name or resource} is in use by another isac run; wait for that run, or stop it"
        ) from None
    except OSError as error:
        raise DeviceError(
            f"cannot lock {name or resource}: {path}: {error.strerror}; "
            "make that file and its folder writable for all users"
        ) from None
    try:
        yield
    finally:
        lock.release()


def lock_folder() -> Path:
    """The same for every user and shell, which TMPDIR is not.

    /run/lock comes first, since systemd may give a service a /tmp of its own.
    """
    if sys.platform == "win32":
        return Path(os.environ.get("PROGRAMDATA", "C:/ProgramData"))
    shared = Path("/run/lock")
    return shared if shared.is_dir() and shared.stat().st_mode & stat.S_IWOTH else Path("/tmp")
