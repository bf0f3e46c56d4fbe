"""Keeping libiio's own lines, such as "ERROR: READ LINE: -32", off standard error.

Each stands for a failure that we report in words, and libiio 0.x has no switch for them. glibc
lets a program assign C's ``stderr`` stream. Python does not write through that stream, so unlike
a redirected file descriptor this hides nothing that Python says, in any thread.
"""

import ctypes
import os
import platform
import threading
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache


class _Stream:
    """C's ``stderr``, which leads nowhere while any thread is inside ``hidden``."""

    def __init__(self) -> None:
        libc = ctypes.CDLL(None)
        libc.fopen.restype = ctypes.c_void_p
        self._pointer = ctypes.c_void_p.in_dll(libc, "stderr")
        self._real = self._pointer.value
        self._nowhere = libc.fopen(os.devnull.encode(), b"we") or self._real
        self._users = 0
        self._lock = threading.Lock()

    @contextmanager
    def hidden(self) -> Iterator[None]:
        self._count(+1)
        try:
            yield
        finally:
            self._count(-1)

    def _count(self, step: int) -> None:
        with self._lock:
            self._users += step
            self._pointer.value = self._nowhere if self._users else self._real


@cache
def _stream() -> _Stream | None:
    return _Stream() if platform.libc_ver()[0] == "glibc" else None


def quietly() -> AbstractContextManager[None]:
    """Hide the lines during a block. With ISAC_DEBUG set, or without glibc, they show."""
    stream = _stream()
    return stream.hidden() if stream and not os.environ.get("ISAC_DEBUG") else nullcontext()
