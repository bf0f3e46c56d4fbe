"""An emulated sequencer: the firmware's own interpreter, on pins that reach emulated chips."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from enum import StrEnum

from isac.drivers.emulator.sequencer.pins import Chip, EmulatedPins
from isac.drivers.emulator.terminal import UnpluggedError
from isac.drivers.sequencer.firmware import framing
from isac.drivers.sequencer.firmware.interpreter import Interpreter

_BOOT_NOISE = b'\x00\xff\xfe\r\nMPY: soft reboot\r\n1 OK isac-seq\x80\r\n\xf8 "boot'
_DAMAGE_EVERY = 7

# The firmware's pace, under MicroPython 1.28 on an emulated RP2040.
_SLOT_S = 2.1e-3
_WORD_S = 1.5e-3


class BoardFault(StrEnum):
    """docs/sequencer.md says what each does, and how it is reported."""

    BOOT_NOISE = "boot-noise"
    CORRUPT_LINES = "corrupt-lines"
    PARTIAL_LINES = "partial-lines"
    RESET = "reset"
    MISSED_TRIGGER = "missed-trigger"
    STRAY_TRIGGER = "stray-trigger"
    TRIGGER_UNWIRED = "trigger-unwired"
    CHIP_UNPOWERED = "chip-unpowered"
    RAM_UNREADABLE = "ram-unreadable"
    OLD_MICROPYTHON = "old-micropython"
    UNPLUGGED = "unplugged"
    WRONG_VERSION = "wrong-version"


class EmulatedBoard:
    """The board as its serial port and its trigger pin see it.

    Attributes:
        faults: may be changed while it runs.
        busy_s: the time that a real board would have spent on all that it was sent.
    """

    def __init__(
        self, chips: Mapping[int, Sequence[Chip]], faults: Collection[BoardFault] = ()
    ) -> None:
        self.faults = set(faults)
        self.pins = EmulatedPins(chips)
        self.busy_s = 0.0
        self._plugged_in = True
        self._exchanges = 0
        self._fragment = b""
        self.reset()

    def reset(self) -> None:
        """The processor restarts, and the chips lose all that they hold, as in a dip of power."""
        self.pins.stop()
        self.pins.set_load_level(1)
        self._interpreter = Interpreter(self.pins)
        self._booted = False
        for chips in self.pins.chips.values():
            for chip in chips:
                chip.reset()

    def feed(self, data: bytes) -> bytes:
        """Take what the host sent, and return what the board sends."""
        if not self._plugged_in:
            raise UnpluggedError
        if not data:
            return b""
        noise = b""
        if BoardFault.BOOT_NOISE in self.faults and not self._booted:
            noise, data = _BOOT_NOISE, b"\xf0\x00" + data
        if BoardFault.CHIP_UNPOWERED in self.faults:
            self.pins.chips[max(self.pins.chips)][-1].reset()
        if BoardFault.OLD_MICROPYTHON in self.faults:
            self.pins.platform = "RP2350 1.25.0"
        self.pins.ram_readable = BoardFault.RAM_UNREADABLE not in self.faults
        *lines, self._fragment = (self._fragment + data).split(b"\n")
        self._fragment = self._fragment[-framing.LONGEST_LINE :]
        self.busy_s += sum(map(_processing_s, lines))
        self._booted = True
        self._exchanges += 1
        answers = self._interpreter.feed(self._damaged(data, turn=3))
        if BoardFault.WRONG_VERSION in self.faults:
            answers = b"".join(map(_as_earlier_version, answers.splitlines()))
        return noise + self._damaged(answers, turn=6)

    def trigger(self, triggers_s: Sequence[float]) -> Iterator[float]:
        """As ``EmulatedPins.run``, with the faults that strike in the middle of a burst."""
        if not (self.pins.armed and triggers_s) or BoardFault.TRIGGER_UNWIRED in self.faults:
            return
        edges_s, middle = list(triggers_s), len(triggers_s) // 2
        if BoardFault.MISSED_TRIGGER in self.faults:
            del edges_s[middle]
        if BoardFault.STRAY_TRIGGER in self.faults:
            edges_s.insert(middle, (triggers_s[max(middle - 1, 0)] + triggers_s[middle]) / 2)
        if not self.faults & {BoardFault.RESET, BoardFault.UNPLUGGED}:
            yield from self.pins.run(edges_s)
            return
        yield from self.pins.run(edges_s[:middle])
        self._plugged_in = BoardFault.UNPLUGGED not in self.faults
        self.reset()

    def _damaged(self, data: bytes, turn: int) -> bytes:
        if self._exchanges % _DAMAGE_EVERY != turn or not data:
            return data
        middle = len(data) // 2
        if BoardFault.CORRUPT_LINES in self.faults:
            return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]
        if BoardFault.PARTIAL_LINES in self.faults:
            return data[:middle] + data[-1:]
        return data


def _processing_s(line: bytes) -> float:
    """A real board's time for one line. A command with no list costs about as much as a word."""
    match framing.unseal(line):
        case [_, "SLOTS", *slots]:
            return len(slots) * _SLOT_S
        case [_, "SPI", _, _, *words]:
            return len(words) * _WORD_S
    return _WORD_S if line else 0.0


def _as_earlier_version(line: bytes) -> bytes:
    text = " ".join(framing.unseal(line) or ())
    ours, earlier = (f"{framing.PROTOCOL} {framing.VERSION - step}" for step in (0, 1))
    return framing.seal(text.replace(ours, earlier))
