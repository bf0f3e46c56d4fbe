"""A stage's timeline: the program for the devices, and which of its samples may be used."""

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias

from isac.drivers.interface.program import Program
from isac.testbed.scheduler.waveform import Signal

StageKind: TypeAlias = Literal["search", "s", "c"]
Timing: TypeAlias = Literal["slots", "dwell"]

STAGE_NAMES: dict[StageKind, str] = {"search": "Search", "s": "S-frames", "c": "C-frames"}


class Span(NamedTuple):
    """Settled samples of a burst, under one table entry: an S-frame's slot, or a C-frame."""

    start: int
    stop: int
    entry: int


@dataclass(frozen=True, eq=False)
class Stage:
    """One program, run while one signal is on the air.

    Attributes:
        spans: for each burst. Samples outside them are settling or idle, and are never used.
        frame_spans: how many spans in a row make a frame.
    """

    kind: StageKind
    signal: Signal
    program: Program
    spans: tuple[tuple[Span, ...], ...]
    frame_spans: int = 1

    @property
    def frames(self) -> int:
        return sum(map(len, self.spans)) // self.frame_spans

    @property
    def samples(self) -> int:
        """How many are captured."""
        return sum(burst.length for burst in self.program.bursts)

    @property
    def settled(self) -> int:
        """How many may be used."""
        return sum(span.stop - span.start for spans in self.spans for span in spans)

    @property
    def starts(self) -> list[int]:
        """Each burst's first sample, if those that wait for the host follow at once."""
        starts = [0]
        for earlier, burst in zip(self.program.bursts, self.program.bursts[1:], strict=False):
            starts.append(starts[-1] + (burst.after or earlier.length))
        return starts

    @property
    def duration(self) -> int:
        """Air time in samples, without the host's delays."""
        return self.starts[-1] + self.program.bursts[-1].length
