"""From a recording or a frames file to results. Live runs come through here too."""

import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from isac.calibration import Calibration
from isac.drivers.errors import InputError
from isac.testbed import estimator
from isac.testbed.bench import StrPath
from isac.testbed.corrections import as_calibration, stored_calibration, vet
from isac.testbed.demodulator import Link, Part, demodulate
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.estimator.methods import Method, drop_non_finite
from isac.testbed.frames_file import read_frames
from isac.testbed.recording import Recording, open_recording
from isac.testbed.recording.reader import is_recording
from isac.testbed.results import Result
from isac.testbed.windows import Window, whole, windows


def estimate(
    source: StrPath,
    *,
    method: Method | None = None,
    paths: int | None = None,
    window_s: float | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
) -> Iterator[Result]:
    """Estimate a run folder, a recording or a frames file.

    There is one result, or one for each window, or one for each cycle of a continuous run.

    Args:
        method: by default the one that the run used, and ``joint`` for a frames file.
        paths: their number, the LoS included; by default as in the run, or found.
        calibration: to use in place of the one stored in the recording.
        force: accept a calibration of another board or carrier.
    """
    if window_s is not None and not 0 < window_s < math.inf:
        raise InputError(f"window: {window_s:g} is no length of time; give it in seconds, over 0")
    name, path = str(source), Path(source)
    try:
        if is_recording(path):
            later = as_calibration(calibration)
            yield from analyse(open_recording(path), name, method, paths, window_s, later, force)
        elif calibration is None:
            yield from _analyse_frames(read_frames(path), name, method or "joint", paths, window_s)
        else:
            raise InputError(
                f"{name}: a frames file has its weights built in; calibrate its recording instead"
            )
    except FramesError as error:
        raise InputError(f"{name}: {error}") from None


def load_frames(
    source: StrPath, *, calibration: Calibration | StrPath | None = None, force: bool = False
) -> Frames:
    """All the frames of a run folder, a recording or a frames file."""
    if not is_recording(Path(source)):
        return read_frames(Path(source))
    recording = open_recording(Path(source))
    chosen, _ = _choose_calibration(recording, as_calibration(calibration), force)
    return whole(_parts(recording, chosen)).frames


def analyse(
    recording: Recording,
    name: str,
    method: Method | None = None,
    paths: int | None = None,
    window_s: float | None = None,
    calibration: Calibration | None = None,
    force: bool = False,
) -> Iterator[Result]:
    """As ``estimate``, for an open recording."""
    header = recording.header
    calibration, warnings = _choose_calibration(recording, calibration, force)
    if recording.ended != "complete":
        warnings += (f"the run did not finish ({recording.ended or 'it stopped without notice'})",)
    parts = _parts(recording, calibration)
    cycles = groupby(parts, key=lambda part: part[1].stage.record.cycle)
    for window in windows(parts, window_s) if window_s else (whole(group) for _, group in cycles):
        bursts = {b.sample_start: b for part in window.sources for b in part.bursts}.values()
        clipped = sum(burst.clipped for burst in bursts)
        faults = _faults(clipped, sum(b.length for b in bursts), sum(b.overflow for b in bursts))
        links = [part.link for part in window.sources if part.link]
        peak = max(burst.peak for burst in bursts) / header.bench.receiver.full_scale
        chosen = (method or header.plan.method, paths or header.plan.paths)
        yield replace(
            _estimate_window(window, name, *chosen, warnings + faults),
            emulated=header.emulated,
            timing=header.timing,
            turntable_deg=window.sources[-1].stage.record.turntable_deg,
            peak_dbfs=20 * math.log10(peak) if peak else None,
            clipped=clipped,
            link=Link.pooled(links) if links else None,
        )


def _analyse_frames(
    frames: Frames, name: str, method: Method, paths: int | None, window_s: float | None
) -> Iterator[Result]:
    frames, dropped = drop_non_finite(frames)
    parts = [(frames, None)]
    for window in windows(parts, window_s) if window_s else [whole(parts)]:
        yield _estimate_window(window, name, method, paths, dropped)


def _estimate_window(
    window: Window[Any],
    name: str,
    method: Method,
    paths: int | None,
    warnings: tuple[str, ...],
) -> Result:
    with threadpool_limits(1):  # the matrices are small, and more threads slow them down
        began_s = time.perf_counter()
        found = estimator.estimate(window.frames, method, paths)
        elapsed_s = time.perf_counter() - began_s
    found = replace(found, warnings=warnings + found.warnings)
    carrier_hz = window.frames.carrier_hz
    return Result(name, method, found, elapsed_s, carrier_hz, window.start_s, window.end_s)


def _choose_calibration(
    recording: Recording, later: Calibration | None, force: bool
) -> tuple[Calibration | None, tuple[str, ...]]:
    header = recording.header
    chosen = later or stored_calibration(recording)
    return chosen, vet(chosen, header, force or (later is None and header.calibration_forced))


def _parts(recording: Recording, calibration: Calibration | None) -> Iterator[tuple[Frames, Part]]:
    if all(stage.record.kind == "search" for stage in recording.stages):
        raise InputError(
            f"{recording.path}: the run ended before its first frame "
            f"({recording.ended or 'it stopped without notice'}); measure again"
        )
    return ((part.frames, part) for part in demodulate(recording, calibration))


def _faults(clipped: int, samples: int, overflows: int) -> tuple[str, ...]:
    faults: Sequence[tuple[int, str]] = (
        (clipped, f"{25 * clipped / samples:.2g} % of the samples clipped; lower receiver.gain_db"),
        (overflows, f"the receiver may have lost samples in {overflows} bursts (overflow)"),
    )
    return tuple(text for count, text in faults if count)
