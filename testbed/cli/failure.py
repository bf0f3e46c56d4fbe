"""What the user reads when a command fails."""

import errno
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from isac.testbed.cli.pipes import OutputClosed

_FIXES = {
    **dict.fromkeys((errno.ENOSPC, errno.EDQUOT, errno.EFBIG), "make room, or use another disk"),
    **dict.fromkeys((errno.EACCES, errno.EROFS), "choose a folder that you may use"),
    **dict.fromkeys((errno.ENOENT, errno.ENOTDIR, errno.EEXIST), "check the path"),
}


class Interrupted(Exception):
    """Ctrl-C or a signal, carried past Typer, which would drop its notes."""

    def __init__(self, cause: KeyboardInterrupt, kept: str = "") -> None:
        super().__init__(f"interrupted; {kept}" if kept else "interrupted")
        self.status = 128 + getattr(cause, "number", 2)
        self.__notes__ = getattr(cause, "__notes__", [])


@contextmanager
def interruptible(kept: str | Callable[[], str]) -> Iterator[None]:
    """If Ctrl-C, SIGTERM or SIGHUP ends the block, clean up and say what was ``kept``."""
    from isac.drivers.support.guards import signals_as_exceptions

    try:
        with signals_as_exceptions():
            yield
    except OutputClosed:
        pass
    except KeyboardInterrupt as cause:
        raise Interrupted(cause, kept() if callable(kept) else kept) from None


def complain(error: Exception, subject: str = "") -> None:
    """Print one message on standard error. With ISAC_DEBUG set, raise the error instead.

    ``subject`` is named if the error is one that would not say where it arose.
    """
    if os.environ.get("ISAC_DEBUG"):
        raise error
    error = _unwrapped(error)
    message = ". ".join([_message(error, subject), *getattr(error, "__notes__", ())])
    print("isac:", message, file=sys.stderr)


def exit_status(error: Exception) -> int:
    error = _unwrapped(error)
    return error.status if isinstance(error, Interrupted) else 1


def _unwrapped(error: Exception) -> Exception:
    """An interrupt during an import can come out as an ImportError or a RuntimeError."""
    return Interrupted(error.__cause__) if isinstance(error.__cause__, KeyboardInterrupt) else error


def _message(error: Exception, subject: str) -> str:
    if isinstance(error, Interrupted):
        return str(error)
    from isac.drivers.support.errors import IsacError

    if isinstance(error, IsacError):
        return str(error)
    if isinstance(error, OSError):
        subject, reason = error.filename or subject, error.strerror or str(error)
        reason += f"; {_FIXES[error.errno]}" if error.errno in _FIXES else ""
    elif isinstance(error, MemoryError):
        reason = "out of memory; use fewer frames, or --window"
    else:
        reason = f"unexpected {type(error).__name__}: {error} (ISAC_DEBUG=1 shows where)"
    return f"{subject}: {reason}" if subject else reason
