"""Tying the receiver's clock to UTC, from the times at which its samples reach the host."""

import math
from datetime import UTC, datetime
from time import time

# The most by which the receiver's clock may run slow against the host's.
_DRIFT = 100e-6


class Epoch:
    """The UTC at which the receiver's clock read zero.

    Samples can only arrive late, so the earliest epoch that any burst implies is the best one. It
    may creep later as fast as the clocks can drift apart. An emulator's clock that ``waits`` for
    the host is tied once.
    """

    def __init__(self, waits: bool) -> None:
        self._waits, self._posix_s, self._clock_s = waits, math.inf, 0.0

    def arrived(self, clock_s: float) -> None:
        """Note that the sample of this time, on the receiver's clock, is with the host by now."""
        if not self._waits or math.isinf(self._posix_s):
            crept_s = self._posix_s + _DRIFT * (clock_s - self._clock_s)
            self._posix_s, self._clock_s = min(crept_s, time() - clock_s), clock_s

    @property
    def utc(self) -> datetime:
        return datetime.fromtimestamp(self._posix_s, UTC)
