"""The board's side of the protocol. It knows no beamformer, and touches no pin itself."""

# ruff: noqa: TID251  (on the board, this package is not under isac)
from binascii import crc32

from .framing import LONGEST_LINE, PROTOCOL, VERSION, RefusalError, number, seal, unseal
from .pio import CYCLE_NS
from .timeline import LATEST_NS, MOST_SLOTS, MOST_TRIGGERS, Timeline

ALL_SELECTS = 0b1111
LARGEST_DIVIDER = 64
LONGEST_PERIOD_NS = 9_999_999_999

TYPE_CHECKING = False  # MicroPython has no typing module.
if TYPE_CHECKING:
    from typing import Protocol

    class Pins(Protocol):
        """The hardware under the interpreter. ``platform`` is its chip and MicroPython version."""

        model: str
        serial: str
        platform: str

        def transfer(self, selects: int, word: int, bits: int) -> int:
            """One SPI frame, to the chip selects in a mask. Returns what came back."""

        def set_load_level(self, level: int) -> None:
            """Choose the level to which LOAD pulses. It rests at the other."""

        def load(self) -> None:
            """Pulse LOAD."""

        def arm(self, stream: memoryview, divider: int, window: tuple[int, int]) -> None:
            """Start the PIO program on a timeline that loops, and count from zero.

            ``window`` is the least and the most system cycles from one trigger to the next.
            """

        def counts(self) -> tuple[int, int, int]:
            """Since the latest arm: the LOAD pulses, the triggers, and those outside their window.

            They are read in that order, while the timeline runs on.
            """

        def stop(self) -> None:
            """Stop the timeline if it runs. The counts are kept."""


class Interpreter:
    def __init__(self, pins: "Pins") -> None:
        self._pins = pins
        self._timeline = Timeline()
        self._checksum = 0
        self._greeted = False
        self._line = bytearray()
        self._latest = (b"", b"")
        self._commands = {
            "HELLO": self._hello,
            "POLARITY": self._polarity,
            "SPI": self._spi,
            "STEP": self._step,
            "CLEAR": self._clear,
            "SLOTS": self._slots,
            "ARM": self._arm,
            "COUNT": self._count,
            "STOP": self._count,
        }

    def feed(self, data: bytes) -> bytes:
        """Take bytes from the host, in any pieces. Returns one answer for each whole line."""
        answers = b""
        for byte in data:
            if byte == 10 or byte == 13:
                if self._line:
                    answers += self._answer(bytes(self._line))
                self._line = bytearray()
            elif len(self._line) <= LONGEST_LINE:
                self._line.append(byte)
        return answers

    def _answer(self, line: bytes) -> bytes:
        if line in (b"HELLO", b"hello"):  # typed in a terminal
            return seal("0 OK " + self._who())
        # A host that heard no answer sends its line again, and it must not be obeyed twice.
        if line == self._latest[0]:
            return self._latest[1]
        fields = unseal(line) if len(line) <= LONGEST_LINE else None
        if not fields or len(fields) < 2:
            return seal("0 ERR damaged")
        try:
            answer = "OK " + self._obey(fields[1], fields[2:])
        except RefusalError as refusal:
            answer = "ERR " + " ".join(refusal.args)
        self._latest = (line, seal(fields[0][:8] + " " + answer.strip()))
        return self._latest[1]

    def _obey(self, verb: str, fields: list[str]) -> str:
        if verb not in self._commands:
            raise RefusalError("unknown", verb[:12])
        if verb != "HELLO" and not self._greeted:
            raise RefusalError("reset", "no HELLO since power-up")
        if verb != "COUNT":
            self._pins.stop()  # A running timeline owns the pins and the memory.
        return self._commands[verb](fields)

    def _who(self) -> str:
        pins = self._pins
        return f"{PROTOCOL} {VERSION} {pins.model} {pins.serial} {MOST_SLOTS} {pins.platform}"

    def _hello(self, fields: list[str]) -> str:
        self._greeted = fields == [str(VERSION)]
        return self._who()

    def _polarity(self, fields: list[str]) -> str:
        _expect(fields, 1)
        self._pins.set_load_level(number(fields[0], 0, 1))
        return ""

    def _spi(self, fields: list[str]) -> str:
        _expect(fields[:3], 3)
        selects, bits = number(fields[0], 1, ALL_SELECTS, 16), number(fields[1], 1, 32)
        words = [_word(field, bits) for field in fields[2:]]
        return " ".join([f"{self._pins.transfer(selects, word, bits):x}" for word in words])

    def _step(self, fields: list[str]) -> str:
        _expect(fields, 3)
        bits, clocks = number(fields[0], 1, 32), number(fields[1], 0, 32)
        self._pins.transfer(ALL_SELECTS, _word(fields[2], bits), bits)
        if clocks:
            self._pins.transfer(ALL_SELECTS, (1 << clocks) - 1, clocks)
        self._pins.load()
        return ""

    def _clear(self, fields: list[str]) -> str:
        _expect(fields, 3)
        bits, clocks = number(fields[0], 1, 32), number(fields[1], 0, 32)
        self._timeline.clear(bits, clocks, number(fields[2], 1, LARGEST_DIVIDER))
        self._checksum = 0
        return ""

    def _slots(self, fields: list[str]) -> str:
        for field in fields:
            parts = field.split(",")
            _expect(parts, 3)
            triggers, time_ns = number(parts[0], 0, MOST_TRIGGERS), number(parts[1], 0, LATEST_NS)
            self._timeline.append(triggers, time_ns, _word(parts[2], self._timeline.bits))
            self._checksum = crc32(field.encode(), self._checksum)
        return str(self._timeline.slots)

    def _arm(self, fields: list[str]) -> str:
        _expect(fields, 4)
        held = (self._timeline.slots, self._checksum)
        if held != (number(fields[0], 1, MOST_SLOTS), _word(fields[1], 32)):
            raise RefusalError("mismatch", f"the board holds {held[0]} {held[1]:x}")
        earliest_ns = number(fields[2], 0, LONGEST_PERIOD_NS)
        latest_ns = number(fields[3], earliest_ns, LONGEST_PERIOD_NS)
        window = (earliest_ns // CYCLE_NS, -(-latest_ns // CYCLE_NS))
        self._pins.arm(self._timeline.stream(), self._timeline.divider, window)
        return ""

    def _count(self, fields: list[str]) -> str:
        _expect(fields, 0)
        loads, triggers, off_time = self._pins.counts()
        return f"{loads} {triggers} {off_time}"


def _expect(fields: list[str], count: int) -> None:
    if len(fields) != count:
        raise RefusalError("syntax", f"{len(fields)} fields in place of {count}")


def _word(field: str, bits: int) -> int:
    return number(field, 0, (1 << bits) - 1, 16)
