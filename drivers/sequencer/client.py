"""The host's side of the sequencer's protocol: one command at a time, repeated until heard."""

import re
from binascii import crc32
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from isac.drivers.sequencer.firmware import framing
from isac.drivers.serial_line import SerialLine
from isac.drivers.support.errors import DeviceError

T = TypeVar("T")

_ATTEMPTS = 4
_WORDS_IN_LINE = 48
_SLOTS_IN_LINE = 20
_PROMPT_SIGNS = (">>>", "Traceback (most recent")
_CRASH = re.compile(r'File "[^"]*firmware/.*?(\w+Error.{0,60})')

# The RP2040 has rp2.DMA from 1.22. On the RP2350 its default settings are wrong before 1.26.
OLDEST_MICROPYTHON = {"RP2040": (1, 22), "RP2350": (1, 26)}


class BoardResetError(DeviceError):
    """The board has restarted since it was greeted, so it has forgotten all that it was told."""


@dataclass(frozen=True)
class Greeting:
    """Who a board is."""

    model: str
    serial: str
    most_slots: int
    chip: str
    micropython: str


class Counts(NamedTuple):
    """What a board has seen since it was armed. The first two wrap round at 2^32.

    Attributes:
        off_time: triggers that did not come one period after the one before, as the first does not.
    """

    loads: int
    triggers: int
    off_time: int


@dataclass(frozen=True)
class Step:
    """Send ``word``, wait for ``triggers`` more triggers, and LOAD ``time_ns`` after the latest."""

    triggers: int
    time_ns: int
    word: int


@dataclass(frozen=True)
class Shape:
    """What each step sends, and the system clock cycles in one cycle of its program."""

    word_bits: int
    spare_clocks: int
    divider: int
    load_level: int = 1


