"""The report of a campaign: what was run, what went wrong, and results against swept values."""

from collections import defaultdict
from pathlib import Path

import numpy as np

from isac.testbed.campaign.folder import RESULTS, CampaignFolder
from isac.testbed.campaign.formatting import counted, rough_duration
from isac.testbed.campaign.outcome import tally
from isac.testbed.campaign.plan.keys import TURNTABLE
from isac.testbed.campaign.report.sweeps import ResultArrays, result_arrays, sweep_picture
from isac.testbed.campaign.report.turntable import table_error_blocks
from isac.testbed.dsp.base import Real
from isac.testbed.formats.results_csv import as_text
from isac.testbed.report.page import Block, Chapter, Facts, Table, Text, write_page
from isac.testbed.report.tables import quantity

MOST_ROWS = 200
_MOST_MESSAGES = 20
_MOST_LISTED = 12
_MEANS = {
    "Paths": ("paths", 1),
    "LoS angle °": ("los_deg", 2),
    "SNR dB": ("snr_db", 1),
    "EVM %": ("evm_percent", 1),
}


def write_report(folder: CampaignFolder, path: Path) -> None:
    """It is made from the points' outcomes, and reads no samples."""
    found, axes = result_arrays(folder), folder.grid.axes
    swept = [place for place, axis in enumerate(axes) if len(axis.values) > 1]
    chapters = [Chapter("Summary", [_facts(folder), *_messages(folder)])]
    if len(found.points):
        chapters += [
            Chapter(f"Against {axes[place].name}", [sweep_picture(found, folder.grid, place)])
            for place in swept
        ] or [Chapter("Point by point", [sweep_picture(found, folder.grid, None)])]
    for place in (place for place in swept if axes[place].key == TURNTABLE):
        if blocks := table_error_blocks(found, folder.grid, place):
            chapters.append(Chapter("Angle error against the table", blocks))
    chapters.append(Chapter("Each combination", _combinations(folder, found)))
    write_page(path, folder.manifest.name, chapters, found.emulated)


def _facts(folder: CampaignFolder) -> Facts:
    grid, total = folder.grid, len(folder.grid.points)
    outcomes = [(o.ended, o.duration_s) for o in folder.outcomes()]
    left = f"{total - len(outcomes):,} not measured" if len(outcomes) < total else ""
    facts = [("Points", ", ".join(filter(None, [tally(folder.outcomes()), left])))]
    facts += [(axis.name, _some([as_text(value) for value in axis.values])) for axis in grid.axes]
    fixed = folder.manifest.contents["plan"]["set"]
    facts += [(key, as_text(value)) for key, value in fixed.items()]
    facts += [("Repeats", f"{grid.repeats:,}"), ("Seed", str(grid.seed))]
    if again := folder.manifest.contents.get("re-estimation"):
        changes = [again["method"], again["paths"] and counted(again["paths"], "path")]
        changes.append(again["calibration"] and "another calibration")
        facts.append(("Estimated again", ", ".join(filter(None, changes)) or "as it was measured"))
    if outcomes:
        ended = max(ended for ended, _ in outcomes)
        spent = rough_duration(sum(duration_s for _, duration_s in outcomes))
        facts.append(("Ended", f"{ended:%Y-%m-%d %H:%M} UTC, after {spent} of work"))
    return Facts(facts)


def _messages(folder: CampaignFolder) -> list[Text]:
    """Each error and warning once, with the points that have it. Errors come first."""
    points: dict[tuple[str, str], list[str]] = defaultdict(list)
    for outcome in folder.outcomes():
        warnings = [("Warning", text) for text in (outcome.result or {}).get("warnings", ())]
        for message in [("Failed", outcome.error)] if outcome.error else warnings:
            points[message].append(str(outcome.point))
    messages = sorted(points, key=lambda message: (message[0], -len(points[message])))
    texts = [
        Text(f"{kind} at point {_some(points[kind, text])}: {text}", warning=True)
        for kind, text in messages[:_MOST_MESSAGES]
    ]
    if more := len(messages) - len(texts):
        texts.append(Text(f"{RESULTS} has {more:,} more messages."))
    return texts


def _combinations(folder: CampaignFolder, found: ResultArrays) -> list[Block]:
    grid, rows = folder.grid, []
    for first in grid.combinations[:MOST_ROWS]:
        last = first + grid.repeats - 1
        points = found.points[(first <= found.points["point"]) & (found.points["point"] <= last)]
        rows.append(
            (
                f"{first}–{last}" if last > first else str(first),
                *map(as_text, grid.values(first).values()),
                f"{len(points)} of {grid.repeats}{_clipped(points['clipped'])}",
                *(_mean(points[name], decimals) for name, decimals in _MEANS.values()),
            )
        )
    table = Table(("Points", *(axis.name for axis in grid.axes), "Measured", *_MEANS), rows)
    shown = f"The first {MOST_ROWS} are shown. " if len(grid.combinations) > MOST_ROWS else ""
    return [Text(f"{shown}Means over the repeats. {RESULTS} has every path."), table]


def _clipped(values: Real) -> str:
    return f", {count} clipped" if (count := np.count_nonzero(values > 0)) else ""


def _mean(values: Real, decimals: int) -> str:
    known = values[np.isfinite(values)]
    return quantity(float(known.mean()) if len(known) else None, decimals=decimals)


def _some(items: list[str]) -> str:
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more
