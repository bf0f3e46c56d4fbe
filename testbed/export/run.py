"""Choosing what to export."""

from pathlib import Path

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed.analysis.corrections import as_calibration
from isac.testbed.export.frames import export_frames
from isac.testbed.formats.recording.reader import is_recording

_MOST_WARNINGS = 10


def export_run(
    source: StrPath,
    out: StrPath,
    *,
    estimates: bool = True,
    method: Code | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
) -> list[str]:
    """Write a run folder, a recording or a frames file into a new file. Returns the warnings."""
    warnings: dict[str, None] = {}

    def warn(text: str) -> None:
        if text not in warnings:
            few = len(warnings) < _MOST_WARNINGS
            warnings[text if few else "there are more warnings; isac estimate shows all"] = None

    if calibration is not None and not is_recording(Path(source)):
        raise InputError(
            f"{source}: a frames file has its weights built in; calibrate its recording instead"
        )
    later = as_calibration(calibration)
    export_frames(Path(source), Path(out), later, force, estimates, method, warn)
    return list(warnings)
