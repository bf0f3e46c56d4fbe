"""A run's frames, its site and its paths as a frames file, a piece at a time."""

from collections.abc import Callable, Iterator
from pathlib import Path

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.usercode import Code
from isac.testbed.analysis import pipeline
from isac.testbed.analysis.demodulator import Part
from isac.testbed.analysis.overflow import without_overflows
from isac.testbed.estimator import FramesError
from isac.testbed.formats.frames_file.origin import Origin, read_origin
from isac.testbed.formats.frames_file.writer import FramesWriter, writing_frames
from isac.testbed.formats.recording.metadata import META_SUFFIX, STEM
from isac.testbed.formats.recording.reader import Recording, is_recording, open_recording
from isac.testbed.formats.results import Result, read_results
from isac.testbed.formats.run_folder import RESULTS


def export_frames(
    source: Path,
    out: Path,
    calibration: Calibration | None,
    force: bool,
    estimates: bool,
    method: Code | None,
    warn: Callable[[str], None],
) -> None:
    """A frames file as the ``source`` is converted, and must fit in memory."""
    if not is_recording(source):
        with writing_frames(out, read_origin(source)) as writer:
            writer.add(pipeline.load_frames(source))
            if estimates:
                _add_paths(writer, pipeline.estimate(source, method=method), warn)
        return
    recording = open_recording(source)
    chosen, warnings = pipeline.choose_calibration(recording, calibration, force)
    for warning in (*recording.warnings, *warnings):
        warn(warning)
    unwritten = pipeline.parts_of(recording, chosen)
    origin = Origin(recording.header.tracking, recording.stages[0].epoch)
    with writing_frames(out, origin) as writer:
        faults: list[Exception] = []

        def written() -> Iterator[Part]:
            try:
                for part in unwritten:
                    frames = without_overflows(part.frames, part.bursts, recording.header)
                    if frames is not part.frames:
                        warn("bursts in which the receiver may have lost samples are left out")
                    if frames:
                        writer.add(frames)
                    yield part
            except Exception as error:
                faults.append(error)  # of the recording, and so not one that only costs the paths
                raise

        parts = written()
        if estimates and not (method or calibration) and (own := _own_results(recording)):
            _add_paths(writer, read_results(own), warn)
        elif estimates:  # from the same pass over the samples
            name = str(source)
            found = pipeline.analyse(recording, name, method, None, None, calibration, force, parts)
            _add_paths(writer, found, warn)
        if faults:
            raise faults[0]
        for _ in parts:
            pass
        if "carrier_hz" not in writer.arrays():
            raise InputError(f"{source}: {pipeline.ALL_OVERFLOWED}")


def _own_results(recording: Recording) -> Path | None:
    """The run's file of results, if it lacks none that the run was meant to give."""
    file, header = recording.path.with_name(RESULTS), recording.header
    if recording.warnings or recording.path.name != STEM + META_SUFFIX or not file.is_file():
        return None
    with file.open("rb") as lines:
        count = sum(1 for _ in lines)
    # While a repeating run follows people, it estimates the paths only now and then.
    wanted = 1 if header.plan.repeat and header.tracking else recording.stages[-1].record.cycle + 1
    return file if count >= wanted else None


def _add_paths(
    writer: FramesWriter, results: Iterator[Result], warn: Callable[[str], None]
) -> None:
    try:
        for result in results:
            writer.add_paths(result)
            for warning in result.warnings:
                warn(warning)
    except (InputError, FramesError) as error:  # the symbols are worth having all the more
        warn(f"paths are missing: {error}")
