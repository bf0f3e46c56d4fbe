"""Cutting a stream of frames into the blocks that each give one update.

A block ends by what has come so far, and however the stream was cut into pieces.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from isac.testbed.dsp.frames import AXES
from isac.testbed.estimator import Frames

# Twelve updates in a second leave room for uneven packets, and still give ten.
UPDATE_S = 0.08
# Fewer frames give no Doppler spectrum, and no floor to set a threshold from.
FEWEST_FRAMES = 8
# S-frames that stop for this long, and for four of their intervals, were one burst.
_PAUSE_S = 0.02
# A block is closed at this size whatever it holds, which bounds the memory.
_MOST_FRAMES = 20_000

_NO_STAGES: dict[str, Any] = {key: None for key in AXES if key.startswith(("s_", "c_"))}


@dataclass
class _Pending:
    """One stage's frames that are not in a block yet."""

    stage: str
    times: list[float] = field(default_factory=list)
    rows: list[tuple[Frames, int]] = field(default_factory=list)
    beams: list[bytes] = field(default_factory=list)

    def take(self) -> Frames:
        runs: dict[Frames, list[int]] = {}
        for frames, row in self.rows:
            runs.setdefault(frames, []).append(row)
        last = self.rows[-1][0]
        arrays: dict[str, Any] = {
            key: np.concatenate([getattr(frames, key)[rows] for frames, rows in runs.items()])
            for key in last.arrays()
            if key.startswith(f"{self.stage}_")
        }
        self.clear()
        return replace(last, **(_NO_STAGES | arrays))

    def clear(self) -> None:
        self.times, self.rows, self.beams = [], [], []


class Cutter:
    """A block holds S-frames or C-frames. C-frames are passed over while S-frames give updates."""

    def __init__(self) -> None:
        self._s, self._c = _Pending("s"), _Pending("c")
        self._latest_s = self._s_block_s = -np.inf
        self._scanning, self._last_beam = False, b""
        self.out_of_order = 0

    @property
    def scanning(self) -> bool:
        """Whether the C-frames' beams have ever changed."""
        return self._scanning

    def feed(self, frames: Frames) -> Iterator[Frames]:
        for time_s, stage, row in _in_order(frames):
            if (
                time_s < self._latest_s
                or time_s in (self._s if stage == "s" else self._c).times[-1:]
            ):
                self.out_of_order += 1
                continue
            self._latest_s = time_s
            if self._s_block_ends(time_s):
                yield self._take_s()
            if stage == "s":
                self._add(self._s, time_s, frames, row)
            elif time_s > self._s_block_s + UPDATE_S:
                beam = b"" if frames.c_weights is None else frames.c_weights[row].tobytes()
                self._scanning |= bool(self._last_beam) and beam != self._last_beam
                if self._c_block_ends(time_s, beam, frames):
                    self._s.clear()
                    yield self._c.take()
                self._add(self._c, time_s, frames, row)
                if beam != self._last_beam or not self._c.beams:
                    self._c.beams.append(beam)
                self._last_beam = beam

    def flush(self) -> Iterator[Frames]:
        """The frames so far are a whole stage."""
        if len(self._s.rows) >= FEWEST_FRAMES:
            yield self._take_s()
        elif len(self._c.rows) >= FEWEST_FRAMES:
            self._s.clear()
            yield self._c.take()

    def _add(self, pending: _Pending, time_s: float, frames: Frames, row: int) -> None:
        pending.times.append(time_s)
        pending.rows.append((frames, row))

    def _take_s(self) -> Frames:
        self._s_block_s = self._s.times[-1]
        self._c.clear()
        return self._s.take()

    def _s_block_ends(self, time_s: float) -> bool:
        times = self._s.times
        if len(times) < FEWEST_FRAMES:
            return False
        pause_s = max(_PAUSE_S, 4 * (times[-1] - times[0]) / len(times))
        full = time_s - times[0] >= UPDATE_S or len(times) >= _MOST_FRAMES
        return full or time_s - times[-1] > pause_s

    def _c_block_ends(self, time_s: float, beam: bytes, frames: Frames) -> bool:
        """A scan must have been all the way round, which takes one beam for each element."""
        times, beams = self._c.times, self._c.beams
        if len(times) >= _MOST_FRAMES:
            return True
        if len(times) < FEWEST_FRAMES or time_s - times[0] < UPDATE_S:
            return False
        if frames.c_weights is None or not self._scanning:
            return True
        return beam != beams[-1] and (beam in beams or len(beams) >= frames.c_weights.shape[-1])


def _in_order(frames: Frames) -> list[tuple[float, str, int]]:
    stages = []
    if frames.s_symbols is not None and frames.s_time_s is not None:
        stages.append(("s", frames.s_time_s[:, 0]))
    if frames.c_symbols is not None and frames.c_time_s is not None:
        stages.append(("c", frames.c_time_s))
    return sorted(
        (time_s, stage, row)
        for stage, times in stages
        for row, time_s in enumerate(times.tolist())
        if np.isfinite(time_s)
    )
