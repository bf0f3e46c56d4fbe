"""What the firmware's PIO programs do, slot by slot, on pins that reach emulated chips."""

import math
from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from operator import or_
from typing import Protocol

from isac.drivers.emulator.adar1000 import RX_RAM
from isac.drivers.sequencer.firmware import pio
from isac.drivers.sequencer.firmware.interpreter import ALL_SELECTS

_CRYSTAL_PPM = 35.0
_CYCLE_S = pio.CYCLE_NS * 1e-9 / (1 + _CRYSTAL_PPM * 1e-6)


class Chip(Protocol):
    """What hangs on a chip select. It sees a LOAD pulse only if that goes to ``load_level``."""

    load_level: int

    def transfer(self, word: int, bits: int) -> int: ...

    def load(self) -> None: ...

    def reset(self) -> None:
        """The board's supply dips."""


class SlotProgram:
    """The slot program on a stream that loops. The tests hold it against every instruction."""

    def __init__(self, stream: Sequence[int]) -> None:
        self._bits, self._clocks = (stream[0] >> 16) + 1, stream[0] & 0xFFFF
        self._slots = deque(zip(stream[1::2], stream[2::2], strict=True))
        self._seen = 0  # of the triggers that the next slot waits for

    def run(self, triggers: Sequence[float]) -> Iterator[tuple[float, list[tuple[int, int]]]]:
        """The cycle of each LOAD, and the SPI frames before it as ``(word, bits)``.

        ``triggers`` are the cycles at which it sees them. It is ready for the first.
        """
        spare = [((1 << self._clocks) - 1, self._clocks)] if self._clocks else []
        edges, cycle = iter(triggers), -math.inf
        while True:
            word, timing = self._slots[0]
            cycle += pio.busy_cycles(self._bits, self._clocks)
            while self._seen < timing >> 24:
                # An edge that comes while the program is busy is lost.
                edge = next((edge for edge in edges if edge >= cycle), None)
                if edge is None:
                    return
                cycle, self._seen = edge + pio.TRIGGER_CYCLES, self._seen + 1
            cycle, self._seen = cycle + (timing & 0xFFFFFF), 0
            self._slots.rotate(-1)
            yield cycle, [(word >> 32 - self._bits, self._bits), *spare]


class EmulatedPins:
    """The chips on each chip select, the LOAD line and the trigger input."""

    model = "emulator"
    serial = "0001"
    platform = "RP2040 1.28.0"

    def __init__(self, chips: Mapping[int, Sequence[Chip]]) -> None:
        self.chips = dict(chips)
        self.ram_readable = True
        self._program: SlotProgram | None = None
        self._load_level, self._divider, self._window = 1, 1, (0, 0)
        self._loads = self._triggers = self._off_time = 0
        self._latest_s = -math.inf

    @property
    def armed(self) -> bool:
        return self._program is not None

    def transfer(self, selects: int, word: int, bits: int) -> int:
        chosen = (chip for line, on in self.chips.items() if selects >> line & 1 for chip in on)
        answer = reduce(or_, (chip.transfer(word, bits) for chip in chosen), 0)
        return answer if self.ram_readable or not word >> 8 & RX_RAM else 0

    def set_load_level(self, level: int) -> None:
        self._load_level = level

    def load(self) -> None:
        for chips in self.chips.values():
            for chip in chips:
                if chip.load_level == self._load_level:
                    chip.load()

    def arm(self, stream: memoryview, divider: int, window: tuple[int, int]) -> None:
        self._program = SlotProgram(stream.tolist())
        self._divider, self._window = divider, window
        self._loads = self._triggers = self._off_time = 0
        self._latest_s = -math.inf

    def counts(self) -> tuple[int, int, int]:
        return self._loads % (1 << 32), self._triggers % (1 << 32), self._off_time

    def stop(self) -> None:
        self._program = None

    def run(self, triggers_s: Sequence[float]) -> Iterator[float]:
        """Take some triggers. Yields the time of each LOAD, once the chips have had it."""
        if self._program is None:
            return
        earliest, latest = self._window
        for time_s in triggers_s:
            self._off_time += not earliest <= (time_s - self._latest_s) / _CYCLE_S <= latest
            self._triggers, self._latest_s = self._triggers + 1, time_s
        cycle_s = _CYCLE_S * self._divider
        seen = [time_s / cycle_s + pio.SYNCHRONISER_CYCLES for time_s in triggers_s]
        for cycle, frames in self._program.run(seen):
            for word, bits in frames:
                self.transfer(ALL_SELECTS, word, bits)
            self.load()
            self._loads += 1
            yield cycle * cycle_s
