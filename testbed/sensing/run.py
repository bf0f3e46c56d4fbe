"""A run from start to end: the checks before it, its folder, and when it stops."""

import logging
import math
import platform
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import UTC, datetime
from functools import cache, partial
from importlib.metadata import version
from pathlib import Path
from typing import Protocol, get_args, runtime_checkable

from isac.calibration import Calibration
from isac.drivers.bench import Bench, BenchSpec
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.room import Room
from isac.drivers.support import usercode
from isac.drivers.support.errors import InputError, IsacError, ScheduleError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed.analysis.algorithms import load_estimator
from isac.testbed.analysis.corrections import Corrections, as_calibration, vet
from isac.testbed.analysis.demodulator import demodulate
from isac.testbed.bench import BenchFile, BenchLike, SceneLike, load_bench
from isac.testbed.estimator import FramesError
from isac.testbed.formats import run_folder
from isac.testbed.formats.recording import Header, Recorder, Recording
from isac.testbed.formats.recording.kept_frames import Part
from isac.testbed.formats.recording.metadata import Keep
from isac.testbed.formats.results import Result
from isac.testbed.nr.settings import Srs
from isac.testbed.scheduler import Schedule, compile_plan
from isac.testbed.sensing.disk import check_room
from isac.testbed.sensing.host import Host, Observer
from isac.testbed.sensing.loop import Loop
from isac.testbed.sensing.write_queue import open_write_queue
from isac.testbed.tracking.site import Area

# After Ctrl-C, for each job that is under way. A second Ctrl-C ends the wait.
_INTERRUPTED_WAIT_S = 3.0
_UNFINISHED = "its last cycles are recorded but not analysed; use isac estimate or isac track"
_log = logging.getLogger(__name__)


def sense(
    bench: BenchLike,
    out: StrPath,
    *,
    scene: SceneLike | None = None,
    seed: int = 0,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    method: Code | None = None,
    paths: int | None = None,
    schedule: Code | None = None,
    duration_s: float = 0.0,
    source_m: float | None = None,
    source_deg: float | None = None,
    area_m: Area | None = None,
    ignore_m: Sequence[Area] | None = None,
    tracker: Code | None = None,
    people: int | None = None,
    keep: Keep = "samples",
    observers: Sequence[Observer] = (),
) -> Result:
    """Measure, write the run into the new folder ``out``, and return its last result.

    Args:
        scene: for the in-process emulator; by default four paths.
        calibration: in place of the one that the bench file names.
        force: accept a calibration of another board or carrier.
        method: like ``paths``, in place of the one in the bench file. It is one of ours by name, or
            your own as ``module:function`` or as a function.
        schedule: your own beams, as ``module:function`` or as a function.
        duration_s: repeat cycles until so much time has passed on the receiver's clock.
            With ``math.inf`` they go on until KeyboardInterrupt.
        source_m: the source's distance. With it, here or in the bench file, people are tracked.
            The five arguments that follow it are those of ``track``.
        keep: ``frames`` stores the demodulated frames in place of the samples, in less space.
    """
    if keep not in get_args(Keep):
        raise InputError(f'keep: {keep!r} is not known; give "samples" or "frames"')
    setup, folder = load_bench(bench), Path(out)
    method, schedule, tracker = (c and usercode.name_of(c) for c in (method, schedule, tracker))
    site = _given(source_m=source_m, source_deg=source_deg, area_m=area_m, ignore_m=ignore_m)
    setup = setup.with_sensing(_given(method=method, paths=paths, schedule=schedule), "sense")
    setup = setup.with_tracking(site | _given(tracker=tracker, people=people), "sense")
    truth = setup.scene(scene)
    chosen = as_calibration(calibration or setup.calibration)
    planned = schedule_for(setup, calibration=chosen)
    run_folder.check_unused(folder)
    check_room(folder, planned, _duration_s(setup, duration_s), keep)
    with setup.open(truth, seed) as devices:
        return sense_on(
            devices, setup, folder, seed, chosen, force, duration_s, observers, truth, keep
        )


def _duration_s(setup: BenchFile, given_s: float) -> float:
    if math.isnan(given_s) or given_s < 0:
        raise InputError(f"duration: {given_s:g} is no length of time; give it in seconds")
    return given_s or (setup.tracking.duration_s if setup.tracking else 0.0)


