"""``isac pattern``."""

from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.commands.calibrate.shared import (
    SourceDeg,
    SourceKind,
    SourceM,
    SourceName,
    ToneHz,
)
from isac.testbed.cli.failure import interruptible


def pattern(
    bench: options.BenchName,
    source_deg: SourceDeg,
    out: Annotated[
        Path, typer.Option("--out", metavar="DIR", help="A folder for the CSV files and the page.")
    ],
    beam: Annotated[
        list[str] | None,
        typer.Option(
            metavar="ANGLE[,...]",
            help="A beam, such as 20, or -20,null=15, or 0,sidelobes=30, or 0,chain=1. Repeat it "
            "for more. If absent, a uniform one: at broadside, or on the source in a scan.",
        ),
    ] = None,
    span_deg: Annotated[
        float, typer.Option(metavar="DEGREES", help="Measure this far to each side of broadside.")
    ] = 80.0,
    step_deg: Annotated[
        float, typer.Option(metavar="DEGREES", help="The step between two angles.")
    ] = 1.0,
    scan: Annotated[
        bool, typer.Option("--scan", help="Scan the beams, although there is a turntable.")
    ] = False,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    source: SourceKind = SourceName.ofdm,
    tone_hz: ToneHz = None,
    source_m: SourceM = None,
    figures: options.Figures = None,
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
) -> None:
    """Measure beam patterns, on a turntable or by scanning."""
    from isac.testbed.bench import load_bench
    from isac.testbed.cli.terminal import console, print_table
    from isac.testbed.report.calibration import pattern as report
    from isac.testbed.report.rendering import check_unused
    from isac.testbed.sensing.calibrating import measure_pattern

    setup = load_bench(bench)
    if figures:
        check_unused(figures)
    report.check_folder(out)
    with interruptible("nothing was saved"), console(stderr=True).status("Opening") as status:
        cut = measure_pattern(
            setup,
            source_deg,
            beam or (),
            span_deg=span_deg,
            step_deg=step_deg,
            scan=scan,
            calibration=calibration,
            force=force,
            source=source.value,
            tone_hz=tone_hz,
            source_m=source_m,
            scene=scene,
            seed=seed,
            progress=status.update,
        )
    report.write_pattern(cut, out, figures)

    screen = console()
    for trace in cut.traces:
        screen.print(f"Beam {trace.beam}", style="bold", soft_wrap=True)
        print_table(report.FIGURE_COLUMNS, report.figure_rows(trace))
        screen.print()
    for name, value in report.facts(cut):
        screen.print(f"{name:<11}{value}", soft_wrap=True)
    for warning in cut.warnings:
        screen.print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    print(f"\nSaved: {out / report.CURVES}, {report.FIGURES} and {report.PAGE}")
