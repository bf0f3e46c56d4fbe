"""Whether a board's counts prove that every slot of a pass ran, on a trigger that came on time."""

from collections.abc import Callable, Sequence
from itertools import accumulate

from isac.drivers.sequencer.client import Counts, Step

_COUNTER = 1 << 32
# A reading that is taken just as a trigger comes cannot tell a slot that is due from a lost one.
_READINGS = 8

_TRIGGER_ADVICE = "check the wire from the receiver's trigger pin, its level shifter and its ground"
_OFF_TIME = f"had a trigger at the wrong time; {_TRIGGER_ADVICE}, or raise array.drift_ppm"
_UNSEEN = (
    "every trigger came, but too briefly or too early for the board; "
    "lower array.clock_divider, or raise array.drift_ppm"
)


class Tally:
    """The counts that are due as ``steps`` loop. Each method takes a pass, and names its fault."""

    def __init__(self, steps: Sequence[Step], pass_triggers: int) -> None:
        loads = [0] * (1 + sum(step.triggers for step in steps))
        for trigger in accumulate(step.triggers for step in steps):
            loads[trigger] += 1
        self._lap_loads = list(accumulate(loads))  # after so many triggers
        self._pass_triggers = pass_triggers
        self._triggers = self._off_time = 0

    def pass_at_rest(self, counts: Counts) -> str | None:
        """The triggers have paused, so the counts are exact, and only its first may be off time."""
        self._triggers += self._pass_triggers
        off_time, self._off_time = counts.off_time - self._off_time, counts.off_time
        more_triggers = _wrapped(counts.triggers - self._triggers)
        more_loads = _wrapped(counts.loads - self._loads(self._triggers))
        if not (more_triggers or more_loads):
            return _OFF_TIME if off_time > 1 else None
        triggers, loads = self._pass_triggers, self._loads(self._pass_triggers)
        return (
            f"ran {loads + more_loads} of {loads} slots on {triggers + more_triggers} of "
            f"{triggers} triggers: {_miscount(triggers + more_triggers, triggers)}"
        )

    def pass_running(self, read: Callable[[], Counts]) -> str | None:
        """The triggers go on, so the slots of the latest one may still be under way."""
        self._triggers += self._pass_triggers
        for _ in range(_READINGS):
            counts = read()
            triggers = self._triggers + _wrapped(counts.triggers - self._triggers)
            if triggers < self._triggers:
                due = self._triggers
                return f"had {triggers} of {due} triggers: {_miscount(triggers, due)}"
            if counts.off_time > 1:
                return _OFF_TIME
            lacking = _wrapped(self._loads(triggers) - counts.loads)
            if lacking == 0 or 0 < lacking < self._loads(triggers) - self._loads(triggers - 1):
                return None
        return f"left slots out: {_UNSEEN}"

    def _loads(self, triggers: int) -> int:
        laps, rest = divmod(triggers, len(self._lap_loads) - 1)
        return laps * self._lap_loads[-1] + self._lap_loads[rest]


def _wrapped(difference: int) -> int:
    """Of two readings of a counter that wraps round."""
    return (difference + _COUNTER // 2) % _COUNTER - _COUNTER // 2


def _miscount(triggers: int, due: int) -> str:
    if triggers == 0:
        return f"no trigger arrived; {_TRIGGER_ADVICE}"
    if triggers < due:
        return f"a trigger was missed; {_TRIGGER_ADVICE}"
    return f"there were stray triggers; {_TRIGGER_ADVICE}" if triggers > due else _UNSEEN