def _given(**options: object) -> dict[str, object]:
    return {key: value for key, value in options.items() if value is not None}


def sense_on(
    bench: Bench,
    setup: BenchFile,
    folder: Path,
    seed: int = 0,
    calibration: Calibration | None = None,
    force: bool = False,
    duration_s: float = 0.0,
    observers: Sequence[Observer] = (),
    truth: Scene | None = None,
    keep: Keep = "samples",
) -> Result:
    """As ``sense``, on a bench that is open. ``truth`` is only stored, for scoring."""
    duration_s = _duration_s(setup, duration_s)
    schedule = schedule_for(setup, bench.spec, calibration)
    if keep == "frames" and isinstance(setup.waveform, Srs) and len(setup.waveform.ue) > 1:
        raise InputError("keep: frames are kept for one UE only, and there are more; keep samples")
    header = _header(bench, setup, schedule, seed, calibration, force, keep)
    vet(calibration, header, force)
    load_estimator(setup.sensing.method)  # a misspelt name costs no folder and no air time
    if setup.tracking and usercode.is_user_code(setup.tracking.tracker):
        usercode.load(setup.tracking.tracker)
    run_folder.create(folder, truth)
    if truth and (room := truth.furnished(seed)):
        for observer in observers:
            if isinstance(observer, _RoomObserver):
                observer.room(room)
    overlapped = duration_s > 0 and not header.time_waits
    demodulator = partial(_frames_of, calibration=calibration) if keep == "frames" else None
    host = Host(folder / run_folder.RESULTS, header, observers, overlapped)
    with _naming(setup), host.running():
        try:
            with (
                Recorder(folder, header, math.isinf(duration_s), demodulator) as recorder,
                open_write_queue(beside=overlapped) as writes,
            ):
                Loop(bench, schedule, recorder, writes, host).run(seed, duration_s)
        except KeyboardInterrupt as stop:
            with suppress(IsacError, FramesError, KeyboardInterrupt):
                if not host.wind_up(_INTERRUPTED_WAIT_S):
                    _log.warning("%s: %s", folder, _UNFINISHED)
            if host.failure:
                stop.add_note(str(host.failure))
            raise
        return host.finish()


@runtime_checkable
class _RoomObserver(Protocol):
    """An observer that draws an emulated room's truth beside the tracks."""

    def room(self, room: Room) -> None: ...


def _frames_of(recording: Recording, calibration: Calibration | None) -> Iterator[Part]:
    return ((part.frames, part.link) for part in demodulate(recording, calibration))


def schedule_for(
    setup: BenchFile, spec: BenchSpec | None = None, calibration: Calibration | None = None
) -> Schedule:
    """The bench file's plan, compiled and checked. With no ``spec``, no device is asked."""
    spec = spec or setup.describe()
    corrections = Corrections.of(spec, setup.sensing, calibration)
    spec = replace(spec, array=corrections.array)
    with _naming(setup):
        tracking = setup.tracking is not None
        return compile_plan(setup.sensing, setup.waveform, spec, corrections.steering, tracking)


@contextmanager
def _naming(setup: BenchFile) -> Iterator[None]:
    """Name the bench file in errors that its settings cause."""
    try:
        yield
    except ScheduleError as error:
        raise type(error)(f"{setup.source}: {error}") from None
    except FramesError as error:
        raise InputError(f"{setup.source}: sensing: {error}") from None


def _header(
    bench: Bench,
    setup: BenchFile,
    schedule: Schedule,
    seed: int,
    calibration: Calibration | None,
    force: bool,
    keep: Keep,
) -> Header:
    return Header(
        name=setup.name,
        started=datetime.now(UTC),
        emulated=bench.emulated,
        seed=seed,
        timing=schedule.timing,
        bench=bench.spec,
        devices=bench.info,
        waveform=setup.waveform,
        plan=schedule.plan,
        calibration=calibration.to_json() if calibration else None,
        calibration_forced=force,
        versions=_versions(),
        tracking=setup.tracking,
        keep=keep,
    )


@cache
def _versions() -> dict[str, str]:
    packages = {name: version(name) for name in ("isac-testbed", "numpy", "scipy")}
    return packages | {"python": platform.python_version()}
