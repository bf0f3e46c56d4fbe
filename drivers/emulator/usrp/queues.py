"""When things happen in a USRP: its command queue, its timed bursts and its link to the host.

The clock is the emulator's virtual one. Each call of the host costs a set time, so a driver that
keeps up here does so whatever else the machine is doing.
"""

from collections import deque
from collections.abc import Callable, Collection
from dataclasses import dataclass

import numpy as np

from isac.drivers.emulator.iio.medium import Medium
from isac.drivers.emulator.usrp.faults import UsrpFault

PACKET = 1996

_QUEUE_WORDS = 512
_PLAIN_WRITE_WORDS, _TIMED_WRITE_WORDS = 4, 6
_WRITES_IN_STREAM_COMMAND = 10
_STREAM_COMMANDS = 32
_IN_DEVICE, _IN_HOST = 1 << 15, 1 << 20
"""The samples that each end of the link can buffer."""
_WRITE_S, _CALL_S, _LATENCY_S = 5e-6, 15e-6, 50e-6
_STALL_S = 0.05
_TEN_GIGABIT_HZ, _ONE_GIGABIT_HZ = 150e6, 15e6
_SHARE_CUT_SHORT = 0.1
_ERRORS = {
    UsrpFault.BROKEN_CHAIN: "broken_chain",
    UsrpFault.MISALIGNED: "alignment",
    UsrpFault.BAD_PACKET: "bad_packet",
}


@dataclass
class _Pending:
    """What is left of a burst, in samples."""

    first: int
    end: int
    late: bool
    last_packet: int


@dataclass(frozen=True)
class Delivery:
    """What one ``recv`` gets: UHD's error code, or else ``count`` samples from ``first`` on.

    ``last`` is ``end_of_burst``, which UHD sets on every fragment of a burst's last packet.
    """

    code: str = "none"
    out_of_sequence: bool = False
    first: int = 0
    count: int = 0
    last: bool = False


class Queues:
    """``blocked`` is told how long each call, other than ``recv``, has kept the host waiting."""

    def __init__(
        self,
        medium: Medium,
        faults: Collection[UsrpFault],
        rng: np.random.Generator,
        blocked: Callable[[float], None],
    ) -> None:
        self._medium, self._faults, self._rng, self._blocked = medium, faults, rng, blocked
        self._was_late = self._overran = False
        self._commands: deque[tuple[float, int]] = deque()
        self._bursts: deque[_Pending] = deque()
        self._executed_s = self._link_free_s = 0.0

    @property
    def now_s(self) -> float:
        return self._medium.time_s

    @property
    def busy(self) -> bool:
        return bool(self._bursts)

    def write(self, at_s: float | None = None, writes: int = 1) -> float:
        """Queue register writes, and return when they run: in order, and at once if late."""
        words = writes * (_PLAIN_WRITE_WORDS if at_s is None else _TIMED_WRITE_WORDS)
        self._medium.wait(_CALL_S + writes * _WRITE_S)
        # A full queue blocks the host.
        called_s = self.now_s
        while self._commands and (
            self._commands[0][0] <= self.now_s
            or sum(queued for _, queued in self._commands) + words > _QUEUE_WORDS
        ):
            self._wait_until(self._commands.popleft()[0])
        self._blocked(self.now_s - called_s)
        self._executed_s = max(self._executed_s, self.now_s + _LATENCY_S, at_s or 0.0)
        self._commands.append((self._executed_s, words))
        return self._executed_s

    def read_clock(self) -> float:
        """A read waits in the same queue as the writes.

        With none ahead of it, it takes no time here, so that a seeded run does not depend on how
        often an idle host looks at the clock.
        """
        self._blocked(self._executed_s - self.now_s)
        self._wait_until(self._executed_s)
        return self.now_s

    def stall(self) -> None:
        """The host attends to something else."""
        self._medium.wait(_STALL_S)

    def request(self, first: int, length: int, rate_hz: float) -> None:
        if UsrpFault.SLOW_HOST in self._faults:
            self.stall()
        arrival = self.write(writes=_WRITES_IN_STREAM_COMMAND) * rate_hz
        # The radio drops a command that it has no room for, without a word.
        if sum(burst.end > arrival for burst in self._bursts) < _STREAM_COMMANDS:
            busy_until = max([arrival, *(burst.end for burst in self._bursts)])
            last_packet = first + (length - 1) // PACKET * PACKET
            self._bursts.append(_Pending(first, first + length, first < busy_until, last_packet))

    def stop(self) -> None:
        self.write()
        self._bursts.clear()

    def deliver(self, room: int, timeout_s: float, rate_hz: float) -> Delivery:
        self._medium.wait(_CALL_S)
        if self._overran:
            self._overran = False
            self._bursts.clear()
            return Delivery("overflow")
        # The radio skips a late command. UHD tells of it only when a read has timed out.
        while self._bursts and self._bursts[0].late:
            self._was_late = self._bursts.popleft().late
        burst = self._bursts[0] if self._bursts else None
        deaf = UsrpFault.NO_SAMPLES in self._faults
        if burst is None or deaf or burst.first / rate_hz > self.now_s + timeout_s:
            self._medium.wait(timeout_s)
            was_late, self._was_late = self._was_late, False
            return Delivery("late" if was_late else "timeout")
        produced = self.now_s * rate_hz
        backlog = sum(max(min(each.end, produced) - each.first, 0) for each in self._bursts)
        count = min(room, burst.end - burst.first)
        if count > PACKET and self._rng.random() < _SHARE_CUT_SHORT:
            count = PACKET * int(self._rng.integers(1, count // PACKET + 1))
        link_hz = _ONE_GIGABIT_HZ if UsrpFault.SLOW_LINK in self._faults else _TEN_GIGABIT_HZ
        begun_s = max(self._link_free_s, burst.first / rate_hz)
        self._link_free_s = max(begun_s + count / link_hz, (burst.first + count) / rate_hz)
        fullest_s = min(burst.end / rate_hz, self._link_free_s)
        unsent = fullest_s * rate_hz - burst.first - max(fullest_s - begun_s, 0) * link_hz
        if failure := self._failure():
            self._bursts.popleft()
            return failure
        self._wait_until(self._link_free_s + _LATENCY_S)
        if unsent > _IN_DEVICE or backlog > _IN_HOST:
            # The radio ends the burst early, and the error comes with a later read.
            self._overran = True
            return Delivery(first=burst.first, count=min(count - 1, PACKET), last=True)
        first, burst.first = burst.first, burst.first + count
        if burst.first == burst.end:
            self._bursts.popleft()
        return Delivery(first=first, count=count, last=burst.first > burst.last_packet)

    def _failure(self) -> Delivery | None:
        if UsrpFault.PACKET_LOSS in self._faults:
            return Delivery("overflow", out_of_sequence=True)
        return next((Delivery(_ERRORS[fault]) for fault in _ERRORS if fault in self._faults), None)

    def _wait_until(self, time_s: float) -> None:
        self._medium.wait(max(time_s - self.now_s, 0.0))
