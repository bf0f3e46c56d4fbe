"""The stand-in for ``uhd.types``. Like the binding's, its classes take no new attributes."""

import math
from dataclasses import dataclass, field
from enum import Enum
from typing import Any

import numpy as np

StreamMode = Enum("StreamMode", "start_cont stop_cont num_done num_more")
RXMetadataErrorCode = Enum(
    "RXMetadataErrorCode", "none timeout late broken_chain overflow alignment bad_packet"
)
TXMetadataEventCode = Enum(
    "TXMetadataEventCode",
    "burst_ack underflow seq_error time_error underflow_in_packet seq_error_in_packet user_payload",
)


@dataclass(frozen=True)
class TimeSpec:
    """One float is exact to a sample for over a month, which an emulated clock never reaches."""

    _seconds: float = 0.0

    @staticmethod
    def from_ticks(ticks: int, rate_hz: float) -> "TimeSpec":
        return TimeSpec(ticks / rate_hz)

    def to_ticks(self, rate_hz: float) -> int:
        return math.floor(self._seconds * rate_hz + 0.5)

    def get_real_secs(self) -> float:
        return self._seconds


@dataclass(slots=True)
class StreamCMD:
    _mode: StreamMode
    num_samps: int = 0
    stream_now: bool = True
    time_spec: TimeSpec = TimeSpec()


@dataclass(slots=True)
class RXMetadata:
    error_code: RXMetadataErrorCode = RXMetadataErrorCode.none
    out_of_sequence: bool = False
    end_of_burst: bool = False
    time_spec: TimeSpec = TimeSpec()


@dataclass(slots=True)
class TXMetadata:
    start_of_burst: bool = False
    end_of_burst: bool = False


@dataclass(slots=True)
class TXAsyncMetadata:
    event_code: TXMetadataEventCode = TXMetadataEventCode.burst_ack


@dataclass(slots=True)
class TuneRequest:
    target_freq: float


@dataclass(frozen=True)
class SensorValue:
    _true: bool

    def to_bool(self) -> bool:
        return self._true


@dataclass(frozen=True)
class MetaRange:
    _start: float
    _stop: float
    _step: float

    def start(self) -> float:
        return self._start

    def stop(self) -> float:
        return self._stop

    def clip(self, value: float, clip_step: bool) -> float:
        value = min(max(value, self._start), self._stop)
        return round(value / self._step) * self._step if clip_step else value


@dataclass(slots=True)
class StreamArgs:
    cpu_format: str
    otw_format: str
    channels: list[int] = field(default_factory=list)


def one_period(words: Any) -> Any:
    """The shortest start that, repeated, makes up the buffer. The physical model carries that."""
    for length in np.flatnonzero(words[1 : len(words) // 2 + 1] == words[0]) + 1:
        if len(words) % length == 0 and np.array_equal(words[length:], words[:-length]):
            return words[:length].copy()
    return words.copy()
