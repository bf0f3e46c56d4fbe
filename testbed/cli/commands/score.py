"""``isac score``."""

import json
from contextlib import ExitStack, closing
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import complain, interruptible

if TYPE_CHECKING:
    from isac.testbed.evaluation import Trial
    from isac.testbed.scoring import Score


def score(
    inputs: options.Sources,
    truth: Annotated[
        list[Path] | None,
        typer.Option(metavar="FILE", help="A truth or scene file, or one for each input in turn."),
    ] = None,
    tracker: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="isac, a baseline or MODULE:FUNCTION. Repeat it to compare."
        ),
    ] = None,
    fit_offset: Annotated[
        bool, typer.Option("--fit-offset", help="Find the offset between the clocks.")
    ] = False,
    truth_offset_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="Add this to the truth's times.")
    ] = 0.0,
    truth_axes: Annotated[
        str | None,
        typer.Option(
            metavar="A,B", help="The truth's axes that are the room's x and y, as in x,-z."
        ),
    ] = None,
    person: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Score only this person. It may be repeated."),
    ] = None,
    gate_m: Annotated[
        float | None,
        typer.Option(
            metavar="D",
            help="How near a track must be to its person: 0.6, or 1 for dwells and narrow bands.",
        ),
    ] = None,
    settling_s: Annotated[
        float, typer.Option(metavar="SECONDS", help="The time at the start that is not scored.")
    ] = 0.5,
    source_m: options.SourceM = None,
    source_deg: options.SourceDeg = None,
    area_m: options.AreaM = None,
    ignore_m: options.IgnoreM = None,
    smooth: options.Smooth = False,
    people: options.People = None,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    bench: options.CaptureBench = None,
    ue: options.OneUe = None,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write each input's scores there.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write a page with the error CDFs.")
    ] = None,
    figures: options.Figures = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each tracker.")
    ] = False,
) -> None:
    """Score trackers against a truth file or an emulated scene.

    Several inputs, or a campaign's points, are pooled.
    """
    settings = options.site_options(source_m, source_deg, area_m, ignore_m)
    settings |= {"smooth": smooth, "people": people, "calibration": calibration, "force": force}
    settings |= {"truth_axes": truth_axes, "persons": person or (), "gate_m": gate_m}
    settings |= {"truth_offset_s": truth_offset_s, "fit_offset": fit_offset}
    settings |= {"bench": bench, "ue": ue}
    options.check_report(report, figures)
    from isac.testbed import comparison
    from isac.testbed.cli.terminal import terminal
    from isac.testbed.formats.csv_table import CsvTable
    from isac.testbed.scoring import Score

    runs = list(comparison.runs_of(inputs, truth or ()))
    done: list[Trial] = []
    failures: list[Exception] = []

    def failed(error: Exception) -> None:
        complain(error)
        failures.append(error)

    with interruptible("the inputs are unchanged"), terminal() as screen, ExitStack() as stack:
        columns = ["input", "tracker", *Score().figures(), "gate_m", "truth_offset_s", "elapsed_s"]
        table = stack.enter_context(closing(CsvTable(csv, columns))) if csv else None
        trackers = tracker or []
        for trial in comparison.trials(runs, trackers, failed, settling_s=settling_s, **settings):
            done.append(trial)
            screen.progress("Scoring", len(done), len(runs) * max(len(trackers), 1))
            if table:
                table.append([_record(trial.score, [trial])])
    if scores := comparison.pooled(done):
        _print(scores, done, as_json)
    if scores and report:
        from isac.testbed.report.scores import write_scores

        write_scores(report, scores, done, figures)
        if not as_json:
            print(f"Report: {report}")
    if failures:
        raise typer.Exit(1)


def _record(score: "Score", trials: list["Trial"]) -> dict[str, Any]:
    """What differs between the inputs is None."""

    def shared(values: set[Any]) -> Any:
        return values.pop() if len(values) == 1 else None

    return {
        "tracker": trials[0].tracker,
        "input": shared({each.input for each in trials}),
        "inputs": len(trials),
        **score.figures(),
        "gate_m": shared({each.reference.gate_m for each in trials}),
        "truth_offset_s": shared({each.reference.offset_s for each in trials}),
        "elapsed_s": sum(each.elapsed_s for each in trials),
        "warnings": list(dict.fromkeys(text for each in trials for text in each.warnings)),
    }


def _print(scores: dict[str, "Score"], trials: list["Trial"], as_json: bool) -> None:
    from isac.testbed.cli.terminal import console, print_table
    from isac.testbed.report.score_cells import COLUMNS, cells, facts, warnings_of

    if as_json:
        for name, each in scores.items():
            print(json.dumps(_record(each, [trial for trial in trials if trial.tracker == name])))
        return
    headings = ["\n".join(column.rsplit(" ", 1)) for column in ("Tracker", *COLUMNS)]
    print_table(headings, [(name, *cells(each)) for name, each in scores.items()])
    out = console()
    out.print()
    for name, value in facts(trials):
        out.print(f"{name:<11}{value}", style="dim", soft_wrap=True)
    for warning in warnings_of(trials):
        out.print(f"Warning: {warning}", style="yellow", soft_wrap=True)


def register(app: typer.Typer) -> None:
    app.command()(score)
