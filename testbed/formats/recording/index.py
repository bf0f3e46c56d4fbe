"""The index of a long recording: lines of JSON that are only appended, and read a stage at a time.

A stage is a line that starts with ``{"stage":``, and then a line for each burst. Stages are
numbered in order, so that any of them is found by bisection, however long the file is.
"""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from typing import Any, TypeVar, overload

from pydantic import AwareDatetime, TypeAdapter, ValidationError
from pydantic_core import to_json

from isac.drivers.support.errors import InputError
from isac.testbed.formats.recording.files import Extent
from isac.testbed.formats.recording.metadata import BurstRecord, Count, Header, Record, StageRecord
from isac.testbed.formats.recording.stage import RecordedStage, fault
from isac.testbed.scheduler import Span

T = TypeVar("T")

_STAGE, _FRAMES = b'{"stage":', b'{"frames":'
_BLOCK_BYTES = 1 << 16
# Far beyond the largest stage that a plan allows, so that a damaged file cannot fill the memory.
_LARGEST_STAGE_BYTES = 256 << 20


class _Program(StageRecord):
    """What repeats from stage to stage: the table, and each burst's length, slots and spans."""

    bursts: list[tuple[Count, list[tuple[int, int]], list[Span]]]


class _StageLine(Record):
    """``program`` may be the offset of the earlier line that has it."""

    stage: Count
    first_burst: Count
    cycle: Count
    turntable_deg: float | None
    epoch: AwareDatetime
    program: Count | _Program


class _FramesLine(Record):
    frames: tuple[tuple[Count, Count], ...]


_ROWS = TypeAdapter(list[tuple[Count, Count, bool, bool, Count, Count]])


def stage_line(number: int, first_burst: int, stage: RecordedStage, program: object) -> bytes:
    record = stage.record
    line = {"stage": number, "first_burst": first_burst, "cycle": record.cycle}
    more = {"turntable_deg": record.turntable_deg, "epoch": stage.epoch, "program": program}
    return to_json(line | more) + b"\n"


def burst_line(burst: BurstRecord) -> bytes:
    times = (burst.sample_start, burst.global_index, burst.exact)
    return b"[%d,%d,%d,%d,%d,%d]\n" % (*times, burst.overflow, burst.clipped, burst.peak)


def frames_line(parts: Sequence[tuple[int, int]]) -> bytes:
    return to_json({"frames": parts}) + b"\n"


class _OnDemand(Sequence[T]):
    """A sequence whose items are made only when one is asked for."""

    def __init__(self, count: int, make: Callable[[], list[T]]) -> None:
        self._count, self._make = count, make

    @cached_property
    def _items(self) -> list[T]:
        return self._make()

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __getitem__(self, place: Any) -> Any:
        return self._items[place]


