"""Writing beside the capture, so that the next burst never waits for the disk."""

import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from isac.drivers.support.errors import IsacError

# Past these the capture waits for the disk: it then hears less, but loses nothing that it heard.
# A kill loses only what waits here.
_MOST_WAITING_BYTES = 256 << 20
_LONGEST_WAIT_S = 0.8
_DISK_S = 120.0


class WriteQueue:
    """Carries out writes in order: in a thread of its own if it is given one, or else at once.

    After a failure it writes nothing more, and the caller's next call raises the error.
    """

    def __init__(self, thread: ThreadPoolExecutor | None = None) -> None:
        self._thread = thread
        self._waiting: deque[tuple[Future[None], int, float]] = deque()
        self._waiting_bytes = 0
        self._failed = False

    def write(self, action: Callable[[], None], size_bytes: int = 0) -> None:
        if self._thread is None:
            action()
            return
        now_s = time.monotonic()
        self._waiting.append((self._thread.submit(self._attempt, action), size_bytes, now_s))
        self._waiting_bytes += size_bytes
        while self._waiting and (
            self._waiting[0][0].done()
            or self._waiting_bytes > _MOST_WAITING_BYTES
            or self._waiting[0][2] < now_s - _LONGEST_WAIT_S
        ):
            self._finish_oldest()

    def flush(self) -> None:
        """Wait until everything is written."""
        while self._waiting:
            self._finish_oldest()

    def _finish_oldest(self) -> None:
        future, size_bytes, _ = self._waiting.popleft()
        self._waiting_bytes -= size_bytes
        try:
            future.result(_DISK_S)
        except TimeoutError:
            self._failed = True
            self._waiting.clear()
            raise IsacError(
                f"the disk took no data for {_DISK_S:g} s; record on a local disk"
            ) from None

    def _attempt(self, action: Callable[[], None]) -> None:
        try:
            if not self._failed:
                action()
        except Exception:
            self._failed = True
            raise


@contextmanager
def open_write_queue(beside: bool) -> Iterator[WriteQueue]:
    """However the block ends, what was captured in it is written first."""
    thread = ThreadPoolExecutor(max_workers=1) if beside else None
    writes = WriteQueue(thread)
    try:
        yield writes
    finally:
        try:
            writes.flush()
        finally:
            if thread:
                thread.shutdown(wait=False, cancel_futures=True)
