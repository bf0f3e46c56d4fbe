"""A worker's session whose radio has every sample ready, so that only our own work is timed."""

from collections import deque
from types import SimpleNamespace
from typing import Any

import numpy as np

from isac.drivers.uhd.capture import Capturer
from isac.drivers.uhd.orders import Trigger

RATE_HZ = 122.88e6


class Session:
    """It is its own USRP and streamer. Like UHD, ``recv`` copies the samples once."""

    def __init__(self, uhd: Any) -> None:
        self._types, self._bursts = uhd.types, deque[list[int]]()
        self._words = np.ones((2, 1 << 16), np.uint32)
        pin = Trigger("GPIOA", 1)
        self.capture = Capturer(uhd, self, [0, 1], [0, 1], False, 24, pin, self.ignore).capture

    def version(self) -> str:
        return "instant"

    def close(self) -> None:
        """There is no device to give back."""

    def ignore(self, *arguments: Any) -> None:
        """Nothing hangs on the trigger pin."""

    set_command_time = clear_command_time = set_gpio_attr = ignore

    def get_rx_rate(self, channel: int) -> float:
        return RATE_HZ

    def get_rx_stream(self, arguments: Any) -> "Session":
        return self

    def get_time_now(self) -> Any:
        return self._types.TimeSpec.from_ticks(0, RATE_HZ)

    def issue_stream_cmd(self, command: Any) -> None:
        self._bursts.append([command.time_spec.to_ticks(RATE_HZ), command.num_samps])

    def recv(self, piece: Any, metadata: Any, timeout_s: float) -> int:
        metadata.error_code = SimpleNamespace(name="none" if timeout_s else "timeout")
        if not timeout_s:
            return 0
        first, left = self._bursts.popleft()
        count = int(min(piece.shape[1], left))
        piece[:, :count] = self._words[:, :count]
        metadata.time_spec = self._types.TimeSpec.from_ticks(first, RATE_HZ)
        if count < left:
            self._bursts.appendleft([first + count, left - count])
        return count
