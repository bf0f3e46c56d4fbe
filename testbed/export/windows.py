"""One stage of an input, through the front end, as a stream of windows."""

from collections.abc import Callable, Iterator
from datetime import datetime
from itertools import islice
from typing import Literal, TypeAlias

import numpy as np

from isac.drivers.support.errors import InputError
from isac.testbed.analysis.inputs import Inputs
from isac.testbed.analysis.windows import frame_times
from isac.testbed.frontend import Block, Cutter, FrontEnd, Snapshots

StageName: TypeAlias = Literal["s", "c"]
Timed: TypeAlias = tuple[Snapshots, datetime | None]
"""A window, and the UTC at which its clock read zero."""

_FEWEST_FRAMES = 4
# More than the S-frames of one cycle can fill.
_OPENING_PIECES = 16


def usual_stage(inputs: Inputs) -> StageName:
    """C-frames where there are any, since only they come in every cycle."""
    opening = (piece.frames for piece in islice(inputs.pieces(), _OPENING_PIECES) if piece.frames)
    return "c" if any(frames.c_symbols is not None for frames in opening) else "s"


def windows_of(
    inputs: Inputs, stage: StageName, step_s: float, warn: Callable[[str], None]
) -> Iterator[Timed]:
    """One for each ``step_s`` that has good frames. All have the same beams and subcarriers."""
    front_end, first = FrontEnd(), None
    for block, epoch in _blocks(inputs, stage, step_s, warn):
        look = front_end.feed(block.frames[0])
        for warning in look.warnings:
            warn(warning)
        for window in look.windows:
            first = first or window
            if not _alike(window, first):
                warn("frames are left out, since their subcarriers or beams differ from the first")
            elif len(window.time_s) >= _FEWEST_FRAMES:
                yield window, epoch


def _blocks(
    inputs: Inputs, stage: StageName, step_s: float, warn: Callable[[str], None]
) -> Iterator[tuple[Block, datetime | None]]:
    cutter, epoch, found = Cutter(1, step_s), None, False
    for piece in inputs.pieces():
        for warning in piece.warnings:
            warn(warning)
        if piece.frames and stage in (times := frame_times(piece.frames)):
            masks = {name: np.full(len(each), name == stage) for name, each in times.items()}
            epoch, found = piece.epoch, True
            yield from ((block, epoch) for block in cutter.feed(piece.frames.select(**masks)))
    if not found:
        raise InputError(f"{inputs.name}: has no {stage.upper()}-frames; choose the other stage")
    yield from ((block, epoch) for block in cutter.finish())


def _alike(window: Snapshots, first: Snapshots) -> bool:
    same_band = np.array_equal(window.axes.offset_hz, first.axes.offset_hz)
    return same_band and window.combiner.shape[1:] == first.combiner.shape[1:]
