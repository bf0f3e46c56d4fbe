"""The stand-in for the module ``uhd``: what our driver uses of it, with the binding's habits."""

import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from isac.drivers.emulator.usrp import uhd_rfnoc
from isac.drivers.emulator.usrp import uhd_types as types
from isac.drivers.emulator.usrp.client import UhdLine

__version__ = "stand-in"

_SENDING_S = 0.02
"""A send blocks while the device drains. The emulated clock is not the wall's, so any wait does."""
_PACKET = 1996
_COMPARED = 4096
_RETURNS: dict[str, Callable[[Any], Any]] = {
    "get_time_now": types.TimeSpec,
    "get_tx_gain_range": lambda ends: types.MetaRange(*ends),
    **dict.fromkeys(("get_mboard_sensor", "get_rx_sensor", "get_tx_sensor"), types.SensorValue),
}


class MultiUSRP:
    """Any method that is not written here goes to the emulated device as it is."""

    def __init__(self, args: str = "") -> None:
        self._line = UhdLine.to(args)
        self._command_s: float | None = None

    def __getattr__(self, name: str) -> Any:
        return partial(self._forward, name)

    def set_command_time(self, time_spec: types.TimeSpec) -> None:
        self._command_s = time_spec.get_real_secs()

    def clear_command_time(self) -> None:
        self._command_s = None

    def set_gpio_attr(self, bank: str, attr: str, value: int, mask: int) -> None:
        self._forward("set_gpio_attr", bank, attr, value, mask, self._command_s)

    def set_rx_freq(self, tune_request: types.TuneRequest, chan: int) -> None:
        self._forward("set_rx_freq", tune_request.target_freq, chan, self._command_s)

    def set_tx_freq(self, tune_request: types.TuneRequest, chan: int) -> None:
        self._forward("set_tx_freq", tune_request.target_freq, chan)

    def get_rx_stream(self, args: types.StreamArgs) -> "RXStreamer":
        self._forward("get_rx_stream", args.cpu_format, args.channels)
        return RXStreamer(self._line, len(args.channels))

    def get_tx_stream(self, args: types.StreamArgs) -> "TXStreamer":
        self._forward("get_tx_stream", args.cpu_format, args.channels)
        return TXStreamer(self._line, args.channels)

    def _forward(self, name: str, *arguments: Any) -> Any:
        value = self._line.ask(name, *arguments)
        return _RETURNS[name](value) if name in _RETURNS else value


class RXStreamer:
    def __init__(self, line: UhdLine, channels: int) -> None:
        self._line, self._channels = line, channels

    def issue_stream_cmd(self, command: types.StreamCMD) -> None:
        start_s = None if command.stream_now else command.time_spec.get_real_secs()
        self._line.ask("issue_stream_cmd", command._mode.name, command.num_samps, start_s)

    def recv(self, np_array: Any, metadata: types.RXMetadata, timeout: float = 0.1) -> int:
        # As the binding does: an array that is not contiguous is copied, and the copy is filled.
        rows = _rows(np_array, self._channels)
        (code, lost, time_s, last), samples = self._line.call("recv", rows.shape[1], timeout)
        metadata.error_code = types.RXMetadataErrorCode[code]
        metadata.out_of_sequence, metadata.end_of_burst = lost, last
        metadata.time_spec = types.TimeSpec(time_s)
        words = np.frombuffer(samples, dtype=np.uint32).reshape(self._channels, -1)
        rows.view(np.uint32)[: self._channels, : words.shape[1]] = words
        return int(words.shape[1])


class TXStreamer:
    """The physical model carries a repeated waveform. So a burst's first buffer is taken for whole
    periods of one, and every later buffer must continue it."""

    def __init__(self, line: UhdLine, channels: list[int]) -> None:
        self._line, self._channels = line, channels
        self._period: Any = None
        self._position = 0

    def send(self, np_array: Any, metadata: types.TXMetadata, timeout: float = 0.1) -> int:
        rows = _rows(np_array, len(self._channels)).view(np.uint32)
        words = rows[self._channels.index(0)]
        if rows[np.flatnonzero(self._channels), :_COMPARED].any():
            raise RuntimeError("an output that has no cable was given a signal")
        if metadata.end_of_burst:
            self._period = None
            self._line.ask("output.end_burst")
        elif self._period is None:
            self._period, self._position = types.one_period(words), 0
            self._line.call("output.start_burst", payload=self._period)
        else:
            due = self._position + np.arange(min(len(words), _COMPARED))
            if not np.array_equal(words[:_COMPARED], self._period.take(due, mode="wrap")):
                raise RuntimeError("the samples do not continue the waveform")
            time.sleep(_SENDING_S)
        # A send may return early, after any whole number of packets.
        sent = len(words) // _PACKET * _PACKET or len(words)
        self._position = (self._position + sent) % len(self._period) if sent else 0
        return sent

    def recv_async_msg(self, async_metadata: types.TXAsyncMetadata, timeout: float = 0.1) -> bool:
        event = self._line.ask("output.recv_async_msg")
        if event:
            async_metadata.event_code = types.TXMetadataEventCode[event]
        return bool(event)


def _rows(array: Any, channels: int) -> Any:
    if (channels > 1 and array.ndim != 2) or len(array) < channels:
        raise RuntimeError("Number of channels does not match the dimensions of the data array")
    return np.atleast_2d(np.ascontiguousarray(array))


rfnoc = uhd_rfnoc
usrp = SimpleNamespace(MultiUSRP=MultiUSRP, StreamArgs=types.StreamArgs)
