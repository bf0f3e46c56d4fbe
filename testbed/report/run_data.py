"""What a report is made from. Only the stretch that it shows in full is demodulated."""

from bisect import bisect_left, bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path

import numpy as np

from isac.calibration import Calibration
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.room import Room
from isac.drivers.support.errors import InputError
from isac.drivers.support.usercode import is_user_code
from isac.testbed.analysis import pipeline as analysis
from isac.testbed.analysis.corrections import stored_calibration
from isac.testbed.analysis.demodulator import demodulate
from isac.testbed.analysis.tracks import track
from isac.testbed.analysis.windows import frame_times, join
from isac.testbed.dsp.base import Complex
from isac.testbed.estimator import Frames
from isac.testbed.estimator.methods import drop_non_finite
from isac.testbed.formats import run_folder
from isac.testbed.formats.frames_file.long_file import open_long_file
from isac.testbed.formats.recording import RecordedStage, Recording, open_recording
from isac.testbed.formats.recording.metadata import STEM
from isac.testbed.formats.recording.reader import is_recording
from isac.testbed.formats.results import Result, read_results
from isac.testbed.formats.tracks import TRACKS, read_tracks
from isac.testbed.report.figures.history import History
from isac.testbed.report.tracks.trails import Trails
from isac.testbed.tracking import Update

_MOST_C_FRAMES = 8192
_MOST_STAGES = _MOST_LENT_FRAMES = 256


@dataclass(frozen=True, eq=False)
class RunData:
    """Whatever the input does not hold is None or empty.

    Attributes:
        frames: those of ``history.shown``, with the latest S-frames if it has none of its own.
        cycle: the recorded stages of its cycle.
        points: its equalised symbols.
    """

    history: History
    warnings: list[str]
    frames: Frames | None = None
    recording: Recording | None = None
    calibration: Calibration | None = None
    cycle: tuple[RecordedStage, ...] = ()
    points: Complex | None = None
    truth: Scene | None = None
    trails: Trails = field(default_factory=Trails)

    @property
    def room(self) -> Room | None:
        """The true room, if the scene is one."""
        if self.truth is None or self.recording is None:
            return None
        return self.truth.furnished(self.recording.header.seed)


def gather(
    source: Path,
    results: Iterable[Result] | None,
    calibration: Calibration | None,
    updates: Iterable[Update] | None = None,
) -> RunData:
    """What is not given is read from the run's folder. With nothing at all, it is estimated."""
    if is_recording(source):
        return _of_recording(open_recording(source), results, calibration, updates)
    trails = Trails.of(updates or ())
    if updates is not None and not results:
        return RunData(History(), [], trails=trails)
    history = History.of(results or analysis.estimate(source, calibration=calibration))
    with open_long_file(source) as file:
        outline, _ = drop_non_finite(file.outline)
        shown = _during(outline, history.shown) if history.shown else None
        shown = shown and file.fill(shown)
    return RunData(history, history.warnings, shown, trails=trails)


def _of_recording(
    recording: Recording,
    results: Iterable[Result] | None,
    later: Calibration | None,
    updates: Iterable[Update] | None,
) -> RunData:
    folder = recording.path.parent
    # A recording that was renamed may lie beside the files of another run.
    in_its_folder = recording.path.stem == STEM
    tracks_alone = updates is not None
    if in_its_folder and later is None:
        if not results and (folder / run_folder.RESULTS).is_file():
            results = read_results(folder / run_folder.RESULTS)
        if updates is None and (folder / TRACKS).is_file():
            updates = read_tracks(folder / TRACKS)
    history, trails = History.of(results or ()), Trails.of(updates or ())
    problems = [] if history.count or tracks_alone else _estimate_into(history, recording, later)
    if updates is None and recording.header.tracking:
        trails, untracked = _tracked(recording.path, later)
        problems += untracked
    warnings = problems + history.warnings
    if not any(known in text for known in recording.warnings for text in warnings):
        warnings = [*recording.warnings, *warnings]

    calibration = later or stored_calibration(recording)
    truth = run_folder.read_truth(folder) if in_its_folder else None
    data = RunData(history, warnings, None, recording, calibration, truth=truth, trails=trails)
    if history.shown is None:
        return replace(data, cycle=_cycle(recording, recording.stages))
    stages = _stages_for(recording, history.shown)
    frames, points = _demodulated(replace(recording, stages=stages), calibration, history.shown)
    return replace(data, frames=frames, points=points, cycle=_cycle(recording, stages))


