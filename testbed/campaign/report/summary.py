"""The report of a campaign: how it went, what was run, and results against the swept values."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from isac.drivers.support.storage import StrPath
from isac.testbed.campaign.assessment import FAILED, OK, Assessment, assessments
from isac.testbed.campaign.folder import POINTS_TABLE, CampaignFolder
from isac.testbed.campaign.formatting import counted, some, tally
from isac.testbed.campaign.plan.keys import TURNTABLE
from isac.testbed.campaign.report.axis import sweep_axes
from isac.testbed.campaign.report.people import people_picture, pooled_scores
from isac.testbed.campaign.report.points_table import points_table
from isac.testbed.campaign.report.setup import setup_facts
from isac.testbed.campaign.report.sweeps import ResultArrays, result_arrays, sweep_picture
from isac.testbed.campaign.report.turntable import table_error_blocks
from isac.testbed.formats.results import without_numbers
from isac.testbed.report.page import Block, Chapter, Facts, Level, Text, Verdict, write_page

_MOST_MESSAGES = 10
# A longer table of points would push the charts out of sight, so it comes after them.
_SHORT_TABLE = 30


def write_report(
    folder: CampaignFolder,
    path: StrPath,
    figures: StrPath | None = None,
    *,
    points: Sequence[Assessment] | None = None,
    stopped: str = "",
) -> None:
    """Write the page for the points that have ended. It reads no samples.

    Args:
        figures: a new folder, in which each figure is also saved as PDF and as SVG.
        stopped: why the campaign did not get to its end.
    """
    points = assessments(folder) if points is None else points
    found, page = result_arrays(folder, points), Path(path)

    def chapters() -> Iterator[Chapter]:
        top: list[Block] = [_verdict(folder, points, stopped), *_messages(points)]
        yield Chapter("Summary", [*top, Facts(list(setup_facts(folder, found.methods)))])
        yield Chapter("Scores", pooled_scores(folder.grid, points))
        each = Chapter("Each point", points_table(folder, points, page))
        charts = _charts(folder, points, found)
        yield from (each, *charts) if len(points) <= _SHORT_TABLE else (*charts, each)

    saved = None if figures is None else Path(figures)
    write_page(page, folder.manifest.name, chapters(), found.emulated, saved)


def _charts(
    folder: CampaignFolder, points: Sequence[Assessment], found: ResultArrays
) -> Iterator[Chapter]:
    """Where people are followed, the paths are only those of a last cycle, and are not drawn."""
    tracked = [point for point in points if point.people]
    for along in sweep_axes(folder.grid) if len(found.points) else ():
        title = "Point by point" if along.index is None else f"Against {along.name}"
        picture = people_picture(tracked, along) if tracked else sweep_picture(found, along)
        yield Chapter(title, [picture])
        if along.index is not None and folder.grid.axes[along.index].key == TURNTABLE:
            blocks = table_error_blocks(found, folder.grid, along.index)
            yield Chapter("Angle error against the table", blocks)


def _verdict(folder: CampaignFolder, points: Sequence[Assessment], stopped: str) -> Verdict:
    total, standings = len(folder.grid.points), [point.standing for point in points]
    level: Level = "good" if standings.count(OK) == total else "caution"
    if any(point.verdict.level == "bad" for point in points):
        level = "bad"
    left = [f"{total - len(points):,} not measured"] * (len(points) < total)
    headline = f"{counted(total, 'point')}: {', '.join(filter(None, [tally(standings), *left]))}"
    reasons = [f"The campaign stopped: {stopped.rstrip('.')}."] * bool(stopped)
    if worst := _largest_error(folder, points):
        reasons.append(worst)
    elif any(point.people for point in points):
        level = "unknown" if level == "good" else level
        reasons.append("No truth is known, so the tracks are unchecked.")
    return Verdict(level, headline, reasons)


def _largest_error(folder: CampaignFolder, points: Sequence[Assessment]) -> str:
    """In position if people are followed, and otherwise in angle."""
    tracked = any(point.people for point in points)
    errors = np.array(
        [
            (point.score and point.score.median_error_m)
            if tracked
            else np.fmax.reduce(abs(point.errors[:, 0]), initial=np.nan)
            for point in points
        ],
        float,
    )
    if not np.isfinite(errors).any():
        return "No track came near a true person." if any(p.score for p in points) else ""
    where = folder.grid.describe(points[int(np.nanargmax(errors))].point)
    if tracked:
        return f"The largest median error in position is {np.nanmax(errors):.2f} m, at {where}."
    return f"The largest error in angle is {np.nanmax(errors):.2f}°, at {where}."


def _messages(points: Sequence[Assessment]) -> Iterator[Text]:
    """Each kind of doubt once, with the points that have it. Failures come first."""
    having: dict[tuple[bool, str], dict[int, str]] = defaultdict(dict)
    for point in points:
        for doubt in point.doubts:
            having[doubt.name == FAILED, without_numbers(doubt.text)][point.point] = doubt.text
    ranked = sorted(having, key=lambda kind: (not kind[0], -len(having[kind])))
    for kind in ranked[:_MOST_MESSAGES]:
        texts = having[kind]
        first, text = next(iter(texts.items()))
        where = f"point{'s' * (len(texts) > 1)} {some([*map(str, texts)])}"
        alike = f" (The numbers are those of point {first}.)" * (len(set(texts.values())) > 1)
        yield Text(f"{'Failed at' if kind[0] else 'At'} {where}: {text}{alike}", warning=True)
    if len(ranked) > _MOST_MESSAGES:
        yield Text(f"{POINTS_TABLE} has {len(ranked) - _MOST_MESSAGES:,} more kinds of message.")