class IndexedStages(Sequence[RecordedStage]):
    """An index's stages. Only the last one stays in memory."""

    def __init__(self, file: Extent, header: Header) -> None:
        self._file, self._header = file, header
        self._program = lru_cache(maxsize=64)(self._program_at)
        self._last: RecordedStage | None = None
        self._count = self.burst_count = 0
        end = bisect_left(range(file.size), True, key=lambda at: self._number(at) is None)
        if end:
            offset, text = next(self._texts(end - 1))
            line, self._last = self._line(offset, text), self._stage(offset, text)
            self._count = line.stage + 1
            self.burst_count = line.first_burst + len(self._last.bursts)

    def bursts_before(self, number: int) -> int:
        return self._line(*self._find(number)).first_burst

    def cut(self, count: int, last_bursts: int | None = None) -> None:
        """Keep only the first stages, and perhaps only the first bursts of the last of them."""
        last = self[count - 1] if count else None
        if last and last_bursts is not None:
            last = replace(last, bursts=last.bursts[:last_bursts])
        self._count, self._last = count, last

    def __len__(self) -> int:
        return self._count

    def __iter__(self) -> Iterator[RecordedStage]:
        for number, (offset, text) in zip(range(self._count - 1), self._texts(0), strict=False):
            if not text.startswith(b"%b%d," % (_STAGE, number)):
                raise self._damage(offset, f"stage {number} is missing")
            yield self._stage(offset, text)
        if self._last:
            yield self._last

    @overload
    def __getitem__(self, place: int) -> RecordedStage: ...
    @overload
    def __getitem__(self, place: slice) -> list[RecordedStage]: ...
    def __getitem__(self, place: int | slice) -> RecordedStage | list[RecordedStage]:
        numbers = range(self._count)[place]
        if isinstance(numbers, range):
            return [self[number] for number in numbers]
        if numbers == self._count - 1 and self._last:
            return self._last
        return self._stage(*self._find(numbers))

    def _find(self, number: int) -> tuple[int, bytes]:
        def reached(offset: int) -> bool:
            return (found := self._number(offset)) is None or found >= number

        offset = bisect_left(range(self._file.size), True, key=reached)
        if self._number(offset) != number:
            raise self._damage(offset, f"stage {number} is missing")
        return next(self._texts(offset))

    def _number(self, offset: int) -> int | None:
        """That of the first stage from this byte on."""
        for start, text in self._texts(offset):
            digits = text[len(_STAGE) : text.find(b",")]
            if not digits.isdigit():
                raise self._damage(start, "a stage has no number")
            return int(digits[:18])
        return None

    def _texts(self, offset: int) -> Iterator[tuple[int, bytes]]:
        """Each stage's offset and lines, from this byte on. A line that is cut is left out."""
        pending = bytearray()
        for block in self._file.blocks(offset, _BLOCK_BYTES):
            searched = max(len(pending) - len(_STAGE), 0) + 1
            pending += block
            while (end := pending.find(_STAGE, searched)) > 0:
                if pending.startswith(_STAGE):
                    yield offset, bytes(pending[:end])
                del pending[:end]
                offset, searched = offset + end, 1
            if len(pending) > _LARGEST_STAGE_BYTES:
                raise self._damage(offset, "a stage has no end")
        if pending.startswith(_STAGE) and pending.count(b"\n") > 1:
            yield offset, bytes(pending[: pending.rfind(b"\n") + 1])

    def _stage(self, offset: int, text: bytes) -> RecordedStage:
        line, rows = self._line(offset, text), text.partition(b"\n")[2]
        rows, mark, rest = rows.partition(_FRAMES)
        frames = (
            self._parsed(_FramesLine.model_validate_json, mark + rest, offset) if mark else None
        )
        shared = isinstance(line.program, int)
        program = self._program(line.program) if shared else self._checked(line, offset)
        count = rows.count(b"\n")
        if not 0 < count <= len(program.bursts):
            raise self._damage(offset, "a stage's bursts do not match its program")
        return RecordedStage(
            program.model_copy(update={"cycle": line.cycle, "turntable_deg": line.turntable_deg}),
            _OnDemand(count, partial(self._bursts, rows, program, offset)),
            line.epoch,
            frames.frames if frames else (),
        )

    def _bursts(self, rows: bytes, program: _Program, offset: int) -> list[BurstRecord]:
        listed = b"[%b]" % rows.rstrip().replace(b"\n", b",")
        pairs = zip(self._parsed(_ROWS.validate_json, listed, offset), program.bursts, strict=False)
        return [BurstRecord(*row, *layout) for row, layout in pairs]

    def _program_at(self, offset: int) -> _Program:
        return self._checked(self._line(*next(self._texts(offset), (offset, b""))), offset)

    def _checked(self, line: _StageLine, offset: int) -> _Program:
        if isinstance(program := line.program, int):
            raise self._damage(offset, "a stage's program is missing")
        if found := fault(program, (burst[::2] for burst in program.bursts), self._header):
            raise self._damage(offset, found)
        return program

    def _line(self, offset: int, text: bytes) -> _StageLine:
        return self._parsed(_StageLine.model_validate_json, text.partition(b"\n")[0], offset)

    def _parsed(self, parse: Callable[[bytes], T], text: bytes, offset: int) -> T:
        try:
            return parse(text)
        except ValidationError as error:
            raise self._damage(offset, error.errors()[0]["msg"]) from None

    def _damage(self, offset: int, what: str) -> InputError:
        return InputError(f"{self._file.path}: is damaged at byte {offset} ({what}); copy it again")
