"""From a recording or a frames file to tracks. Live runs come through here too."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.testbed.analysis.corrections import as_calibration
from isac.testbed.analysis.demodulator import demodulate
from isac.testbed.analysis.pipeline import choose_calibration
from isac.testbed.analysis.windows import frame_times
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.estimator.methods import drop_non_finite
from isac.testbed.formats.frames_file.long_file import open_long_file
from isac.testbed.formats.recording import RecordedStage, Recording, open_recording
from isac.testbed.formats.recording.reader import is_recording
from isac.testbed.tracking import Link, Site, Tracker, Update
from isac.testbed.tracking.blocks import FEWEST_FRAMES, UPDATE_S
from isac.testbed.tracking.site import Area

_PIECE_FRAMES = 256


def track(
    source: StrPath,
    *,
    source_m: float | None = None,
    area_m: Area | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
) -> Iterator[Update]:
    """Follow the people in a run folder, a recording or a frames file.

    There are ten or more updates for each second, where the bench's cycles allow. None uses a
    frame that comes after its ``time_s``.

    Args:
        source_m: the source's distance; by default as in the run. Without it there are no places.
        area_m: the walls: left, right, near and far; by default as in the run.
        calibration: to use in place of the one stored in the recording.
        force: accept a calibration of another board or carrier.
    """
    path = Path(source)
    if is_recording(path):
        recording = open_recording(path)
        if site := getattr(recording.header, "tracking", None):
            source_m, area_m = (
                site.source_m if source_m is None else source_m,
                area_m or site.area_m,
            )
        updates = follow(recording, _tracker(source_m, area_m), as_calibration(calibration), force)
    elif calibration is None:
        updates = _follow_file(path, _tracker(source_m, area_m))
    else:
        raise InputError(
            f"{source}: a frames file has its weights built in; calibrate its recording instead"
        )
    update = None
    try:
        for update in updates:
            yield update
    except FramesError as error:
        raise InputError(f"{source}: {error}") from None
    if update is None:
        raise InputError(
            f"{source}: has under {FEWEST_FRAMES} frames of either stage, too few to show motion; "
            "record for longer"
        )


def follow(
    recording: Recording,
    tracker: Tracker,
    calibration: Calibration | None = None,
    force: bool = False,
) -> Iterator[Update]:
    """As ``track``, for an open recording, or for its next stages as they are captured."""
    chosen, warnings = choose_calibration(recording, calibration, force)
    stages = _needed(recording)
    pools = ThreadpoolController()
    parts = demodulate(replace(recording, stages=stages), chosen)
    for stage, group in groupby(parts, key=lambda part: part.stage):
        faults = [*warnings, *(recording.warnings if stage is stages[-1] else ())]
        if any(burst.clipped for burst in stage.bursts):
            faults.append("samples clipped; lower receiver.gain_db")
        if any(burst.overflow for burst in stage.bursts):
            faults.append("the receiver may have lost samples (overflow)")
        yield from _fed(tracker, (part.frames for part in group), faults, pools)


def _needed(recording: Recording) -> tuple[RecordedStage, ...]:
    """Without the C-frames of cycles whose S-frames give the update: they cost the most."""
    header, plan = recording.header, recording.header.plan
    brief = plan.c_frames * plan.frame_interval_s <= UPDATE_S
    if plan.s_frames < FEWEST_FRAMES or not (brief or getattr(header, "tracking", None)):
        return tuple(recording.stages)
    served = {stage.record.cycle for stage in recording.stages if stage.record.kind == "s"}
    return tuple(
        stage
        for stage in recording.stages
        if stage.record.kind != "c" or stage.record.cycle not in served
    )


def _tracker(source_m: float | None, area_m: Area | None) -> Tracker:
    try:
        return Tracker(Site((Link(source_m=source_m),), area_m))
    except ValueError as error:
        raise InputError(str(error)) from None


def _follow_file(path: Path, tracker: Tracker) -> Iterator[Update]:
    with open_long_file(path) as file:
        outline, dropped = drop_non_finite(file.outline)
        yield from _fed(tracker, map(file.fill, _pieces(outline)), dropped, ThreadpoolController())


def _fed(
    tracker: Tracker, pieces: Iterable[Frames], warnings: Sequence[str], pools: ThreadpoolController
) -> Iterator[Update]:
    """The updates of one unbroken stretch of frames."""
    for piece in chain(pieces, [None]):
        with pools.limit(limits=1):  # the matrices are small, and more threads slow them down
            updates = tracker.flush() if piece is None else tracker.feed(piece)
        yield from (replace(each, warnings=(*warnings, *each.warnings)) for each in updates)


def _pieces(frames: Frames) -> Iterator[Frames]:
    """A few frames at a time, of both stages, in order of time."""
    times, arrays = frame_times(frames), frames.arrays()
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
        yield replace(frames, **fields)
