"""Cutting the frames of one or more links into the blocks that each give one update.

The cuts depend on the frames' times alone, and not on the pieces in which the frames come.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.dsp.frames import AXES, Frames

BLOCK_S = 0.064
# S-frames that follow such a pause start a cycle. A block starts with them, so that it holds them
# all, and may last half as long again to do so.
_PAUSE_S = 0.02
# A block is closed at this size whatever it holds, which bounds the memory.
_MOST_FRAMES = 20_000
# A link that is this far behind another has fallen silent, and is not waited for.
_SILENT_S = 10.0

_NO_STAGES: dict[str, Any] = {key: None for key in AXES if key.startswith(("s_", "c_"))}


@dataclass(frozen=True)
class Block:
    """
    Attributes:
        time_s: of the last frame.
        frames: for each link, the frames of one stage and one shape at a time.
        passed_over: how many frames had times that repeat, run backwards or are not numbers.
    """

    time_s: float
    frames: tuple[list[Frames], ...]
    passed_over: int


@dataclass(frozen=True, eq=False)
class _Piece:
    """Frames of one stage and link, in order of time."""

    link: int
    stage: str
    source: Frames
    time_s: Real
    arrays: dict[str, Any]

    def __getitem__(self, rows: Any) -> "_Piece":
        arrays = {key: value[rows] for key, value in self.arrays.items()}
        return replace(self, time_s=self.time_s[rows], arrays=arrays)

    def form(self) -> tuple[Any, ...]:
        """Pieces of one form can be joined."""
        shapes = [(key, value.shape[1:]) for key, value in self.arrays.items()]
        return self.link, self.stage, shapes, self.source.subcarrier_hz.tobytes()


class Cutter:
    def __init__(self, links: int = 1, block_s: float = BLOCK_S) -> None:
        self._links, self._block_s, self._passed_over = links, block_s, 0
        self._pending: list[_Piece] = []
        self._latest_s: dict[tuple[int, str], float] = {}
        self._cut_s = -np.inf

    def feed(self, frames: Frames, link: int = 0) -> Iterator[Block]:
        """The blocks that these frames complete. Each link's frames come in order of time."""
        for stage in "sc":
            arrays = {k: v for k, v in frames.arrays().items() if k.startswith(f"{stage}_")}
            if f"{stage}_symbols" in arrays:
                time_s = arrays[f"{stage}_time_s"].reshape(len(arrays[f"{stage}_symbols"]), -1)
                self._add(_Piece(link, stage, frames, time_s[:, 0].astype(float), arrays))
        heard_s = [
            max(self._latest_s.get((each, stage), -np.inf) for stage in "sc")
            for each in range(self._links)
        ]
        yield from self._blocks(max(min(heard_s), max(heard_s) - _SILENT_S))

    def finish(self) -> Iterator[Block]:
        yield from self._blocks(np.inf)

    def _add(self, piece: _Piece) -> None:
        key = piece.link, piece.stage
        first_s = max(self._latest_s.get(key, -np.inf), np.nextafter(self._cut_s, -np.inf))
        time_s = np.where(np.isfinite(piece.time_s), piece.time_s, -np.inf)
        latest_s = np.maximum.accumulate(np.append(first_s, time_s))
        rising = time_s > latest_s[:-1]
        self._passed_over += int(np.count_nonzero(~rising))
        self._latest_s[key] = float(latest_s[-1])
        if rising.any():
            self._pending.append(piece if rising.all() else piece[rising])

    def _blocks(self, known_s: float) -> Iterator[Block]:
        """Every frame up to ``known_s`` has come."""
        while self._pending and (end_s := self._end_s()) <= known_s:
            if known_s == np.inf and not any(piece.time_s[-1] >= end_s for piece in self._pending):
                end_s = np.inf
            yield self._take(end_s)

    def _end_s(self) -> float:
        start_s = min(piece.time_s[0] for piece in self._pending)
        soon = [
            (
                piece.stage,
                piece.time_s[: np.searchsorted(piece.time_s, start_s + 1.5 * self._block_s)],
            )
            for piece in self._pending
        ]
        all_s = np.sort(np.concatenate([time_s for _, time_s in soon]))
        pilots_s = np.sort(np.concatenate([[], *(t for stage, t in soon if stage == "s")]))
        cycles_s = pilots_s[1:][np.diff(pilots_s) > _PAUSE_S]
        early = all_s < start_s + self._block_s
        mixed = 0 < np.count_nonzero(pilots_s < start_s + self._block_s) < np.count_nonzero(early)
        # A frame that is due at the very end belongs to the next block, however it was rounded.
        ends_s = [start_s + (1.5 if mixed else 1) * self._block_s - 1e-6]
        ends_s += [
            *cycles_s[cycles_s >= start_s + self._block_s / 2][:1],
            *all_s[_MOST_FRAMES:][:1],
        ]
        return float(min(ends_s))

    def _take(self, end_s: float) -> Block:
        counts = [int(np.searchsorted(piece.time_s, end_s)) for piece in self._pending]
        both = list(zip(self._pending, counts, strict=True))
        taken = [piece[:count] for piece, count in both if count]
        self._pending = [p[count:] if count else p for p, count in both if count < len(p.time_s)]
        frames: tuple[list[Frames], ...] = tuple([] for _ in range(self._links))
        taken.sort(key=lambda piece: (piece.link, piece.stage != "s"))
        for _, alike in groupby(taken, key=_Piece.form):
            first, *others = alike
            arrays: dict[str, Any] = {
                key: np.concatenate([value, *(p.arrays[key] for p in others)]) if others else value
                for key, value in first.arrays.items()
            }
            frames[first.link].append(replace(first.source, **(_NO_STAGES | arrays)))
        last_s = max(float(np.nanmax(piece.arrays[f"{piece.stage}_time_s"][-1])) for piece in taken)
        block = Block(last_s, frames, self._passed_over)
        self._cut_s, self._passed_over = min(end_s, last_s), 0
        return block