def _estimate_into(history: History, recording: Recording, later: Calibration | None) -> list[str]:
    """A run that was cut short may end in too few frames to estimate. That is only a warning.

    So is a method of the user's, which a recording cannot have imported.
    """
    try:
        for result in analysis.analyse(_thinned(recording), str(recording.path), calibration=later):
            history.add(result)
    except InputError as error:
        if recording.ended == "complete" and not is_user_code(recording.header.plan.method):
            raise
        return [str(error).removeprefix(f"{recording.path}: ")]
    return []


def _thinned(recording: Recording) -> Recording:
    """A run that follows people has many short passes, and only a few need their paths."""
    header, every = recording.header, recording.stages
    if not (header.tracking and header.plan.repeat):
        return recording
    step = analysis.BETWEEN_ESTIMATES_S * header.bench.receiver.sample_rate_hz
    passes = (stage for stage in reversed(every) if stage.record.kind != "search")
    firsts = {stage.bursts[0].global_index // step: stage.record.cycle for stage in passes}
    cycles = {*firsts.values(), *(stage.record.cycle for stage in every[-1:])}
    kept = (s for s in every if s.record.kind == "search" or s.record.cycle in cycles)
    return replace(recording, stages=tuple(kept))


def _tracked(source: Path, later: Calibration | None) -> tuple[Trails, list[str]]:
    """The people of a run whose own tracks are missing, or were made with another calibration."""
    try:
        return Trails.of(track(source, calibration=later)), []
    except InputError as error:
        return Trails(), [f"the people are not shown: {str(error).removeprefix(f'{source}: ')}"]


def _stages_for(recording: Recording, result: Result) -> tuple[RecordedStage, ...]:
    """The stages that overlap the result, after the latest search and S-frames before them."""
    stages, rate_hz = recording.stages, recording.header.bench.receiver.sample_rate_hz

    def end_s(stage: RecordedStage) -> float:
        return (stage.bursts[-1].global_index + stage.bursts[-1].length) / rate_hz

    first = bisect_left(stages, result.start_s, key=end_s)
    stop = bisect_right(stages, result.end_s, key=lambda s: s.bursts[0].global_index / rate_hz)
    before = {stage.record.kind: stage for stage in islice(stages, first)}
    during = stages[first : min(stop, first + _MOST_STAGES)]
    return (*(before[kind] for kind in ("search", "s") if kind in before), *during)


def _cycle(recording: Recording, stages: Sequence[RecordedStage]) -> tuple[RecordedStage, ...]:
    """All the stages of the cycle in which ``stages`` end."""
    if not stages:
        return ()
    every, number = recording.stages, stages[-1].record.cycle
    first, stop = (
        bisect_left(every, n, key=lambda s: s.record.cycle) for n in (number, number + 1)
    )
    return tuple(every[first:stop])


def _demodulated(
    recording: Recording, calibration: Calibration | None, result: Result
) -> tuple[Frames | None, Complex | None]:
    pieces, points, c_frames = [], None, 0
    for part in demodulate(recording, calibration):
        if frames := _during(part.frames, result):
            pieces.append(frames)
            points = part.link.points if part.link else points
            c_frames += len(frame_times(frames).get("c", ()))
        if c_frames >= _MOST_C_FRAMES:
            break
    return join(pieces) if pieces else None, points


def _during(frames: Frames, result: Result) -> Frames | None:
    """The frames in the result's stretch of time. If no S-frame is among them, the nearest ones."""
    inside = {
        stage: (time_s >= result.start_s) & (time_s <= result.end_s)
        for stage, time_s in frame_times(frames).items()
    }
    if "s" in inside and not inside["s"].any():
        apart_s = np.abs(frame_times(frames)["s"] - result.start_s)
        inside["s"][np.argsort(apart_s)[:_MOST_LENT_FRAMES]] = True
    return frames.select(**inside) if any(keep.any() for keep in inside.values()) else None
