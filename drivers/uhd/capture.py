"""In the worker: reading timed bursts. Times are in samples.

UHD's binding holds Python's lock in every call but ``send`` and ``recv``. So once the first order
is out, no other call here waits for the device: that would starve a transmitter's stream.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Any

import numpy as np

from isac.drivers.support.worker.wire import RefusedError
from isac.drivers.uhd.orders import GRAIN, Order, OrderQueue, Trigger, orders_for, rounded_up

Bursts = Sequence[Sequence[int]]
"""Each burst's offset from the first, and its length."""

_PIECE = 1 << 16
_PERIODS_IN_PIECE = 2
"""Triggers are queued between reads, so a read must end before the queue runs dry."""
_MARKER_S = 1e-3
"""From the marker to the first trigger. A sample needs less to reach the host."""
_QUIET_S = 0.02
"""UHD tells of a late command only when a read has timed out, so reads are short."""
_PATIENT_READS = 25
_MOST_STALE_READS = 4096
_Q_BITS = np.uint32(0xFFFF0000)


class Capturer:
    """
    Args:
        inputs: the stream's channel for chain 0 and for chain 1.
        queued: how many commands may wait in the device.
        tell_time: is given the device's time in seconds, whenever that is learnt.
    """

    def __init__(
        self,
        uhd: Any,
        usrp: Any,
        channels: list[int],
        inputs: list[int],
        inverted: bool,
        queued: int,
        trigger: Trigger | None,
        tell_time: Callable[[float], None],
    ) -> None:
        self._usrp, self._inputs, self._inverted, self._tell_time = (
            usrp,
            inputs,
            inverted,
            tell_time,
        )
        self._rate_hz = usrp.get_rx_rate(channels[0])
        arguments = uhd.usrp.StreamArgs("sc16", "sc16")
        arguments.channels = channels
        self._streamer = usrp.get_rx_stream(arguments)
        self._metadata = uhd.types.RXMetadata()
        self._orders = OrderQueue(uhd, usrp, self._streamer, self._rate_hz, queued, trigger)
        self._first = self._heard = self._piece = 0

    def capture(
        self, bursts: Bursts, period: int | None, earliest: int, lead_s: float
    ) -> tuple[list[int], Any]:
        self.begin(bursts, period, lambda soonest: max(earliest, soonest), lead_s)
        return self.read(bursts)

    def begin(
        self,
        bursts: Iterable[Sequence[int]],
        period: int | None,
        choose: Callable[[int], int],
        lead_s: float,
    ) -> None:
        """Start to order these bursts, which may have no end. ``period`` is the triggers'.

        ``choose`` gives the first one's start, from the soonest that is possible.
        """
        self._hear(self._usrp.get_time_now().to_ticks(self._rate_hz))
        margin = rounded_up(round(_MARKER_S * self._rate_hz)) if period else 0
        soonest = rounded_up(self._heard + round(lead_s * self._rate_hz)) + margin
        self._first = first = choose(soonest)
        self._piece = min(_PIECE, _PERIODS_IN_PIECE * (period or _PIECE))
        timed = ((first + offset, length) for offset, length in bursts)
        marker = [Order(first - margin, GRAIN)] if period else []
        self._orders.begin(chain(marker, orders_for(timed, period, self._rate_hz)))
        if marker:
            self._check_first_trigger(marker[0])

    def read(self, bursts: Bursts) -> tuple[list[int], Any]:
        """Each burst's time stamp, and all samples as ``(n, 2)`` words of I and Q."""
        samples = np.empty((sum(length for _, length in bursts), 2), dtype=np.uint32)
        stamps, filled = [], 0
        for offset, length in bursts:
            stamps.append(self._read(samples[filled : filled + length], self._first + offset))
            filled += length
        return stamps, samples

    def abandon(self) -> list[str]:
        """Leave nothing behind for the next capture. Returns the errors that UHD still held."""
        self._orders.stop()
        piece, codes = np.empty((2, _PIECE), dtype=np.uint32), list[str]()
        # One time-out may be left over from a read that it cut short.
        while codes[-2:] != ["timeout"] * 2 and len(codes) < _MOST_STALE_READS:
            codes.append(self._receive(piece, self._wait_s(self._orders.latest))[1])
        return [code for code in codes if code not in ("none", "timeout")]

    def _check_first_trigger(self, marker: Order) -> None:
        """A late write runs at once, with no error, so a short burst goes ahead as a marker.

        If that has not arrived when the first trigger has been ordered, the trigger is on time.
        The sequencer checks the intervals between triggers, which vouches for the others.
        """
        self._orders.send(3)
        piece = np.empty((2, marker.length), dtype=np.uint32)
        if (code := self._receive(piece, 0.0)[1]) != "timeout":
            self.abandon()
            raise RefusedError("late_trigger" if code == "none" else code)
        self._read(piece.T, marker.time)

    def _read(self, samples: Any, start: int) -> int:
        """Samples are counted, since UHD sets ``end_of_burst`` on every part of a last packet."""
        stamp = count = timeouts = 0
        while left := rounded_up(len(samples)) - count:
            self._orders.top_up(self._heard)
            # recv would fill a copy of a slice without a word, so it gets a whole array each time.
            piece = np.empty((2, min(left, self._piece)), dtype=np.uint32)
            got, code = self._receive(piece, self._wait_s(start))
            if code == "timeout" and (timeouts := timeouts + 1) < _PATIENT_READS:
                continue
            if code != "none":
                self.abandon()
                raise RefusedError(code)
            time = self._metadata.time_spec.to_ticks(self._rate_hz)
            stamp = stamp if count else time
            if time != stamp + count or abs(stamp - start) >= GRAIN:
                # Samples are missing. UHD says why only after those that follow have been read.
                raise RefusedError(next(iter(self.abandon()), "out_of_sequence"))
            self._keep(piece[:, :got], samples[count : count + got])
            count += got
            self._hear(stamp + count)
        return stamp

    def _receive(self, piece: Any, wait_s: float) -> tuple[int, str]:
        metadata = self._metadata
        got = self._streamer.recv(piece, metadata, wait_s)
        code = metadata.error_code.name
        return got, "out_of_sequence" if code == "overflow" and metadata.out_of_sequence else code

    def _keep(self, piece: Any, samples: Any) -> None:
        if self._inverted:
            piece ^= _Q_BITS  # Q becomes -1 - Q, which takes each rail to the other
        for number, channel in enumerate(self._inputs):
            samples[:, number] = piece[channel, : len(samples)]

    def _wait_s(self, time: int) -> float:
        return float(max(time - self._heard, 0) / self._rate_hz + _QUIET_S)

    def _hear(self, time: int) -> None:
        self._heard = time
        self._tell_time(time / self._rate_hz)
