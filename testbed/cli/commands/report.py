"""``isac report``."""

from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible


def report(
    source: Annotated[
        str, typer.Argument(metavar="INPUT", help="A run, a recording, frames or a campaign.")
    ],
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="A new .html file, or an earlier report.")
    ],
    figures: options.Figures = None,
) -> None:
    """Write the HTML report of a run or a campaign.

    To choose the method or a window, use isac estimate --report.
    """
    with interruptible("nothing was changed"):
        if (Path(source) / "campaign.json").is_file():
            from isac.testbed.campaign import open_campaign
            from isac.testbed.campaign.report import summary

            summary.write_report(open_campaign(source), out, figures)
        else:
            from isac.testbed.report.run import write_report

            write_report(source, out, figures=figures)
    print(f"Report: {out}")


def register(app: typer.Typer) -> None:
    app.command()(report)
