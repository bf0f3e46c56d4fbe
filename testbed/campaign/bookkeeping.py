"""The bookkeeping that measuring and re-estimating share, from the first point to the report."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from datetime import datetime
from pathlib import Path

from isac.drivers.support.errors import IsacError
from isac.drivers.support.guards import signals_as_exceptions
from isac.drivers.support.storage import going_on_if_held
from isac.testbed.campaign import table
from isac.testbed.campaign.assessment import Assessment, assess, assessments
from isac.testbed.campaign.disk import stopping_when_full
from isac.testbed.campaign.folder import LOG, REPORT, CampaignFolder, Manifest, claimed
from isac.testbed.campaign.measuring.operator import Operator
from isac.testbed.campaign.outcome import Outcome
from isac.testbed.campaign.report import point_pages, summary
from isac.testbed.campaign.watching import CampaignObserver
from isac.testbed.report.page import check_replaceable
from isac.testbed.sensing import Observer

_PROGRESS_LABEL = "Points"


class Bookkeeper:
    """Records each point, and stands in for the operator so that the log has all they were told.

    Attributes:
        pending: the points that this run of the command has to do.
    """

    def __init__(
        self,
        folder: CampaignFolder,
        operator: Operator,
        observers: Sequence[Observer],
        retry_failed: bool,
    ) -> None:
        self.folder, self.observers, self._operator = folder, observers, operator
        self.pending = folder.pending(retry_failed)
        self._watchers = [each for each in observers if isinstance(each, CampaignObserver)]
        self._tables: dict[str, table.Table] = {}
        self._tracebacks: set[str] = set()
        for point in self.pending:
            self.set_aside(point)
        self._ended: list[Assessment] = assessments(folder)
        self._rewrite_tables()

    def begin(self) -> None:
        if self._ended:
            self.tell(
                f"resuming: {len(self._ended)} of {len(self.folder.grid.points)} points are done"
            )
        self._announce(self._ended)

    def set_aside(self, point: int) -> None:
        if kept := self.folder.set_aside(point):
            self.log(f"point {point}: an earlier attempt is kept in {kept.parent.name}/{kept.name}")

    def record(self, outcome: Outcome) -> None:
        self.folder.commit(outcome)
        self._ended.append(point := assess(self.folder, outcome))
        if point.people and table.TRACKS.name not in self._tables:
            self._rewrite_tables()
        else:
            for each in self._tables.values():
                each.append(point)
        self.tell(f"{self.folder.grid.describe(point.point)}: {point.summary()}")
        traceback = (outcome.error or "").partition("\n")[2]
        if traceback and traceback not in self._tracebacks:
            self._tracebacks.add(traceback)
            self.tell(traceback)
        self._announce([point])

    def finish(self, stopped: str = "", full_reports: bool = False) -> None:
        """Put the tables in order, and write the pages. ``stopped`` says why points are left."""
        self._rewrite_tables()
        if not stopped:
            point_pages.draw_reports(self.folder, self._ended, full_reports, self.tell)
        with going_on_if_held(self.tell):
            point_pages.write_pages(self.folder, self._ended)
        with going_on_if_held(self.tell):
            summary.write_report(
                self.folder, self.folder.path / REPORT, points=self._ended, stopped=stopped
            )

    def tell(self, news: str) -> None:
        self.log(news)
        self._operator.tell(news)

    def ask(self, request: str, timeout_s: float) -> bool:
        self.log(request)
        with ExitStack() as stack:
            for watcher in self._watchers:
                stack.enter_context(watcher.waiting(request))
            return self._operator.ask(request, timeout_s)

    def log(self, line: str) -> None:
        now = datetime.now().astimezone().isoformat(timespec="seconds")
        with suppress(OSError), (self.folder.path / LOG).open("a", encoding="utf-8") as log:
            print(now, line, file=log)

    def _rewrite_tables(self) -> None:
        self._ended.sort(key=lambda point: point.point)
        tracked = any(point.people for point in self._ended)
        for kind in (table.PATHS, table.POINTS, *[table.TRACKS] * tracked):
            self._tables[kind.name] = table.Table(kind, self.folder, self._ended, self.tell)

    def _announce(self, points: Sequence[Assessment]) -> None:
        for watcher in self._watchers:
            for point in points:
                watcher.point(self.folder.grid.describe(point.point), point.standing, point.reason)
        for observer in self.observers:
            observer.progress(_PROGRESS_LABEL, len(self._ended), len(self.folder.grid.points))


@contextmanager
def bookkeeping(
    path: Path,
    manifest: Manifest,
    operator: Operator,
    observers: Sequence[Observer],
    retry_failed: bool,
    full_reports: bool,
) -> Iterator[Bookkeeper]:
    """Claim the folder and find what is left to do. However the block ends, write the report."""
    with signals_as_exceptions(), stopping_when_full(path), claimed(path, manifest) as folder:
        check_replaceable(path / REPORT)
        keeper = Bookkeeper(folder, operator, observers, retry_failed)
        if keeper.pending:
            with suppress(PermissionError):  # held open; the new report will say so
                (path / REPORT).unlink(missing_ok=True)
        try:
            keeper.begin()
            yield keeper
        except BaseException as error:
            reason = str(error) or "interrupted"
            keeper.log(f"stopped: {reason}")
            with suppress(OSError, IsacError):  # a second error must not hide the first
                keeper.finish(stopped=reason)
            raise
        keeper.finish(full_reports=full_reports)
