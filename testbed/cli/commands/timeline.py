"""``isac timeline`` and ``isac waveform``: what a bench would do, without running it."""

from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import options


def timeline(
    bench: options.BenchName,
    draw: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw it, as .png, .svg or .pdf.")
    ] = None,
    track: Annotated[
        bool, typer.Option("--track", help="Show the plan of a run that follows people.")
    ] = False,
) -> None:
    """Check a bench's plan and print its timeline. Nothing moves."""
    from isac.testbed.bench import load_bench
    from isac.testbed.cli.terminal import print_table
    from isac.testbed.report.tables import STAGE_COLUMNS, schedule_facts, stage_rows
    from isac.testbed.sensing import preview

    setup = load_bench(bench).with_sensing({"repeat": True} if track else {}, "--track")
    schedule = preview.timeline(setup, draw=draw)
    stages, rate_hz = schedule.preview(), schedule.bench.receiver.sample_rate_hz
    print_table(STAGE_COLUMNS, stage_rows(stages, rate_hz))
    print()
    for name, value in (*schedule_facts(schedule), *preview.pace_facts(schedule)):
        print(f"{name:<11}{value}")
    rate_m_s = schedule.alias_free_m_s
    print(
        f"{'Aliases':<11}none up to a speed of {rate_m_s / 2:.2g} m/s in any direction "
        f"(a path that changes by {rate_m_s:.2g} m/s)"
    )


def waveform(
    bench: options.BenchName,
    out: Annotated[
        Path,
        typer.Option(metavar="FILE", help="A new .sigmf-meta, .cf32, .npy, .mat or .csv file."),
    ],
    ue: Annotated[
        int | None, typer.Option(metavar="N", help="Of an SRS, only this UE. It counts from 1.")
    ] = None,
) -> None:
    """Export the waveform for an outside source to repeat."""
    from isac.testbed.sensing.waveform_file import export_waveform

    print(export_waveform(bench, out, ue))


def register(app: typer.Typer) -> None:
    app.command()(timeline)
    app.command()(waveform)
