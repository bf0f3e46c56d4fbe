"""``isac calibrate``."""

from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.commands.calibrate.shared import (
    RecordOut,
    SourceDeg,
    SourceKind,
    SourceM,
    SourceName,
    ToneHz,
    parse_band,
    save_and_show,
)
from isac.testbed.cli.failure import interruptible


def calibrate(
    bench: options.BenchName,
    source_deg: SourceDeg,
    out: RecordOut,
    source: SourceKind = SourceName.ofdm,
    tone_hz: ToneHz = None,
    source_m: SourceM = None,
    band_hz: Annotated[
        str | None,
        typer.Option(
            metavar="LOW,HIGH",
            help="Hop across this band, where you may transmit, to remove a room's echoes.",
        ),
    ] = None,
    refresh: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Keep this record's elements; measure only the chains."),
    ] = None,
    force: Annotated[bool, typer.Option("--force", help="Refresh another board's record.")] = False,
    turntable: Annotated[
        bool, typer.Option("--turntable", help="Also measure coupling and element patterns.")
    ] = False,
    span_deg: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Turn this far each way; 60 if absent.")
    ] = None,
    step_deg: Annotated[
        float | None, typer.Option(metavar="DEGREES", help="Turn in these steps; 5 if absent.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write an HTML report there.")
    ] = None,
    figures: options.Figures = None,
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
) -> None:
    """Calibrate the array on a source at a known angle."""
    from isac.calibration import Sweep
    from isac.calibration.record.files import check_destination
    from isac.testbed.bench import load_bench
    from isac.testbed.cli.terminal import console
    from isac.testbed.sensing import calibrating

    setup = load_bench(bench)
    given = {"span_deg": span_deg, "step_deg": step_deg}
    angles = {key: value for key, value in given.items() if value is not None}
    sweep = Sweep(**angles) if turntable or angles else None
    band = parse_band(band_hz)
    check_destination(out)
    if report or figures:
        _check_report(report, figures, out)
    with interruptible("nothing was saved"), console(stderr=True).status("Opening") as status:
        record = calibrating.calibrate(
            setup,
            source_deg,
            source=source.value,
            tone_hz=tone_hz,
            source_m=source_m,
            sweep=sweep,
            band_hz=band,
            refresh=refresh,
            force=force,
            scene=scene,
            seed=seed,
            progress=status.update,
        )
    save_and_show(record, out)
    if report:
        from isac.testbed.report.calibration.summary import write_report

        write_report(record, setup.describe().array, report, figures)
        print(f"Report: {report}")


def _check_report(report: Path | None, figures: Path | None, out: Path) -> None:
    from isac.drivers.support.errors import InputError
    from isac.drivers.support.storage import make_room
    from isac.testbed.report.page import check_replaceable

    if report is None:
        raise InputError("--figures saves the figures of the report; add --report FILE")
    is_page = report.suffix.lower() in (".html", ".htm") and not report.is_dir()
    if not is_page or report.resolve() == out.resolve():
        raise InputError(f"{report}: give --report a file of its own, ending in .html")
    make_room(report)
    check_replaceable(report, figures)
