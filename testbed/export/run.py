"""Choosing what to export."""

from pathlib import Path
from typing import Literal

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed.analysis.corrections import as_calibration
from isac.testbed.export.frames import export_frames
from isac.testbed.formats.recording.reader import is_recording

_MOST_WARNINGS = 10
_DATASETS = ("channel", "spectrogram", "cube")


def export_run(
    source: StrPath,
    out: StrPath,
    *,
    content: Literal["frames", "channel", "spectrogram", "cube"] = "frames",
    estimates: bool = True,
    method: Code | None = None,
    stage: Literal["s", "c"] | None = None,
    step_s: float | None = None,
    max_delay_s: float | None = None,
    max_doppler_hz: float | None = None,
    truth: StrPath | None = None,
    truth_offset_s: float = 0.0,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
) -> list[str]:
    """Write a run folder, a recording or a frames file into a new file. Returns the warnings.

    Args:
        content: frames go into ``.npz`` or ``.mat``, and the others into NetCDF-4, ``.nc``.
        estimates: add the paths to the frames: the run's own, or else those of ``method``.
        stage: the frames that a NetCDF file is made from; by default C-frames, if there are any.
        step_s: from one cube or spectrum to the next.
        max_delay_s: like ``max_doppler_hz``, the end of that axis.
        truth: a truth file for the labels; by default an emulated room's own.
        truth_offset_s: is added to the truth's times.
    """
    path, warnings = Path(out), dict[str, None]()

    def warn(text: str) -> None:
        if text not in warnings:
            few = len(warnings) < _MOST_WARNINGS
            warnings[text if few else "there are more warnings, which are not shown"] = None

    shaping = (stage, step_s, max_delay_s, max_doppler_hz, truth)
    netcdf = path.suffix.lower() == ".nc"
    if content == "frames" and not netcdf and shaping == (None,) * len(shaping):
        if calibration is not None and not is_recording(Path(source)):
            raise InputError(
                f"{source}: a frames file has its weights built in; calibrate its recording instead"
            )
        later = as_calibration(calibration)
        export_frames(Path(source), path, later, force, estimates, method, warn)
        return list(warnings)
    if content == "frames" or content not in _DATASETS or not netcdf or method:
        raise InputError(
            f"{out}: give --content channel, spectrogram or cube with a name in .nc; frames go "
            "into .npz or .mat, and take no option for axes or labels"
        )
    from isac.testbed.analysis.inputs import open_inputs
    from isac.testbed.estimator import FramesError
    from isac.testbed.export.datasets import Request, export_dataset

    inputs = open_inputs(source, calibration=calibration, force=force)
    if len(inputs.links) > 1:
        raise InputError(f"{source}: has several links; give a site file with one at a time")
    try:
        export_dataset(inputs, path, Request(content, *shaping, truth_offset_s), warn)
    except FramesError as error:
        raise InputError(f"{source}: {error}") from None
    return list(warnings)
