"""Cutting a stream of frames into windows of time, holding only one window at once."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from typing import Any, Generic, TypeVar

import numpy as np

from isac.testbed.dsp.base import Integer, Real
from isac.testbed.dsp.frames import AXES
from isac.testbed.estimator import Frames, FramesError

T = TypeVar("T")

_FEWEST_FRAMES = 4
_GAP_INTERVALS = 1.5
_STAGE_KEYS = [key for key in AXES if key.startswith(("s_", "c_"))]


@dataclass(frozen=True, eq=False)
class Window(Generic[T]):
    """The frames that give one result.

    Attributes:
        sources: the tag of each part that gave frames to it.
        cut_short: it holds only part of a cycle of dwells.
        lost: none of its frames can be trusted.
    """

    start_s: float
    end_s: float
    frames: Frames
    sources: tuple[T, ...]
    cut_short: bool = False
    lost: bool = False

    @property
    def sparse(self) -> bool:
        """Whether it caught only a few frames, as one at the end or beside a gap may."""
        times = frame_times(self.frames)
        return len(times["c" if "c" in times else "s"]) < _FEWEST_FRAMES


def frame_times(frames: Frames) -> dict[str, Real]:
    """When each frame starts, for each stage that is present: ``s`` and ``c``."""
    times = {}
    if frames.s_symbols is not None and frames.s_time_s is not None:
        times["s"] = frames.s_time_s[:, 0]
    if frames.c_symbols is not None and frames.c_time_s is not None:
        times["c"] = frames.c_time_s
    return times


def stage_arrays(frames: Frames, stage: str, rows: Integer | slice = slice(None)) -> dict[str, Any]:
    """These frames of the stage ``s`` or ``c``, as fields of ``Frames``."""
    arrays = frames.arrays().items()
    return {key: value[rows] for key, value in arrays if key.startswith(f"{stage}_")}


def join(parts: Sequence[Frames], every_sweep: bool = False) -> Frames:
    """All the parts' frames. Beside C-frames only the latest S-frames, unless ``every_sweep``."""
    every_sweep = every_sweep or not any("c" in frame_times(part) for part in parts)
    fields: dict[str, Any] = dict.fromkeys(_STAGE_KEYS)
    for stage in "sc":
        blocks = [stage_arrays(part, stage) for part in parts if stage in frame_times(part)]
        if stage == "s" and not every_sweep:
            blocks = blocks[-1:]
        if blocks:
            fields |= {key: np.concatenate([block[key] for block in blocks]) for key in blocks[0]}
    return replace(parts[-1], **fields)


def whole(parts: Iterable[tuple[Frames, T]]) -> Window[T]:
    """All the parts as one window."""
    pieces, sources = zip(*parts, strict=True)
    frames = join(pieces) if len(pieces) > 1 else pieces[0]
    times = np.concatenate(list(frame_times(frames).values()))
    known = times[np.isfinite(times)] if np.isfinite(times).any() else np.zeros(1)
    return Window(float(known.min()), float(known.max()), frames, sources)


def windows(
    parts: Iterable[tuple[Frames, T]], window_s: float, lend_s_frames: bool = False
) -> Iterator[Window[T]]:
    """Windows back to back from the first frame. Those that hold no frame are left out.

    With ``lend_s_frames``, a window that has no S-frames gets those of the latest part with any.
    """
    pieces = _pieces(parts, window_s, lend_s_frames)
    for start_s, group in groupby(pieces, key=lambda piece: piece[0]):
        window = whole((frames, source) for _, frames, source in group)
        yield Window(*_filled(window.frames, start_s, window_s), window.frames, window.sources)


def _filled(frames: Frames, start_s: float, window_s: float) -> tuple[float, float]:
    """A window's start and end. Beside a gap or the input's end, they are those of its frames."""
    times = np.sort(np.concatenate(list(frame_times(frames).values())))
    times = times[
        times >= start_s - 2 * _slack_s(window_s, times)
    ]  # without S-frames that were lent
    reach_s = _GAP_INTERVALS * float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    first_s, last_s, end_s = float(times[0]), float(times[-1]), start_s + window_s
    return (
        first_s if first_s - start_s > reach_s else start_s,
        last_s if end_s - last_s > reach_s else end_s,
    )


def _pieces(
    parts: Iterable[tuple[Frames, T]], window_s: float, lend_s_frames: bool
) -> Iterator[tuple[float, Frames, T]]:
    """Each part's share of each window, with that window's start."""
    origin_s, lent = None, {}
    for frames, source in parts:
        times = frame_times(frames)
        if origin_s is None:
            every = np.sort(np.concatenate(list(times.values())))
            origin_s = float(every[0])
            _check_length(window_s, every)
        if lend_s_frames and "s" in times:
            lent = stage_arrays(frames, "s")
        rows = {stage: _rows_by_window(t, origin_s, window_s) for stage, t in times.items()}
        for number in sorted({number for of_stage in rows.values() for number in of_stage}):
            fields: dict[str, Any] = dict.fromkeys(_STAGE_KEYS) | lent
            for stage in (stage for stage in rows if number in rows[stage]):
                fields |= stage_arrays(frames, stage, rows[stage][number])
            yield origin_s + number * window_s, replace(frames, **fields), source


def _rows_by_window(times: Real, origin_s: float, window_s: float) -> dict[float, Integer]:
    """By one sort, since a mask for each window would take quadratic time."""
    numbers = (times - origin_s + _slack_s(window_s, times)) // window_s
    order = np.argsort(numbers, kind="stable")
    distinct, firsts = np.unique(numbers[order], return_index=True)
    return dict(zip(distinct.tolist(), np.split(order, firsts[1:]), strict=True))


def _slack_s(window_s: float, times: Real) -> float:
    """A frame on a boundary opens the later window, however its time was rounded."""
    return float(1e-9 * window_s + 2 * np.spacing(np.abs(times).max()))


def _check_length(window_s: float, times: Real) -> None:
    interval_s = float(np.median(np.diff(times))) if len(times) > 1 else 0.0
    if window_s < _FEWEST_FRAMES * interval_s:
        raise FramesError(
            f"window: {window_s:g} s holds under {_FEWEST_FRAMES} frames, which are "
            f"{interval_s:.3g} s apart; use a longer one"
        )
