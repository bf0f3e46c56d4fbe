"""``isac track``."""

from collections.abc import Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import complain, interruptible
from isac.testbed.cli.pipes import output_closed

if TYPE_CHECKING:
    from isac.testbed.tracking import Update


def track(
    inputs: options.Sources,
    source_m: options.SourceM = None,
    source_deg: options.SourceDeg = None,
    area_m: options.AreaM = None,
    ignore_m: options.IgnoreM = None,
    tracker: options.Tracker = None,
    smooth: options.Smooth = False,
    people: options.People = None,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    bench: options.CaptureBench = None,
    ue: options.OneUe = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a row for each track there.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the one input in an HTML report.")
    ] = None,
    figures: options.Figures = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each update.")
    ] = False,
) -> None:
    """Follow people in recordings, frames files or a site.

    Positions are in the site's coordinates. With no site, the array is the origin, y runs along its
    broadside, and x towards positive angles.
    """
    site = options.site_options(source_m, source_deg, area_m, ignore_m)
    from isac.testbed.analysis import tracks
    from isac.testbed.cli.updates import UpdatePrinter
    from isac.testbed.formats.csv_table import CsvTable
    from isac.testbed.formats.tracks import CSV_COLUMNS, records

    sources, failures = _with_points(inputs), []
    if report and len(sources) > 1:
        raise typer.BadParameter("a report covers one input; give only one", param_hint="--report")
    options.check_report(report, figures)

    def followed(source: str) -> Iterator["Update"]:
        """One bad input does not stop the rest. A failure to print is not caught here, and does."""
        try:
            yield from tracks.track(
                source,
                **site,
                tracker=tracker,
                smooth=smooth,
                people=people,
                calibration=calibration,
                force=force,
                bench=bench,
                ue=ue,
            )
        except Exception as error:
            if report:
                raise
            complain(error, source)
            failures.append(source)

    def shown(table: CsvTable | None) -> Iterator["Update"]:
        for source in sources:
            printer = UpdatePrinter(as_json, None if inputs == [source] else source)
            for update in followed(source):
                if table:
                    table.append(row | {"input": source} for row in records(update))
                printer(update)
                yield update

    with interruptible("the inputs are unchanged"), ExitStack() as stack:
        updates = shown(stack.enter_context(closing(CsvTable(csv, CSV_COLUMNS))) if csv else None)
        if report:
            from isac.testbed.report.run import write_report

            write_report(sources[0], report, updates=updates, figures=figures)
        else:
            for _ in updates:
                if output_closed() and not csv:
                    break
    if failures:
        raise typer.Exit(1)
    if report and not as_json:
        print(f"Report: {report}")


def _with_points(inputs: list[str]) -> list[str]:
    """With a campaign's points in place of it. That code is slow to import."""
    if not any(Path(each, "campaign.json").is_file() for each in inputs):
        return inputs
    from isac.testbed.comparison import runs_of

    return [str(run.source) for run in runs_of(inputs)]


def register(app: typer.Typer) -> None:
    app.command()(track)
