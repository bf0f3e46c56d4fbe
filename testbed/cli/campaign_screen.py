"""A campaign in the terminal: the forecast, a line for each point, a bar, and the ending."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

from isac.drivers.support.errors import IsacError
from isac.testbed.campaign.disk import free_bytes
from isac.testbed.campaign.dry_run import Forecast
from isac.testbed.campaign.folder import (
    POINTS_TABLE,
    REPORT,
    RESULTS,
    TRACKS_TABLE,
    CampaignFolder,
    existing,
)
from isac.testbed.campaign.formatting import counted, rough_duration, tally
from isac.testbed.campaign.measuring.operator import AtKeyboard
from isac.testbed.campaign.plan.points import Campaign
from isac.testbed.campaign.run import manifest_of
from isac.testbed.cli.terminal import progress_bar
from isac.testbed.formats.results import Result

# Points can take minutes each, so the pace is averaged over far longer than Rich would.
_PACE_PERIOD_S = 3600.0


@dataclass
class CampaignScreen:
    """The operator and an observer. A terminal that has gone away does not end the campaign."""

    bar: Progress
    standings: list[str] = field(default_factory=list)

    def progress(self, label: str, done: int, total: int) -> None:
        if not self.bar.task_ids:
            self.bar.add_task(label, completed=done, total=total)
        self.bar.update(self.bar.task_ids[0], completed=done)

    def result(self, result: Result) -> None:
        """Show nothing, since each point already gets a line of news."""

    def point(self, name: str, standing: str, reason: str) -> None:
        self.standings.append(standing)

    @contextmanager
    def waiting(self, request: str) -> Iterator[None]:
        self.bar.stop()
        yield
        self.bar.start()

    def tell(self, news: str) -> None:
        with suppress(OSError):
            if self.bar.disable:  # Rich would keep every line that it failed to print
                print(news, file=sys.stderr, flush=True)
            else:
                self.bar.console.print(news, soft_wrap=True)

    def ask(self, request: str, timeout_s: float) -> bool:
        return AtKeyboard().ask(request, timeout_s)


@contextmanager
def campaign_screen() -> Iterator[CampaignScreen]:
    columns = (BarColumn(), MofNCompleteColumn(), "points,", TimeRemainingColumn(), "left")
    with progress_bar(*columns, speed_estimate_period=_PACE_PERIOD_S) as bar:
        yield CampaignScreen(bar)


def print_forecast(campaign: Campaign, forecast: Forecast, out: Path | None) -> None:
    """Print what the remaining points will need. A folder of another plan is refused here."""
    folder = existing(out, manifest_of(campaign, out)) if out else None
    left = len(folder.pending(failed_too=False)) if folder else forecast.points
    share, free = left / forecast.points, free_bytes(out or Path())
    sweeps = [f"{len(axis.values)} {axis.name}" for axis in campaign.grid.axes]
    shape = " × ".join([*sweeps, counted(campaign.grid.repeats, "repeat")])
    print(f"{campaign.name}: {counted(forecast.points, 'point')} ({shape}), all checked")
    for warning in campaign.warnings:
        print(f"Warning: {warning}")
    if left:
        pauses = f", with up to {counted(forecast.pauses, 'pause')}" if forecast.pauses else ""
        print(
            f"{left:,} to measure: roughly {rough_duration(share * forecast.duration_s)}{pauses}, "
            f"and {_size(share * forecast.disk_bytes)} of the {_size(free)} that are free"
        )
    if share * forecast.disk_bytes > free:
        print("Warning: that does not fit. The campaign will stop when the disk is full.")
    sys.stdout.flush()


def conclude(folder: CampaignFolder, screen: CampaignScreen, fix: str) -> None:
    """Say where the results are. Failed points make the command fail, once all else is done."""
    print(f"Points: {tally(screen.standings) or 'none has been measured'}")
    beside = [name for name in (POINTS_TABLE, TRACKS_TABLE) if (folder.path / name).exists()]
    print(f"Results: {folder.path / RESULTS}, with {' and '.join(beside)} beside it")
    print(f"Report: {folder.path / REPORT}")
    if failures := folder.failures():
        cause = str(failures[0].error).partition("\n")[0]
        raise IsacError(
            f"{len(failures)} of {counted(len(folder.grid.points), 'point')} failed, and {fix}. "
            f"The first is {folder.grid.describe(failures[0].point)}: {cause}"
        )


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.1f} MB"
