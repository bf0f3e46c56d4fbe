"""``isac estimate``."""

from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.commands.export import export
from isac.testbed.cli.failure import complain, interruptible

if TYPE_CHECKING:
    from isac.testbed.formats.results import Result


def estimate(
    inputs: Annotated[
        list[str],
        typer.Argument(metavar="INPUT...", help="Run folders, recordings or frames files."),
    ],
    method: options.Estimator = None,
    paths: options.Paths = None,
    window: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Give one result for each window of this length."),
    ] = None,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    bench: options.CaptureBench = None,
    ue: options.Ue = 1,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write an HTML report of the one input.")
    ] = None,
    figures: options.Figures = None,
    as_json: options.Json = False,
    csv: options.CsvFile = None,
) -> None:
    """Estimate the paths in recordings or frames files.

    Raw data is never changed.
    """
    from isac.testbed.analysis import pipeline as analysis
    from isac.testbed.analysis.corrections import as_calibration
    from isac.testbed.cli.terminal import observing, terminal
    from isac.testbed.formats.results import without_points

    _check_report(report, figures, inputs)
    analysis.check_window(window)
    later = as_calibration(calibration)
    failures, kept = [], []

    def results_of(source: str) -> Iterator["Result"]:
        """One bad input does not stop the rest. A failure to print is not caught here, and does."""
        try:
            yield from analysis.estimate(
                source,
                method=method,
                paths=paths,
                window_s=window,
                calibration=later,
                force=force,
                bench=bench,
                ue=ue,
            )
        except Exception as error:
            complain(error, source)
            failures.append(source)

    with (
        interruptible("the inputs are unchanged"),
        terminal(as_json, needs_reader=not (report or csv)) as screen,
        observing(screen, csv=csv) as observers,
    ):
        for done, source in enumerate(inputs):
            screen.progress(source, done, len(inputs))
            for result in results_of(source):
                for observer in observers:
                    observer.result(result)
                kept += [without_points(result)] if report else []
        if report and not failures:
            from isac.testbed.report.run import write_report

            write_report(inputs[0], report, results=kept, calibration=later, figures=figures)
    if failures:
        raise typer.Exit(1)


def _check_report(report: Path | None, figures: Path | None, inputs: list[str]) -> None:
    if report is None:
        if figures:
            raise typer.BadParameter("they are a report's; add --report", param_hint="--figures")
        return
    from isac.testbed.report.page import check_replaceable

    if len(inputs) > 1:
        raise typer.BadParameter("a report covers one input; give only one", param_hint="--report")
    check_replaceable(report, figures)


def register(app: typer.Typer) -> None:
    app.command()(estimate)
    app.command()(export)
