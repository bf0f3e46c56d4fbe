"""In the worker: waiting for a PLL to lock."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

_POLLS, _POLL_S = 25, 0.02
_TUNINGS = 3


def locks_soon(sensor: Callable[[], Any]) -> bool:
    """Whether a lock sensor turns true in the time that a PLL may need."""
    for _ in range(_POLLS):
        if sensor().to_bool():
            return True
        time.sleep(_POLL_S)
    return False


def tuned_and_locked(tune: Callable[[], Any], names: Any, sensor: Any, channels: list[int]) -> bool:
    """A UBX now and then fails to report its lock, so a failure is tuned again."""
    for _ in range(_TUNINGS):
        tune()
        sensed = (channel for channel in channels if "lo_locked" in names(channel))
        if all(locks_soon(partial(sensor, "lo_locked", channel)) for channel in sensed):
            return True
    return False