class BoardClient:
    """The board's commands.

    Attributes:
        repeats: the lines that had to be sent again.
        greeted: false until ``hello``, and again once the board is known to have been reset.
    """

    def __init__(self, line: SerialLine, shape: Shape) -> None:
        self.name = line.name
        self.repeats, self.greeted = 0, False
        self._line = line
        self._shape = shape
        self._tag = 0
        self._timeline: list[str] = []  # the slots that the board is known to hold

    def hello(self) -> Greeting:
        self._timeline = []
        fields = self._ask(f"HELLO {framing.VERSION}")
        with self._understood(fields):
            protocol, version = fields[:2]
            if (protocol, version) != (framing.PROTOCOL, str(framing.VERSION)):
                raise DeviceError(
                    f"{self.name} speaks version {version[:12]} of {protocol[:20]}, and this "
                    f"release speaks version {framing.VERSION} of {framing.PROTOCOL}; "
                    "copy this release's firmware to the board, as under \"Installing the "
                    'firmware" in docs/sequencer.md'
                )
            model, serial, most_slots, chip, micropython = fields[2:7]
            board = Greeting(model, serial, int(most_slots), chip, micropython)
            self._check_micropython(board)
        self._ask(f"POLARITY {self._shape.load_level}")
        self.greeted = True
        return board

    def spi(self, select: int, words: Sequence[int]) -> list[int]:
        """Send words on one chip select, and return what came back for each."""
        answers: list[int] = []
        for batch in _batches(words, _WORDS_IN_LINE):
            text = " ".join(f"{word:x}" for word in batch)
            fields = self._ask(f"SPI {1 << select:x} {self._shape.word_bits} {text}")
            with self._understood(fields):
                answers += [int(field, 16) for field, _ in zip(fields, batch, strict=True)]
        return answers

    def step(self, word: int) -> None:
        """Send one word and pulse LOAD, now."""
        self._ask(f"STEP {self._shape.word_bits} {self._shape.spare_clocks} {word:x}")

    def arm(self, steps: Sequence[Step], window_ns: tuple[int, int]) -> None:
        """Run a timeline in a loop, of which only what the board lacks is uploaded.

        The board arms only if its count and checksum are ours. A trigger is on time if its
        distance from the one before lies within ``window_ns``.
        """
        slots = [f"{step.triggers},{step.time_ns},{step.word:x}" for step in steps]
        held, self._timeline = self._timeline, []
        if not held or slots[: len(held)] != held:
            shape, held = self._shape, []
            self._ask(f"CLEAR {shape.word_bits} {shape.spare_clocks} {shape.divider}")
        for batch in _batches(slots[len(held) :], _SLOTS_IN_LINE):
            self._ask(f"SLOTS {' '.join(batch)}")
        checksum = crc32("".join(slots).encode())
        self._ask(f"ARM {len(slots)} {checksum:x} {window_ns[0]} {window_ns[1]}")
        self._timeline = slots

    def count(self) -> Counts:
        """Read the counts while the timeline runs on."""
        return self._counts("COUNT")

    def stop(self) -> Counts:
        return self._counts("STOP")

    def _counts(self, command: str) -> Counts:
        fields = self._ask(command)
        with self._understood(fields):
            loads, triggers, off_time = map(int, fields)
            return Counts(loads, triggers, off_time)

    def _check_micropython(self, board: Greeting) -> None:
        oldest = OLDEST_MICROPYTHON.get(board.chip.partition("-")[0], ())
        if tuple(map(int, board.micropython.split("."))) < oldest:
            raise DeviceError(
                f"{self.name} runs MicroPython {board.micropython[:12]}, and an {board.chip[:12]} "
                f"needs {'.'.join(map(str, oldest))} or later; update MicroPython, and copy the "
                "firmware again"
            )

    def _ask(self, command: str) -> list[str]:
        verdict, *fields = self._exchange(command)
        if verdict == "OK":
            return fields
        if fields[:1] == ["reset"]:
            self.greeted = False
            raise BoardResetError(f"{self.name} was reset; check its power supply and its RUN pin")
        raise DeviceError(
            f"{self.name} refused {command.split()[0]} ({' '.join(fields)[:80]}); "
            "check that its firmware is this release's"
        )

    def _exchange(self, command: str) -> list[str]:
        """The answer with this command's tag. The board obeys a repeated line only once."""
        self._tag = self._tag % 9999 + 1
        tag, noise = str(self._tag), ""
        # The first line end finishes whatever fragment the board may be holding.
        request = b"\n" + framing.seal(f"{tag} {command}")
        for attempt in range(_ATTEMPTS):
            self.repeats += attempt > 0
            self._line.write(request)
            repeated = False
            for text in self._line.lines(self._line.timeout_s / _ATTEMPTS):
                fields = framing.unseal(text.encode())
                if fields and len(fields) > 1 and fields[0] == tag:
                    return fields[1:]
                if fields and fields[0] != "0":
                    continue  # The answer to an earlier repeat.
                noise = f"{noise} {text}"[-400:]
                if crash := _CRASH.search(noise):
                    raise DeviceError(
                        f"{self.name} crashed on {command.split()[0]} ({crash[1]!a}); update "
                        "MicroPython, copy this release's firmware to the board, and reset it"
                    )
                if not repeated:
                    repeated, self.repeats = True, self.repeats + 1
                    self._line.write(request)
        raise DeviceError(f"{self.name} {_diagnosis(noise)}")

    @contextmanager
    def _understood(self, fields: list[str]) -> Iterator[None]:
        try:
            yield
        except ValueError:
            raise DeviceError(
                f"{self.name} gave an answer that makes no sense, {' '.join(fields)[:60]!r}; "
                "check that its firmware is this release's"
            ) from None


def _diagnosis(noise: str) -> str:
    if any(sign in noise for sign in _PROMPT_SIGNS):
        return (
            "is at MicroPython's prompt, so its firmware is not running; "
            "copy the firmware to the board if it is not there, then unplug it and plug it in again"
        )
    if noise:
        return (
            f"sends or hears only corrupted lines (the last ended {noise[-30:]!a}); "
            "check the cable, array.baud, and that array.port is the sequencer's"
        )
    return "does not answer; check that array.port is the sequencer's, and that it has its firmware"


def _batches(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[first : first + size] for first in range(0, len(items), size))
