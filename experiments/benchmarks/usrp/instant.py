"""A worker's session whose radio has every sample ready, so that only our own work is timed."""

from types import SimpleNamespace
from typing import Any

import numpy as np

from isac.drivers.uhd.capture import Capturer

RATE_HZ = 122.88e6


class Session:
    """It is its own USRP and streamer. Like UHD, ``recv`` copies the samples once."""

    def __init__(self, uhd: Any) -> None:
        self._types, self._next, self._end = uhd.types, 0, 0
        self._words = np.ones((2, 1 << 16), np.uint32)
        self.capture = Capturer(
            uhd, self, [0, 1], [0, 1], False, 24, None, lambda now_s: None
        ).capture

    def version(self) -> str:
        return "instant"

    def close(self) -> None:
        """There is no device to give back."""

    def get_rx_rate(self, channel: int) -> float:
        return RATE_HZ

    def get_rx_stream(self, arguments: Any) -> "Session":
        return self

    def get_time_now(self) -> Any:
        return self._types.TimeSpec.from_ticks(self._end, RATE_HZ)

    def issue_stream_cmd(self, command: Any) -> None:
        self._next = command.time_spec.to_ticks(RATE_HZ)
        self._end = self._next + command.num_samps

    def recv(self, piece: Any, metadata: Any, timeout_s: float) -> int:
        count = int(min(piece.shape[1], self._end - self._next))
        piece[:, :count] = self._words[:, :count]
        metadata.error_code = SimpleNamespace(name="none")
        metadata.time_spec = self._types.TimeSpec.from_ticks(self._next, RATE_HZ)
        self._next += count
        return count
