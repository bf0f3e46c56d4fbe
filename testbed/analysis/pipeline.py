"""From a recording or a frames file to results. Live runs come through here too."""

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import nullcontext
from dataclasses import replace
from itertools import chain, groupby
from pathlib import Path
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed import estimator
from isac.testbed.analysis.algorithms import as_recorded, load_estimator, named
from isac.testbed.analysis.burst_facts import with_burst_facts
from isac.testbed.analysis.captures import Capture, open_if_capture
from isac.testbed.analysis.corrections import as_calibration, stored_calibration, vet
from isac.testbed.analysis.demodulator import Part, demodulate
from isac.testbed.analysis.dwells import cycles_of, in_whole_cycles, sees_every_direction
from isac.testbed.analysis.overflow import without_overflows
from isac.testbed.analysis.windows import Window, join, whole, windows
from isac.testbed.estimator import Estimate, Frames, FramesError
from isac.testbed.estimator.methods import DEFAULT_METHOD, check_method, drop_non_finite, spec_of
from isac.testbed.formats.bench_tables import SignalSource
from isac.testbed.formats.frames_file import read_frames
from isac.testbed.formats.frames_file.long_file import LongFile, open_long_file
from isac.testbed.formats.recording import Recording, open_recording
from isac.testbed.formats.recording.reader import is_recording
from isac.testbed.formats.results import Result, with_warnings
from isac.testbed.nr.events import Events

T = TypeVar("T")

BETWEEN_ESTIMATES_S = 10.0
"""While people are followed the tracks are the result, and the paths only describe the room."""

ALL_OVERFLOWED = "the receiver may have lost samples in every burst (overflow); run isac doctor"
_SPARSE = "this window holds too few frames to trust its Dopplers"
_CUT_SHORT = "this cycle of dwells was cut short before its beams had covered every direction"
_LENGTHENED = "the window is shorter than a cycle of dwells, so this result covers a whole cycle"


def estimate(
    source: StrPath | Frames,
    *,
    method: Code | None = None,
    paths: int | None = None,
    window_s: float | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    bench: SignalSource | None = None,
    ue: int = 1,
) -> Iterator[Result]:
    """Estimate a run folder, a recording, a frames file, another program's capture or ``Frames``.

    There is one result, or one for each window, or one for each cycle of a continuous run.
    A window over dwells is made of whole cycles.

    Args:
        method: one of ours by name, or your own as ``module:function`` or as a function. By
            default it is the one that the run used, and ``joint`` for a frames file.
        paths: their number, the LoS included; by default as in the run, or found.
        calibration: to use in place of the one stored in the recording.
        force: accept a calibration of another board or carrier.
        bench: for a capture, the bench whose ``[radio]`` and ``[waveform]`` say what it holds.
        ue: which of several UEs, counted from 1.
    """
    check_window(window_s)
    content = source if isinstance(source, Frames) else Path(source)
    name, path = (str(source), content) if isinstance(content, Path) else ("frames", None)
    try:
        if path and (capture := open_if_capture(path, bench, ue, calibration)):
            yield from _analyse_capture(capture, name, method or DEFAULT_METHOD, paths, window_s)
        elif path and is_recording(path):
            recording, later = open_recording(path), as_calibration(calibration)
            yield from analyse(recording, name, method, paths, window_s, later, force, ue=ue)
        elif calibration is None:
            yield from _analyse_frames(content, name, method or DEFAULT_METHOD, paths, window_s)
        else:
            raise InputError(
                f"{name}: a frames file has its weights built in; calibrate its recording instead"
            )
    except FramesError as error:
        raise InputError(f"{name}: {error}") from None


def check_window(window_s: float | None) -> None:
    if window_s is not None and not 0 < window_s < math.inf:
        raise InputError(f"window: {window_s:g} is no length of time; give it in seconds, over 0")


def load_frames(
    source: StrPath,
    *,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    bench: SignalSource | None = None,
    ue: int = 1,
) -> Frames:
    """All the frames of any input that ``estimate`` takes."""
    if capture := open_if_capture(Path(source), bench, ue, calibration):
        return join([frames for frames, _ in capture.parts()])
    if not is_recording(Path(source)):
        return read_frames(Path(source))
    recording = open_recording(Path(source))
    chosen, _ = choose_calibration(recording, as_calibration(calibration), force)
    parts = parts_of(recording, chosen, ue)
    pieces = (without_overflows(part.frames, part.bursts, recording.header) for part in parts)
    if not (kept := list(filter(None, pieces))):
        raise InputError(f"{source}: {ALL_OVERFLOWED}")
    return join(kept, every_sweep=True)


