"""Cutting a stream of frames into windows of time, holding only one window at once."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, TypeVar

import numpy as np

from isac.testbed.demodulator import join
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.estimator.base import Real

T = TypeVar("T")

_FEWEST_FRAMES = 4


@dataclass(frozen=True, eq=False)
class Window(Generic[T]):
    """``sources`` holds the tag of each part that gave frames to the window."""

    start_s: float
    end_s: float
    frames: Frames
    sources: tuple[T, ...]


def frame_times(frames: Frames) -> dict[str, Real]:
    """When each frame starts, for each stage that is present: ``s`` and ``c``."""
    times = {}
    if frames.s_symbols is not None and frames.s_time_s is not None:
        times["s"] = frames.s_time_s[:, 0]
    if frames.c_symbols is not None and frames.c_time_s is not None:
        times["c"] = frames.c_time_s
    return times


def whole(parts: Iterable[tuple[Frames, T]]) -> Window[T]:
    """All the parts as one window."""
    pieces, sources = zip(*parts, strict=True)
    frames = join(pieces) if len(pieces) > 1 else pieces[0]
    times = np.concatenate(list(frame_times(frames).values()))
    known = times[np.isfinite(times)] if np.isfinite(times).any() else np.zeros(1)
    return Window(float(known.min()), float(known.max()), frames, sources)


def windows(parts: Iterable[tuple[Frames, T]], window_s: float) -> Iterator[Window[T]]:
    """Windows back to back from the first frame. Those that hold no frame are left out."""
    for start_s, group in groupby(_pieces(parts, window_s), key=lambda piece: piece[0]):
        window = whole((frames, source) for _, frames, source in group)
        yield Window(start_s, start_s + window_s, window.frames, window.sources)


def _pieces(
    parts: Iterable[tuple[Frames, T]], window_s: float
) -> Iterator[tuple[float, Frames, T]]:
    origin_s = None
    for frames, source in parts:
        times = frame_times(frames)
        every = np.sort(np.concatenate(list(times.values())))
        if origin_s is None:
            origin_s = float(every[0])
            _check_length(window_s, every)
        numbers = {
            stage: (t - origin_s + 1e-9 * window_s) // window_s for stage, t in times.items()
        }
        for number in np.unique(np.concatenate(list(numbers.values()))):
            masks = {stage: of_frame == number for stage, of_frame in numbers.items()}
            yield origin_s + float(number) * window_s, frames.select(**masks), source


def _check_length(window_s: float, times: Real) -> None:
    interval_s = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    if window_s < _FEWEST_FRAMES * interval_s:
        raise FramesError(
            f"window: {window_s:g} s holds under {_FEWEST_FRAMES} frames, which are "
            f"{interval_s:.3g} s apart; use a longer one"
        )
