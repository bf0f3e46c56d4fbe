"""``isac report``."""

from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible


def report(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A run folder, a recording or a frames file.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A new .html file, or an earlier report.")
    ],
    figures: options.Figures = None,
) -> None:
    """Write the HTML report of a run.

    To choose the method or a window, use isac estimate --report.
    """
    from isac.testbed.report.run import write_report

    with interruptible("nothing was changed"):
        write_report(source, out, figures=figures)
    print(f"Report: {out}")


def register(app: typer.Typer) -> None:
    app.command()(report)
