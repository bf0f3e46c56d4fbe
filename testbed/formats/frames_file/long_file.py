"""A frames file of any length, whose symbols and weights stay on disk until they are needed."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from isac.testbed.dsp.base import Integer, Mask
from isac.testbed.estimator import Frames
from isac.testbed.estimator.methods import drop_non_finite
from isac.testbed.formats.frames_file.layout import CSI, SYMBOLS
from isac.testbed.formats.frames_file.reader import FramesFile, open_frames_file
from isac.testbed.formats.frames_file.variable import Array

_BLOCK_VALUES = 1 << 20
_IN_MEMORY = ("s_time_s", "c_time_s", "csi_time_s", "c_burst")


@dataclass(frozen=True, eq=False)
class LongFile:
    """Cut the ``outline`` into pieces, in order of time, and ``fill`` each with its real content.

    The outline may have only one subcarrier and element. Its times and bursts are true, a frame
    is non-finite if the real one is, and a chain has equal weights where the real one has.
    """

    outline: Frames
    fill: Callable[[Frames], Frames] = lambda piece: piece


@contextmanager
def open_long_file(path: Path) -> Iterator[LongFile]:
    """Under 100 bytes a frame stay in memory, unless the frames are out of order in time."""
    with open_frames_file(path) as file:
        with file.naming_faults():
            reader = _Reader(file)
            in_pieces = LongFile(reader.outline(), reader.fill) if reader.in_order else None
            if in_pieces:
                drop_non_finite(in_pieces.outline)
        yield in_pieces or LongFile(file.load())


class _Blocks:
    """An array's frames, read a block at a time."""

    def __init__(self, file: FramesFile, key: str) -> None:
        self._count, *rest = file.shapes[key]
        self._step = max(1, _BLOCK_VALUES // math.prod(rest))

        @lru_cache(maxsize=2)  # a piece may look back across a block's edge
        def block(number: int) -> Array:
            if self._count <= self._step:
                return file.read(key)
            start = number * self._step
            return file.read_rows(key, start, min(start + self._step, self._count))

        self._block = block

    def __iter__(self) -> Iterator[Array]:
        return map(self._block, range(math.ceil(self._count / self._step)))

    def __getitem__(self, rows: Integer) -> Array:
        numbers, places = np.divmod(rows, self._step)
        runs = np.split(np.arange(len(rows)), np.flatnonzero(np.diff(numbers)) + 1)
        return np.concatenate([self._block(int(numbers[run[0]]))[places[run]] for run in runs])


class _Reader:
    """In its outline a frame's one symbol is its row in the file."""

    def __init__(self, file: FramesFile) -> None:
        self._file = file
        self._arrays: dict[str, Any] = {
            key: file.read(key) if key in _IN_MEMORY else _Blocks(file, key)
            for key in file.per_frame
        }

    @property
    def in_order(self) -> bool:
        starts = (v.reshape(len(v), -1)[:, 0] for k, v in self._arrays.items() if "_time" in k)
        return all((np.diff(times[np.isfinite(times)]) >= 0).all() for times in starts)

    def outline(self) -> Frames:
        arrays, fields = self._arrays, dict[str, Any]()
        for key in arrays.keys() & SYMBOLS:
            stage = _stage(key)
            times = arrays["csi_time_s"][:, None] if key == "csi" else arrays[f"{stage}_time_s"]
            finite = _finite_frames(arrays[key], with_unused=key == "csi")
            rows = np.where(finite, np.arange(len(finite)), np.nan).reshape(-1, 1, 1, 1)
            slots = times.shape[1] if stage == "s" else 1
            chains = 1 if key == "csi" else self._file.shapes[key][2]
            fields[f"{stage}_symbols"] = np.broadcast_to(rows, (len(rows), slots, chains, 1))
            fields[f"{stage}_time_s"] = times
            if weights := arrays.get(f"{stage}_weights"):
                fields[f"{stage}_weights"] = np.concatenate([_digest(block) for block in weights])
            elif stage == "s":
                fields["s_weights"] = np.ones((slots, chains, 1))
        bursts = arrays.get("c_burst") if "c_symbols" in fields else None
        return Frames(self._file.read("carrier_hz").item(), np.zeros(1), c_burst=bursts, **fields)

    def fill(self, piece: Frames) -> Frames:
        marks = {"s": piece.s_symbols, "c": piece.c_symbols}
        rows = {k: v[:, 0, 0, 0].real.astype(int) for k, v in marks.items() if v is not None}
        wanted = {key: rows[_stage(key)] for key in self._arrays if _stage(key) in rows}
        with self._file.naming_faults():
            return self._file.frames({key: self._arrays[key][wanted[key]] for key in wanted})


def _stage(key: str) -> str:
    return "s" if key in CSI else key[0]


def _finite_frames(blocks: _Blocks, with_unused: bool) -> Mask:
    """``with_unused``, a subcarrier that is NaN throughout the file does not count."""
    counts, used, values = [], np.array(not with_unused), 0
    for block in blocks:
        flat = block.reshape(len(block), -1, block.shape[-1])
        counts.append(np.isfinite(flat).sum(axis=(1, 2)))
        used, values = used | ~np.isnan(flat).all(axis=(0, 1)), flat.shape[1]
    return np.asarray(np.concatenate(counts) == max(values * used.sum(), 1))


def _digest(weights: Array) -> Array:
    """One number for each chain's weights. Other weights practically never give the same."""
    mix = np.random.default_rng(0).normal(size=weights.shape[-1])
    with np.errstate(invalid="ignore"):
        return np.asarray((weights * mix).sum(axis=-1, keepdims=True))
