"""How a stage's frames fall into bursts. It needs no beams, so a plan is sized and checked fast."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import cycle, islice
from typing import NamedTuple

import numpy as np

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.array import OFF, Codes
from isac.drivers.interface.pace import pace, pass_s
from isac.drivers.interface.program import Burst, Program, Slot, check_program
from isac.testbed.scheduler.timeline import Span


class Size(NamedTuple):
    """What a stage or a cycle takes.

    Attributes:
        weights: the most values in its tables, one for each beam, chain and element.
        duration_s: on the devices, with the waits for the array and the link.
    """

    samples: int
    bursts: int
    weights: int
    duration_s: float


@dataclass(frozen=True)
class Framing:
    """Blocks of evenly spaced frames. Lengths are in samples.

    Attributes:
        beams: in the stage's table, before any paths are known.
        blocks: the host starts each one. A dwell is a block.
        frames: in each block.
        burst_frames: the most that one burst holds.
        settling: at the start of each slot, which a trigger times. None if a block holds one
            beam, which has settled before it starts.
        stamped: whether the receiver keeps the interval from one burst to the next.
        endless: whether it also does so from the last burst to the first, as the stage repeats.
    """

    slot: int
    beams: int
    blocks: int = 1
    frames: int = 1
    frame_slots: int = 1
    burst_frames: int = 1
    interval: int = 0
    settling: int | None = None
    stamped: bool = False
    endless: bool = False

    def bursts(self, entries: Sequence[int]) -> Iterator[tuple[Burst, tuple[Span, ...]]]:
        """Each burst and its usable samples. Timed slots, or else blocks, take entries in turn."""
        turns = cycle(entries)
        for _ in range(self.blocks):
            block = turns if self.settling is not None else cycle([next(turns)])
            for first in range(0, self.frames, self.burst_frames):
                frames = min(self.burst_frames, self.frames - first)
                after = self.interval if self.stamped and (first or self.endless) else None
                yield self._burst(list(islice(block, frames * self.frame_slots)), after)

    def size(self, bench: BenchSpec) -> Size:
        """Check a block's first two bursts against the bench. The rest are like the second."""
        opening = replace(self, blocks=1, frames=min(self.frames, 2 * self.burst_frames))
        program = opening.outline(bench)
        bursts = program.bursts

        none_s, first_s, opening_s = (
            pace(replace(program, bursts=bursts[:count]), bench.array, bench.receiver).total_s
            for count in range(3)
        )
        further = (self.frames - opening.frames) / self.burst_frames
        block_s = opening_s - none_s + further * (opening_s - first_s)
        count = math.ceil(self.frames / self.burst_frames)
        samples = (self.frames - count) * self.interval + count * self.frame_slots * self.slot
        weights, duration_s = program.table.phase.size, none_s + self.blocks * block_s
        return Size(self.blocks * samples, self.blocks * count, weights, duration_s)

    def pass_size(self, bench: BenchSpec) -> Size:
        """What each pass takes, if the stage repeats."""
        program = self.outline(bench)
        duration_s = pass_s(program, bench.array, bench.receiver)
        samples = sum(burst.length for burst in program.bursts)
        return Size(samples, len(program.bursts), program.table.phase.size, duration_s)

    def outline(self, bench: BenchSpec) -> Program:
        """The stage's program with blank beams, checked against the bench."""
        beams = min(self.beams, bench.array.table_size)
        blank = np.zeros((beams, 2, bench.array.elements), dtype=np.int64)
        # C-frames may come in any order, and so cannot be uploaded as a short lap that repeats.
        shuffled = self.settling is not None and self.frame_slots == 1
        entries = [0, *[beams - 1] * self.frames] if shuffled else range(beams)
        program = Program(Codes(blank, blank + OFF), tuple(b for b, _ in self.bursts(entries)))
        check_program(program, bench.array, bench.receiver)
        return program

    def _burst(self, entries: Sequence[int], after: int | None) -> tuple[Burst, tuple[Span, ...]]:
        starts = [
            frame * self.interval + place * self.slot
            for frame in range(len(entries) // self.frame_slots)
            for place in range(self.frame_slots)
        ]
        spans = tuple(
            Span(start + (self.settling or 0), start + self.slot, entry)
            for start, entry in zip(starts, entries, strict=True)
        )
        if self.settling is None:
            return Burst(spans[-1].stop, (Slot(0, entries[0]),), after=after), spans
        return Burst(spans[-1].stop, tuple(map(Slot, starts, entries)), self.interval, after), spans
