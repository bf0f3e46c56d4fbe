"""``isac track``."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible
from isac.testbed.cli.pipes import output_closed

if TYPE_CHECKING:
    from isac.testbed.tracking import Update
    from isac.testbed.tracking.site import Area

_HEADINGS = (
    *("Time s", "Id", "x m", "y m", "± m", "Speed m/s"),
    *("Angle °", "Doppler Hz", "Breaths/min"),
)


def track(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A run folder, a recording or a frames file.")
    ],
    source_m: Annotated[
        float | None,
        typer.Option(metavar="D", help="The source's distance; without it there are no places."),
    ] = None,
    area_m: Annotated[
        str | None,
        typer.Option(metavar="LEFT,RIGHT,NEAR,FAR", help="The walls, as in --area-m=-3.5,3.5,0,7."),
    ] = None,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    csv: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also write the tracks to a new CSV file.")
    ] = None,
    report: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw them in an HTML report.")
    ] = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print one line of JSON for each update.")
    ] = False,
) -> None:
    """Follow people through a recording or a frames file.

    The array is the origin, y runs along its broadside, and x towards positive angles.
    """
    area = None if area_m is None else parse_area(area_m)
    from isac.testbed.analysis.tracks import track as follow

    updates = follow(source, source_m=source_m, area_m=area, calibration=calibration, force=force)
    printer = UpdatePrinter(as_json)

    def printed() -> Iterator["Update"]:
        for update in _written(updates, csv) if csv else updates:
            printer(update)
            yield update

    with interruptible("the input is unchanged"):
        if report:
            from isac.testbed.report.run import write_report

            write_report(source, report, updates=printed())
        else:
            for _ in printed():
                if output_closed() and not csv:
                    break
    if report and not as_json:
        print(f"Report: {report}")


def parse_area(text: str) -> "Area":
    try:
        left, right, near, far = map(float, text.replace("−", "-").strip("[]() ").split(","))
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not four numbers; give LEFT,RIGHT,NEAR,FAR in metres, "
            "with decimal points, as in --area-m=-3.5,3.5,0,7",
            param_hint="--area-m",
        ) from None
    return left, right, near, far


class UpdatePrinter:
    """Prints updates as they come: as JSON, or as one table. A warning is shown as it begins."""

    def __init__(self, as_json: bool) -> None:
        self._as_json, self._begun = as_json, False
        self._warnings: tuple[str, ...] = ()

    def __call__(self, update: "Update") -> None:
        from isac.testbed.formats.tracks import to_json

        if self._as_json:
            print(json.dumps(to_json(update)), flush=True)
            return
        lines = [f"Warning: {text}" for text in update.warnings if text not in self._warnings]
        lines += [] if self._begun else [_line(_HEADINGS)]
        print("\n".join([*lines, *map(_line, _rows(update))]), flush=True)
        self._begun, self._warnings = True, update.warnings


def _rows(update: "Update") -> Iterator[list[str]]:
    time_s = f"{update.time_s:.2f}"
    if not update.tracks:
        yield [time_s, "nobody"]
    for each in update.tracks:
        speed = None if each.vx_m_s is None else abs(complex(each.vx_m_s, each.vy_m_s or 0))
        figures = (
            *((value, 2) for value in (each.x_m, each.y_m, each.position_std_m, speed)),
            *((value, 1) for value in (each.aoa_deg, each.doppler_hz)),
            (each.breathing_hz and 60 * each.breathing_hz, 1),
        )
        yield [time_s, str(each.id), *("-" if v is None else f"{v:.{n}f}" for v, n in figures)]


def _line(cells: Iterable[str]) -> str:
    return " ".join(
        cell.rjust(max(len(top), 6)) for cell, top in zip(cells, _HEADINGS, strict=False)
    )


def _written(updates: Iterable["Update"], path: Path) -> Iterator["Update"]:
    """The file is made at the first update, so that a bad input leaves none behind."""
    from contextlib import ExitStack

    from isac.drivers.support.errors import InputError
    from isac.testbed.formats.results_csv import csv_lines
    from isac.testbed.formats.tracks import CSV_COLUMNS, csv_rows

    if path.exists():
        raise InputError(f"{path}: already exists; name a new file")
    with ExitStack() as stack:
        for number, update in enumerate(updates):
            if not number:
                file = stack.enter_context(path.open("xb"))
                file.write(csv_lines([CSV_COLUMNS]))
            file.write(csv_lines(csv_rows(update)))
            yield update


def register(app: typer.Typer) -> None:
    app.command()(track)
