"""In the worker: a waveform repeated from the host, for a radio that cannot replay it."""

import threading
from typing import Any

import numpy as np

from isac.drivers.support.worker.wire import RefusedError

_BUFFER = 1 << 20
"""Samples for each call: some milliseconds, so that Python is seldom on the stream's path."""
_PATIENCE_S = 1.0
_MOST_EVENTS = 1000


class Playback:
    """``channels`` are opened together. The first gets the waveform, and any other gets zeros."""

    kind = "stream"

    def __init__(self, uhd: Any, usrp: Any, channels: list[int]) -> None:
        self._uhd, self._rows = uhd, len(channels)
        arguments = uhd.usrp.StreamArgs("sc16", "sc16")
        arguments.channels = channels
        self._streamer = usrp.get_tx_stream(arguments)
        self._thread: threading.Thread | None = None
        self._on_air, self._stopping = threading.Event(), threading.Event()

    def start(self, period: Any) -> None:
        """Repeat these words of I and Q, and return once they are on the air."""
        self._on_air.clear()
        self._stopping.clear()
        self._thread = threading.Thread(target=self._stream, args=(period,), daemon=True)
        self._thread.start()
        if not self._on_air.wait(2 * _PATIENCE_S):
            raise RefusedError("stalled")

    def stop(self) -> None:
        """Return once the device has sent its last sample."""
        thread, self._thread = self._thread, None
        if thread is None:
            return
        self._stopping.set()
        thread.join()
        metadata = self._uhd.types.TXMetadata()
        metadata.end_of_burst = True
        self._streamer.send(np.zeros((self._rows, 0), dtype=np.uint32), metadata, _PATIENCE_S)
        for _ in range(_MOST_EVENTS):
            if self.event(_PATIENCE_S) in ("burst_ack", None):
                return

    def keep_on(self, now_s: float) -> None:
        """The stream's own thread sees to that."""

    def event(self, wait_s: float = 0.0) -> str | None:
        """The oldest that the device has reported, and that has not been read."""
        if self._thread and not self._thread.is_alive():
            return "stalled"
        metadata = self._uhd.types.TXAsyncMetadata()
        arrived = self._streamer.recv_async_msg(metadata, wait_s)
        return str(metadata.event_code.name) if arrived else None

    def _stream(self, period: Any) -> None:
        repeated = np.tile(period, -(-_BUFFER // len(period)))
        buffer = np.zeros((self._rows, len(repeated)), dtype=np.uint32)
        buffer[0] = repeated
        metadata = self._uhd.types.TXMetadata()
        metadata.start_of_burst = True
        position = 0
        while not self._stopping.is_set():
            if not (sent := self._streamer.send(buffer[:, position:], metadata, _PATIENCE_S)):
                return
            position = (position + sent) % len(period)
            metadata.start_of_burst = False
            self._on_air.set()
