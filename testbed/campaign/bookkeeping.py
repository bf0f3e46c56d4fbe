"""The bookkeeping that measuring and re-estimating share, from the first point to the report."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

from isac.drivers.support.guards import signals_as_exceptions
from isac.drivers.support.storage import going_on_if_held
from isac.testbed.campaign.disk import stopping_when_full
from isac.testbed.campaign.folder import LOG, REPORT, CampaignFolder, Manifest, claimed
from isac.testbed.campaign.measuring.operator import Operator
from isac.testbed.campaign.outcome import Outcome
from isac.testbed.campaign.table import ResultsTable
from isac.testbed.sensing import Observer

_PROGRESS_LABEL = "Points"


@dataclass
class Bookkeeper:
    """Records each point, and stands in for the operator so that the log has all they were told."""

    folder: CampaignFolder
    pending: Sequence[int]
    operator: Operator
    observers: Sequence[Observer]
    done: int

    def __post_init__(self) -> None:
        self.table = ResultsTable(self.folder, self.tell)

    def record(self, outcome: Outcome) -> None:
        self.folder.commit(outcome)
        self.table.append(outcome)
        self.done += 1
        self.tell(f"{self.folder.grid.describe(outcome.point)}: {outcome.summary()}")
        self.show_progress()

    def show_progress(self) -> None:
        for observer in self.observers:
            observer.progress(_PROGRESS_LABEL, self.done, len(self.folder.grid.points))

    def tell(self, news: str) -> None:
        self.log(news)
        self.operator.tell(news)

    def ask(self, request: str, timeout_s: float) -> bool:
        self.log(request)
        return self.operator.ask(request, timeout_s)

    def log(self, line: str) -> None:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        with suppress(OSError), (self.folder.path / LOG).open("a", encoding="utf-8") as log:
            print(now, line, file=log)


@contextmanager
def bookkeeping(
    path: Path,
    manifest: Manifest,
    operator: Operator,
    observers: Sequence[Observer],
    retry_failed: bool,
) -> Iterator[Bookkeeper]:
    """Claim the folder and find what is left to do. If the block ends well, write the report."""
    with signals_as_exceptions(), stopping_when_full(path), claimed(path, manifest) as folder:
        pending, total = folder.pending(retry_failed), len(folder.grid.points)
        for point in pending:
            folder.discard(point)
        if pending:
            with suppress(PermissionError):  # held open; the new report will say so
                (path / REPORT).unlink(missing_ok=True)
        keeper = Bookkeeper(folder, pending, operator, observers, total - len(pending))
        if keeper.done:
            keeper.tell(f"resuming: {keeper.done} of {total} points are done")
        keeper.show_progress()
        try:
            yield keeper
        except BaseException as error:
            keeper.log(f"stopped: {str(error) or 'interrupted'}")
            raise
        from isac.testbed.campaign.report.summary import write_report

        keeper.table.rewrite()
        with going_on_if_held(keeper.tell):
            write_report(folder, path / REPORT)
