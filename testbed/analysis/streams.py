"""Recordings, frames files and frames as streams of small pieces, in order of time."""

import heapq
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import Any

import numpy as np

from isac.calibration import Calibration
from isac.testbed.analysis.captures import Capture
from isac.testbed.analysis.demodulator import demodulate
from isac.testbed.analysis.overflow import without_overflows
from isac.testbed.analysis.pipeline import choose_calibration
from isac.testbed.analysis.windows import frame_times
from isac.testbed.dsp.base import Real
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.estimator.methods import drop_non_finite
from isac.testbed.formats.frames_file.long_file import LongFile, open_long_file
from isac.testbed.formats.frames_file.origin import read_origin
from isac.testbed.formats.recording import Recording
from isac.testbed.nr.events import Events

_PIECE_FRAMES = 512
# No link gets further ahead of the others than this.
_TURN_S = 0.05
# A few steps back that are longer than this are a clock's, and not frames stored out of order.
_LONGEST_STEP_BACK_S, _FEW = 1.0, 0.1


@dataclass(frozen=True, eq=False)
class Piece:
    """
    Attributes:
        warnings: what is wrong with this part of the input.
        epoch: the instant at which its clock read zero, if the input says it.
        events: what a UE did during it.
    """

    frames: Frames
    warnings: tuple[str, ...] = ()
    epoch: datetime | None = None
    link: int = 0
    events: Events = field(default_factory=Events)


def recorded_pieces(
    recording: Recording, calibration: Calibration | None = None, force: bool = False, ue: int = 1
) -> Iterator[Piece]:
    chosen, warnings = choose_calibration(recording, calibration, force)
    for stage, parts in groupby(demodulate(recording, chosen, ue), key=lambda part: part.stage):
        faults = [*warnings, *(recording.warnings if stage is recording.stages[-1] else ())]
        if any(burst.clipped for burst in stage.bursts):
            faults.append("samples clipped; lower receiver.gain_db")
        if any(burst.overflow for burst in stage.bursts):
            faults.append("left out bursts in which the receiver may have lost samples (overflow)")
        for part in parts:
            if frames := without_overflows(part.frames, part.bursts, recording.header):
                yield Piece(frames, tuple(faults), stage.epoch, events=part.events)


def captured_pieces(capture: Capture) -> Iterator[Piece]:
    return (Piece(frames, events=events) for frames, events in capture.parts())


def file_pieces(path: Path) -> Iterator[Piece]:
    with open_long_file(path) as file:
        epoch = read_origin(path).epoch
        yield from (replace(piece, epoch=epoch) for piece in pieces_of(file))


def pieces_of(file: LongFile) -> Iterator[Piece]:
    """A few frames at a time, of both stages."""
    frames, dropped = drop_non_finite(file.outline)
    times, arrays = frame_times(frames), frames.arrays()
    for stage, time_s in times.items():
        packets = stage == "s" and arrays["s_time_s"].shape[1] == 1
        _check_clock("csi_time_s" if packets else f"{stage}_time_s", time_s)
    stages = np.repeat(list(times), [len(each) for each in times.values()])
    rows = np.concatenate([np.arange(len(each)) for each in times.values()])
    order = np.argsort(np.concatenate(list(times.values())), kind="stable")
    for first in range(0, len(order), _PIECE_FRAMES):
        chosen = order[first : first + _PIECE_FRAMES]
        wanted = {f"{stage}_": rows[chosen[stages[chosen] == stage]] for stage in times}
        fields: dict[str, Any] = {
            key: value[wanted[key[:2]]] if len(wanted[key[:2]]) else None
            for key, value in arrays.items()
            if key[:2] in wanted
        }
        yield Piece(file.fill(replace(frames, **fields)), dropped)


def delayed(pieces: Iterable[Piece], offset_s: float) -> Iterator[Piece]:
    """With this much added to every time."""
    for piece in pieces:
        arrays = piece.frames.arrays().items()
        later: dict[str, Any] = {k: v + offset_s for k, v in arrays if k.endswith("_time_s")}
        epoch = piece.epoch and piece.epoch - timedelta(0, offset_s)
        yield replace(piece, frames=replace(piece.frames, **later), epoch=epoch)


def interleaved(links: Sequence[Iterable[Piece]]) -> Iterator[Piece]:
    """The links' pieces as one stream, in which they take short turns."""

    def turns(link: int) -> Iterator[tuple[int, Piece]]:
        for piece in links[link]:
            warnings = tuple(f"link {link + 1}: {text}" for text in piece.warnings)
            events = piece.events
            for turn, frames in cut(piece.frames, _TURN_S):
                yield turn, Piece(frames, warnings, piece.epoch, link, events)
                events = Events()

    merged = heapq.merge(*map(turns, range(len(links))), key=lambda each: each[0])
    return (piece for _, piece in merged)


def cut(frames: Frames, step_s: float, origin_s: float = 0.0) -> Iterator[tuple[int, Frames]]:
    """The frames in each step of time, with that step's number."""
    steps = {key: (t - origin_s) // step_s for key, t in frame_times(frames).items()}
    for step in np.unique(np.concatenate(list(steps.values()))):
        yield int(step), frames.select(**{key: each == step for key, each in steps.items()})


def span_s(frames: Frames) -> tuple[float, float]:
    """When the first frame and the last begin."""
    times = np.concatenate(list(frame_times(frames).values()))
    return float(np.nanmin(times)), float(np.nanmax(times))


def _check_clock(key: str, time_s: Real) -> None:
    """Sorting the frames of a clock that wraps or restarts would put later ones first."""
    steps_s = np.diff(time_s)
    back = np.flatnonzero(steps_s < -_LONGEST_STEP_BACK_S)
    if len(back) and np.mean(steps_s < 0) < _FEW:
        raise FramesError(
            f"{key}: runs back by {-steps_s[back[0]]:.4g} s at frame {back[0] + 2}, as a clock "
            "does that wraps or restarts; unwrap the times, or split the frames there"
        )
