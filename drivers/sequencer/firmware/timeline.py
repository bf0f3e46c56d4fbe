"""A burst's slots, kept as the words that the PIO program reads."""

# ruff: noqa: TID251  (on the board, this package is not under isac)
from array import array

from .framing import RefusalError
from .pio import CYCLE_NS, busy_cycles

MOST_SLOTS = 4096
MOST_TRIGGERS = 255  # between two slots
LATEST_NS = 130_000_000  # after a trigger


class Timeline:
    """The slots run in a loop: after the last, the first waits for its trigger again.

    The memory is taken once, at power-up, so that a long run cannot fail for want of it.

    Attributes:
        divider: system clock cycles in one cycle of the program.
    """

    def __init__(self) -> None:
        self._stream = array("I", range(1 + 2 * MOST_SLOTS))
        self.clear(1, 0, 1)

    def clear(self, bits: int, clocks: int, divider: int) -> None:
        """Start again. Each slot will send a word of ``bits``, then so many spare clocks."""
        self.slots = 0
        self.bits = bits
        self.divider = divider
        self._busy_cycles = busy_cycles(bits, clocks)
        self._cycle = 0
        self._stream[0] = (bits - 1) << 16 | clocks

    def append(self, triggers: int, time_ns: int, word: int) -> None:
        """Add a slot that waits for so many more triggers, and starts so long after the latest."""
        if self.slots == MOST_SLOTS:
            raise RefusalError("full", f"a timeline holds {MOST_SLOTS} slots")
        if not (triggers or self.slots):
            raise RefusalError("timing", "the first slot must wait for a trigger")
        cycle = -(-time_ns // (CYCLE_NS * self.divider))
        delay = cycle if triggers else cycle - self._cycle - self._busy_cycles
        if delay < 0:
            raise RefusalError("timing", f"slot {self.slots} starts before its word is out")
        self._stream[1 + 2 * self.slots] = word << 32 - self.bits
        self._stream[2 + 2 * self.slots] = triggers << 24 | delay
        self._cycle = cycle
        self.slots += 1

    def stream(self) -> memoryview:
        return memoryview(self._stream)[: 1 + 2 * self.slots]