def analyse(
    recording: Recording,
    name: str,
    method: Code | None = None,
    paths: int | None = None,
    window_s: float | None = None,
    calibration: Calibration | None = None,
    force: bool = False,
    parts: Iterable[Part] | None = None,
    ue: int = 1,
) -> Iterator[Result]:
    """As ``estimate``, for an open recording. A caller that needs its ``parts`` too gives them."""
    plan = recording.header.plan
    method = method or as_recorded(plan.method, name, "method")
    paths = plan.paths if paths is None else paths
    calibration, warnings = choose_calibration(recording, calibration, force)
    tagged = ((part.frames, part) for part in parts or parts_of(recording, calibration, ue))
    cycles = (group for _, group in groupby(tagged, key=lambda part: part[1].stage.record.cycle))
    if recording.header.timing == "dwell":
        cut = in_whole_cycles(map(_dwell_cycle, cycles), window_s or 0.0)
    else:
        cut = _cut(cycles, window_s, method)
    trusted = (_trusted(window, recording) for window in cut)
    for window, result in _estimates(trusted, name, method, paths, window_s):
        yield with_warnings(with_burst_facts(result, window.sources, recording), warnings)


def _trusted(window: Window[Part], recording: Recording) -> Window[Part]:
    bursts = [burst for part in window.sources for burst in part.bursts]
    frames = without_overflows(window.frames, bursts, recording.header)
    if frames is window.frames:
        return window
    return replace(
        window,
        frames=frames or window.frames,
        cut_short=recording.header.timing == "dwell",
        lost=not frames,
    )


def _dwell_cycle(parts: Iterable[tuple[Frames, Part]]) -> Window[Part]:
    cycle = whole(parts)
    stage = cycle.sources[-1].stage
    return replace(cycle, cut_short=len({span.entry for _, span in stage.spans}) < len(stage.codes))


def _analyse_frames(
    source: Path | Frames, name: str, method: Code, paths: int | None, window_s: float | None
) -> Iterator[Result]:
    if isinstance(source, Path) and not window_s:
        source = read_frames(source)
    opened = open_long_file(source) if isinstance(source, Path) else nullcontext(LongFile(source))
    with opened as file:
        frames, dropped = drop_non_finite(file.outline)
        if window_s and (cycles := cycles_of(frames)):
            cut = in_whole_cycles(cycles, window_s)
        else:
            cut = _cut([[(frames, None)]], window_s, method)
        filled = (replace(window, frames=file.fill(window.frames)) for window in cut)
        for _, result in _estimates(filled, name, method, paths, window_s):
            yield with_warnings(result, dropped)


def _analyse_capture(
    capture: Capture, name: str, method: Code, paths: int | None, window_s: float | None
) -> Iterator[Result]:
    cut = _cut([capture.parts()], window_s, method)
    for window, result in _estimates(cut, name, method, paths, window_s):
        yield with_warnings(result, sum(window.sources, Events()).sentences())


def _estimates(
    cut: Iterable[Window[T]], name: str, method: Code, paths: int | None, window_s: float | None
) -> Iterator[tuple[Window[T], Result]]:
    # Loaded first, so that the import is not timed and the limit reaches SciPy's BLAS too.
    method_name, function = load_estimator(method)
    pools, suits_method = ThreadpoolController(), False
    for window in cut:
        sparse = bool(window_s) and window.sparse
        warnings = [_SPARSE] if sparse else []
        if window_s and window.end_s > window.start_s + window_s:
            warnings.append(_LENGTHENED)
        with pools.limit(limits=1):  # the matrices are small, and more threads slow them down
            began_s = time.perf_counter()
            try:
                if window.lost:
                    found = Estimate()
                elif window.cut_short and not sees_every_direction(window.frames):
                    found = Estimate(warnings=(_CUT_SHORT,))
                else:
                    found, suits_method = estimator.estimate(window.frames, function, paths), True
            except FramesError as error:
                if not (suits_method or sparse):
                    raise
                found = Estimate(warnings=(str(error),))  # only this stretch lacks something
            elapsed_s = time.perf_counter() - began_s
        stretch = (window.frames.carrier_hz, window.start_s, window.end_s)
        result = Result(name, method_name, found, elapsed_s, *stretch)
        yield window, with_warnings(result, warnings)


def _cut(
    stretches: Iterable[Iterable[tuple[Frames, T]]], window_s: float | None, method: Code
) -> Iterator[Window[T]]:
    """Each stretch of parts whole, or else windows across them all."""
    if window_s is None:
        return map(whole, stretches)
    lend = spec_of(named(method, check_method, "method")).needs_s_frames
    return windows(chain.from_iterable(stretches), window_s, lend_s_frames=lend)


def choose_calibration(
    recording: Recording, later: Calibration | None, force: bool
) -> tuple[Calibration | None, tuple[str, ...]]:
    """A later calibration or else the stored one, and the warnings about it on this run."""
    header = recording.header
    if later and header.keep == "frames":
        raise InputError(
            f"{recording.path}: keeps frames in place of samples, and the run's calibration is "
            "built into them; leave out the calibration"
        )
    chosen = later or stored_calibration(recording)
    # The stored one was accepted when the run was made, and has shaped its beams.
    return chosen, vet(chosen, header, force or later is None)


def parts_of(recording: Recording, calibration: Calibration | None, ue: int = 1) -> Iterator[Part]:
    """Its frames, a piece at a time. A recording that has none is refused."""
    if all(stage.record.kind == "search" for stage in recording.stages):
        reasons = ("it ends before its first frame", *recording.warnings, "measure again")
        raise InputError(f"{recording.path}: {'; '.join(reasons)}")
    return demodulate(recording, calibration, ue)
