"""What the user reads when a command fails."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager


class Interrupted(Exception):
    """Ctrl-C or a signal, carried past Typer, which would drop its notes."""

    def __init__(self, cause: KeyboardInterrupt, kept: str) -> None:
        super().__init__(f"interrupted; {kept}")
        self.status = 128 + getattr(cause, "number", 2)
        self.__notes__ = getattr(cause, "__notes__", [])


@contextmanager
def interruptible(kept: str) -> Iterator[None]:
    """If the block is interrupted, tell the user what was ``kept``."""
    try:
        yield
    except KeyboardInterrupt as cause:
        raise Interrupted(cause, kept) from None


def complain(error: Exception) -> None:
    """Print one message on standard error. With ISAC_DEBUG set, raise the error instead."""
    from isac.drivers.errors import IsacError

    if os.environ.get("ISAC_DEBUG"):
        raise error
    if isinstance(error, IsacError | Interrupted):
        message = str(error)
    elif isinstance(error, OSError):
        message = ": ".join(str(part) for part in (error.filename, error.strerror or error) if part)
    elif isinstance(error, MemoryError):
        message = "out of memory; use fewer frames, or --window"
    else:
        message = f"unexpected {type(error).__name__}: {error} (ISAC_DEBUG=1 shows where)"
    print("isac:", ". ".join([message, *getattr(error, "__notes__", ())]), file=sys.stderr)


def exit_status(error: Exception) -> int:
    return error.status if isinstance(error, Interrupted) else 1
