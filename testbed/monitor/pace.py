"""How long a piece of work will still take, judged from its progress so far."""

import time
from collections.abc import Callable

# A pace that was measured over less time than this says little.
_SHORTEST_S = 1.0


class Pace:
    """The pace is measured anew whenever the work changes or starts again."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self._work: object = None
        self._first = self._latest = 0
        self._began_s = 0.0

    def left_s(self, label: str, done: int, total: int) -> float | None:
        """Note this progress. Returns None until the pace is known."""
        if (label, total) != self._work or done < self._latest:
            self._work, self._first, self._began_s = (label, total), done, self._clock()
        self._latest, spent_s = done, self._clock() - self._began_s
        if done == self._first or spent_s < _SHORTEST_S:
            return None
        return spent_s * (total - done) / (done - self._first)

    def leave_out(self, pause_s: float) -> None:
        """Do not count this much of the time that has passed."""
        self._began_s += pause_s
