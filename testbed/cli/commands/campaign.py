"""``isac campaign`` and ``isac reestimate``."""

from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible

_KEPT = "the points that ended are kept, and the same command resumes"
_FullReports = Annotated[
    bool,
    typer.Option("--full-reports", help="Draw the figures of every point, which takes longer."),
]


def campaign(
    plan: Annotated[Path, typer.Argument(metavar="PLAN", help="A plan file.")],
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder, or this plan's to resume.")
    ] = None,
    dry_run: Annotated[
        bool,
        typer.Option("--dry-run", help="Only check the points, and estimate time and disk space."),
    ] = False,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Measure the points that failed once more.")
    ] = False,
    force: options.Force = False,
    full_reports: _FullReports = False,
    publish: options.Publish = None,
) -> None:
    """Run a plan's sweeps, or resume them.

    It ends with tables in CSV, and a report.
    """
    from isac.testbed.campaign import forecast, run_campaign
    from isac.testbed.campaign.plan.loading import load_campaign
    from isac.testbed.cli.campaign_screen import campaign_screen, conclude, print_forecast
    from isac.testbed.cli.terminal import observing

    if out is None and not dry_run:
        raise typer.BadParameter("name the campaign's folder", param_hint="--out")
    with interruptible(_KEPT):
        loaded = load_campaign(plan)
        checked = forecast(loaded, force=force)
        print_forecast(loaded, checked, out)
        if out is None or dry_run:
            return
        with campaign_screen() as screen, observing(screen, publish) as observers:
            folder = run_campaign(
                loaded,
                out,
                retry_failed=retry_failed,
                force=force,
                full_reports=full_reports,
                operator=screen,
                observers=observers,
                checked=checked,
            )
    conclude(folder, screen, "--retry-failed measures them again")


def reestimate(
    campaign: Annotated[Path, typer.Argument(metavar="CAMPAIGN", help="A campaign's folder.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the new results.")],
    method: options.Estimator = None,
    paths: options.Paths = None,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    tracker: options.Tracker = None,
    people: options.People = None,
    source_m: options.SourceM = None,
    area_m: options.AreaM = None,
    full_reports: _FullReports = False,
    jobs: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Processes; all cores by default.")
    ] = None,
    dask: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Use this Dask scheduler's workers.")
    ] = None,
) -> None:
    """Estimate and track a campaign again.

    Use another method, tracker or calibration. The recordings are only read.
    """
    from isac.testbed import campaign as campaigns
    from isac.testbed.cli.campaign_screen import campaign_screen, conclude

    with interruptible(_KEPT), campaign_screen() as screen:
        folder = campaigns.reestimate(
            campaign,
            out,
            method=method,
            paths=paths,
            calibration=calibration,
            force=force,
            tracker=tracker,
            people=people,
            source_m=source_m,
            area_m=None if area_m is None else options.parse_area(area_m),
            full_reports=full_reports,
            jobs=jobs,
            dask=dask,
            operator=screen,
            observers=[screen],
        )
    conclude(folder, screen, "the same command tries them again")


def register(app: typer.Typer) -> None:
    app.command()(campaign)
    app.command()(reestimate)
