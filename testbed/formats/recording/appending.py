"""Files that grow during a run, and reach the disk within a second without holding the run up."""

import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from isac.drivers.support.storage import write_all

_SYNC_GAP_S = 0.5
_SYNC_S = 120.0


class AppendedFile:
    """A new file with no buffer, so that a kill loses nothing that was added to it."""

    def __init__(self, path: Path) -> None:
        self.path, self.size = path, 0
        self._file = path.open("xb", buffering=0)
        self._sync_error: OSError | None = None

    def add(self, data: bytes | memoryview) -> None:
        if self._sync_error:
            raise self._sync_error
        write_all(self._file, data)
        self.size += memoryview(data).nbytes

    def cut(self, size: int) -> None:
        self._file.truncate(size)
        self.size = self._file.seek(size)

    def sync(self) -> None:
        try:
            os.fsync(self._file.fileno())
        except OSError as error:
            self._sync_error = error  # the system tells of a failed write only once
        if self._sync_error:
            raise self._sync_error

    def close(self) -> None:
        self._file.close()


@contextmanager
def syncing(files: Sequence[AppendedFile]) -> Iterator[None]:
    """Guard against a power cut. A failure is raised when the file is next used."""
    stop = threading.Event()

    def keep_syncing() -> None:
        try:
            while not stop.wait(_SYNC_GAP_S):
                for file in files:
                    file.sync()
        except OSError:
            return

    thread = threading.Thread(target=keep_syncing, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(_SYNC_S)
