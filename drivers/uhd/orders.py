"""In the worker: the timed commands that start bursts and send triggers. Times are in samples."""

from collections import deque
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any, NamedTuple

GRAIN = 8
"""An FPGA takes up to so many samples at a clock edge, so lengths are rounded up to that."""
_PULSE_S = 2e-6


class Order(NamedTuple):
    """A burst of ``length`` samples or, with no length, the trigger pin going to ``level``."""

    time: int
    length: int = 0
    level: int = 0


class Trigger(NamedTuple):
    bank: str
    mask: int


def rounded_up(samples: int) -> int:
    return samples + -samples % GRAIN


def orders_for(
    bursts: Iterable[tuple[int, int]], period: int | None, rate_hz: float
) -> Iterator[Order]:
    """For each start and length. Behind its own trigger, a stream command would be late."""
    pulse = max(min(round(_PULSE_S * rate_hz), (period or 0) // 2), 1)
    for start, length in bursts:
        yield Order(start, rounded_up(length))
        for time in range(start, start + length, period) if period else ():
            yield Order(time, level=1)
            yield Order(time + pulse)


class OrderQueue:
    """Keeps the device's queue fed, and never so full that a call would block.

    Args:
        room: how many orders may wait in the device.

    Attributes:
        latest: the time of the last order that was sent.
    """

    def __init__(
        self, uhd: Any, usrp: Any, streamer: Any, rate_hz: float, room: int, trigger: Trigger | None
    ) -> None:
        self.latest = 0
        self._types, self._usrp, self._streamer = uhd.types, usrp, streamer
        self._rate_hz, self._room, self._trigger = rate_hz, room, trigger
        self._unsent: Iterator[Order] = iter(())
        self._waiting: deque[int] = deque()

    def begin(self, orders: Iterable[Order]) -> None:
        self._unsent = iter(orders)
        self._waiting.clear()

    def top_up(self, heard: int) -> None:
        """Whatever was due before the latest sample that was heard has left the queue."""
        while self._waiting and self._waiting[0] < heard:
            self._waiting.popleft()
        self.send(self._room - len(self._waiting))

    def send(self, count: int) -> None:
        types = self._types
        for order in islice(self._unsent, count):
            self._waiting.append(order.time)
            self.latest, time = order.time, types.TimeSpec.from_ticks(order.time, self._rate_hz)
            if order.length:
                stream = types.StreamCMD(types.StreamMode.num_done)
                stream.num_samps, stream.stream_now, stream.time_spec = order.length, False, time
                self._streamer.issue_stream_cmd(stream)
                continue
            self._usrp.set_command_time(time)
            try:
                self._drive(order.level)
            finally:
                self._usrp.clear_command_time()

    def stop(self) -> None:
        """The device first carries out the timed writes that it holds."""
        self._drive(0)
        self._streamer.issue_stream_cmd(self._types.StreamCMD(self._types.StreamMode.stop_cont))

    def _drive(self, level: int) -> None:
        if self._trigger:
            bank, mask = self._trigger
            self._usrp.set_gpio_attr(bank, "OUT", mask * level, mask)
