"""An emulated USRP's transmit path: a stream from the host, or its Replay block."""

from collections import deque
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.usrp.uhd_types import one_period
from isac.drivers.interface.array import Complex

_BUFFERED_S = 0.53e-3
"""What an X410 holds of a stream at 122.88 MS/s."""
_WORD_BYTES = 16
_PLAY_COMMANDS = 32
_SAMPLE_BYTES = 4


class Output:
    """The methods without a docstring are the Replay block's, or the streamer's.

    Attributes:
        events: what the radio has reported, and the host has yet to read.
        routed: whether the graph leads from the Replay block to the cabled output.
    """

    def __init__(self, now_s: Callable[[], float], rate_hz: Callable[[], float]) -> None:
        self.events: deque[str] = deque()
        self.routed = False
        self._now_s, self._rate_hz = now_s, rate_hz
        self._streamed: Complex | None = None
        self._played: Complex | None = None
        self._memory, self._room, self._play_bytes = b"", 0, 0
        self._ends_s: deque[float] = deque()

    def waveform(self) -> Complex | None:
        """One period of what is on the air."""
        while self._ends_s and self._ends_s[0] <= self._now_s():
            self._ends_s.popleft()
            if not self._ends_s:
                self.events.append("underflow")
        return self._played if self._ends_s and self.routed else self._streamed

    def host_blocked(self, duration_s: float) -> None:
        """The binding holds Python's lock while a call waits, so no thread feeds a stream."""
        if self._streamed is not None and duration_s > _BUFFERED_S:
            self.events.append("underflow")

    def host_gone(self) -> None:
        """A stream runs dry. The Replay block finishes the commands that it has."""
        self._streamed = None

    def start_burst(self, period: bytearray) -> None:
        self._streamed = _complex(np.frombuffer(period, dtype=np.uint32))

    def end_burst(self) -> None:
        self._streamed = None
        self.events.append("burst_ack")

    def recv_async_msg(self) -> str | None:
        self.waveform()
        return self.events.popleft() if self.events else None

    def get_word_size(self) -> int:
        return _WORD_BYTES

    def record(self, offset: int, size: int) -> None:
        self._memory, self._room = b"", _aligned(offset, size)

    def upload(self, words: bytearray) -> None:
        self._memory = (self._memory + words)[: self._room]

    def get_record_fullness(self) -> int:
        return len(self._memory)

    def config_play(self, offset: int, size: int) -> None:
        self._play_bytes = _aligned(offset, size)
        memory = self._memory.ljust(size, b"\0")[:size]
        self._played = _complex(one_period(np.frombuffer(memory, dtype=np.uint32)))

    def issue_stream_cmd(self, mode: str, num_samps: int) -> None:
        self.waveform()
        if len(self._ends_s) > _PLAY_COMMANDS:
            raise RuntimeError("[Replay] Play command queue is full")
        if num_samps * _SAMPLE_BYTES % self._play_bytes:
            raise RuntimeError("each command starts at the buffer's start, so the waveform breaks")
        duration_s = np.inf if mode == "start_cont" else num_samps / self._rate_hz()
        self._ends_s.append((self._ends_s[-1] if self._ends_s else self._now_s()) + duration_s)

    def stop(self) -> None:
        """Commands of the kind ``num_more`` mark no end, so the radio reports an underflow."""
        if self._ends_s:
            self._ends_s.clear()
            self.events.append("underflow")


def _aligned(offset: int, size: int) -> int:
    if offset % _WORD_BYTES or size % _WORD_BYTES:
        raise ValueError("Buffer size must be a multiple of word size")
    return size


def _complex(words: NDArray[np.uint32]) -> Complex:
    return words.view(np.int16).astype(float).view(complex)
