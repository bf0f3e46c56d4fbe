"""``isac export``."""

import sys
from pathlib import Path
from typing import Annotated, Literal

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible


def export(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A run folder, a recording or a frames file.")
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="A new .npz, .mat or .nc file.")],
    content: Annotated[
        Literal["frames", "channel", "spectrogram", "cube"],
        typer.Option(case_sensitive=False, help="All but frames are written as NetCDF-4, .nc."),
    ] = "frames",
    estimates: Annotated[bool, typer.Option(help="Add the paths to the frames.")] = True,
    method: options.Estimator = None,
    stage: Annotated[
        Literal["s", "c"] | None,
        typer.Option(case_sensitive=False, help="For .nc: by default C-frames, if there are any."),
    ] = None,
    step_s: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The time from one cube or spectrum to the next."),
    ] = None,
    max_delay_s: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="The end of the delay axis.")
    ] = None,
    max_doppler_hz: Annotated[
        float | None, typer.Option(metavar="HZ", help="The end of the Doppler axis.")
    ] = None,
    truth: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="For .nc: a truth file whose people become the labels."),
    ] = None,
    truth_offset_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="Add this to the truth's times.")
    ] = 0.0,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
) -> None:
    """Export frames, the channel, a spectrogram or cubes."""
    from isac.testbed.export import export_run

    with interruptible("nothing was written"):
        warnings = export_run(
            source,
            out,
            content=content,
            estimates=estimates,
            method=method,
            stage=stage,
            step_s=step_s,
            max_delay_s=max_delay_s,
            max_doppler_hz=max_doppler_hz,
            truth=truth,
            truth_offset_s=truth_offset_s,
            calibration=calibration,
            force=force,
        )
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
