"""The pages of single points: a brief one for each, and a report with figures for a few."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from urllib.parse import quote

import numpy as np

from isac.drivers.support.errors import IsacError
from isac.testbed.campaign.assessment import FAILED, Assessment
from isac.testbed.campaign.folder import MANIFEST, POINT_PAGE, CampaignFolder
from isac.testbed.campaign.formatting import relative
from isac.testbed.campaign.outcome import Outcome
from isac.testbed.formats.csv_table import as_text
from isac.testbed.formats.results import Result
from isac.testbed.formats.run_folder import REPORT
from isac.testbed.report.page import (
    Block,
    Chapter,
    Facts,
    Hyperlink,
    Links,
    Table,
    Text,
    write_page,
)
from isac.testbed.report.run import write_report
from isac.testbed.report.scores import score_table
from isac.testbed.report.tables import PATH_NOTE, path_columns, path_rows, quantity, result_facts

MOST_LISTED = 1000
# Drawing a point's figures takes longer than measuring it on the emulator.
MOST_DRAWN = 3


def listed_points(points: Sequence[Assessment]) -> list[Assessment]:
    """The points that get a row and a page, in order. If there are too many, ok ones give way."""
    return sorted(_worst_first(points)[:MOST_LISTED], key=lambda point: point.point)


def links_to(folder: CampaignFolder, point: int, page: Path) -> list[Hyperlink]:
    """Links from ``page`` to the point's pages and data, as far as they exist."""
    own = folder.point_folder(point)
    targets = {
        "report": own / POINT_PAGE,
        "figures": own / REPORT,
        "data": folder.run_folder(point),
    }
    return [
        Hyperlink(name, quote(relative(path.resolve(), page.parent)) + "/" * path.is_dir())
        for name, path in targets.items()
        if path.exists()
    ]


def write_pages(folder: CampaignFolder, points: Sequence[Assessment]) -> None:
    """Write each listed point's brief page. It needs no samples and has no figures."""
    for point in listed_points(points):
        outcome = folder.outcome(point.point)
        assert outcome is not None
        result = outcome.as_result()
        facts = Facts(list(_facts(folder, outcome)))
        scores = {str(point.point): point.score} if point.score else {}
        chapters = [
            Chapter("Summary", [point.verdict, facts, *_further(folder, point)]),
            Chapter("Score", [score_table(scores, "Point")] if scores else []),
            Chapter("Paths of the last cycle" if point.people else "Paths", _paths(point, result)),
        ]
        title = f"{folder.manifest.name}, point {point.point}"
        page = folder.point_folder(point.point) / POINT_PAGE
        write_page(page, title, chapters, bool(result and result.emulated))


def draw_reports(
    folder: CampaignFolder, points: Sequence[Assessment], every: bool, tell: Callable[[str], None]
) -> None:
    """Draw the full report of the most doubtful points, or of ``every`` one.

    An earlier report is drawn again only if the truth that it shows may have changed.
    """
    measured = [point for point in _worst_first(points) if point.standing != FAILED]
    for rank, point in enumerate(measured):
        page = folder.point_folder(point.point) / REPORT
        wanted = every or (rank < MOST_DRAWN and bool(point.doubts))
        if not (_is_stale(folder, point, page) if page.exists() else wanted):
            continue
        outcome = folder.outcome(point.point)
        result = outcome.as_result() if outcome else None
        assert result is not None
        # A campaign's own point holds the results of all its cycles.
        results = [result] if folder.manifest.recordings else None
        updates = folder.updates(point.point) if point.people and results else None
        try:
            run = folder.run_folder(point.point)
            write_report(run, page, results=results, updates=updates, score=point.score)
        except IsacError as error:
            tell(f"point {point.point}: its figures cannot be drawn: {error}")


def _is_stale(folder: CampaignFolder, point: Assessment, page: Path) -> bool:
    sources = (folder.path / MANIFEST, folder.truth_file(point.point)) if point.people else ()
    drawn_s = page.stat().st_mtime
    return any(path and path.exists() and path.stat().st_mtime > drawn_s for path in sources)


def _worst_first(points: Sequence[Assessment]) -> list[Assessment]:
    return sorted(points, key=lambda point: (point.verdict.level != "bad", not point.doubts))


def _facts(folder: CampaignFolder, outcome: Outcome) -> Iterator[tuple[str, str]]:
    grid, point = folder.grid, outcome.point
    yield from ((name, as_text(value)) for name, value in grid.values(point).items())
    yield "Repeat", f"{grid.repeat(point)} of {grid.repeats}, with seed {grid.seed_of(point)}"
    attempts = f" and {outcome.attempts} attempts" if outcome.attempts > 1 else ""
    yield (
        "Ended",
        f"{outcome.ended:%Y-%m-%d %H:%M:%S} UTC, after {outcome.duration_s:.1f} s{attempts}",
    )
    if truth := folder.truth_file(point):
        yield "Truth", truth.name


def _paths(point: Assessment, result: Result | None) -> Iterator[Block]:
    if result is None:
        return
    if result.paths:
        yield Table(path_columns(result), path_rows(result), PATH_NOTE)
    if np.isfinite(point.errors).any():
        rows = [
            (row[0], *(quantity(None if np.isnan(each) else each, decimals=3) for each in errors))
            for row, errors in zip(path_rows(result), point.errors.tolist(), strict=True)
        ]
        note = "An error is the estimate less the true value in the scene."
        note += f" Paths of the scene that were missed: {point.missed}." if point.missed else ""
        yield Table(("Path", "Error °", "Error Hz", "Error ns"), rows, note)
    yield Facts(result_facts(result))


def _further(folder: CampaignFolder, point: Assessment) -> Iterator[Block]:
    page = folder.point_folder(point.point) / POINT_PAGE
    links = [link for link in links_to(folder, point.point, page) if link.text != "report"]
    yield Links([Hyperlink("campaign", f"../../{REPORT}"), *links])
    if point.standing != FAILED and not page.with_name(REPORT).exists():
        yield Text("For this point's figures, run the same command again with --full-reports.")
