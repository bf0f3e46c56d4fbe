"""The table in a campaign's report that has a row for each point."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from isac.testbed.campaign.assessment import Assessment
from isac.testbed.campaign.folder import POINTS_TABLE, CampaignFolder
from isac.testbed.campaign.report.point_pages import links_to, listed_points
from isac.testbed.formats.csv_table import as_text
from isac.testbed.report.page import Block, Cell, Table, Text
from isac.testbed.report.tables import UNKNOWN, quantity
from isac.testbed.scoring import Score

_MEANINGS = {
    "Missed": "Missed counts the scene's paths that were not found.",
    "Error °": "Each error is the largest among the point's paths, against the scene.",
    "People": "People is the most that were followed at one time.",
    "Followed %": (
        "Followed is the share of the time in which a person had a track near them, Clean is the "
        "share of the updates with no false track, and Error is the median distance from the truth."
    ),
}


def points_table(
    folder: CampaignFolder, points: Sequence[Assessment], page: Path
) -> Iterator[Block]:
    if not (shown := listed_points(points)):
        return
    grid = folder.grid
    swept = [axis.name for axis in grid.axes if len(axis.values) > 1]
    figures = [_people(point) if point.people else _paths(point) for point in shown]
    names = dict.fromkeys(name for row in figures for name in row)
    known = [name for name in names if any(row.get(name, UNKNOWN) != UNKNOWN for row in figures)]
    rows: list[list[Cell]] = [
        [
            str(point.point),
            *(as_text(grid.values(point.point)[name]) for name in swept),
            point.standing,
            *(row.get(name, UNKNOWN) for name in known),
            links_to(folder, point.point, page),
        ]
        for point, row in zip(shown, figures, strict=True)
    ]
    note = " ".join(_MEANINGS[name] for name in known if name in _MEANINGS)
    levels = {row: point.verdict.level for row, point in enumerate(shown) if point.doubts}
    if len(shown) < len(points):
        yield Text(
            f"{POINTS_TABLE} has all {len(points):,} points. This table prefers the doubtful ones."
        )
    yield Table(("Point", *swept, "Standing", *known, "Open"), rows, note, levels)


def _paths(point: Assessment) -> dict[str, str]:
    if point.paths is None:
        return {}
    worst = np.fmax.reduce(abs(point.errors), axis=0, initial=np.nan).tolist()
    return {
        "SNR dB": quantity(point.snr_db, decimals=1),
        "Paths": str(point.paths),
        "Missed": quantity(point.missed, decimals=0),
        **{
            f"Error {unit}": UNKNOWN if np.isnan(error) else quantity(error)
            for unit, error in zip(("°", "Hz", "ns"), worst, strict=True)
        },
    }


def _people(point: Assessment) -> dict[str, str]:
    assert point.people is not None
    score = point.score or Score()
    return {
        "SNR dB": quantity(point.snr_db, decimals=1),
        "People": str(point.people.most_at_once),
        "Followed %": quantity(score.followed, scale=100, decimals=0),
        "Clean %": quantity(score.clean_updates, scale=100, decimals=0),
        "Error m": quantity(score.median_error_m),
    }
