"""Measured laps of one walker, with all links together and with each of the first two alone.

    python -m experiments.benchmarks.tracking.laps FOLDER [--tracker NAME]...

Each subfolder holds a lap's ``site.toml``, its links and its ``truth.csv``. The laps are pooled.
An error is the distance to the nearest track, with no gate.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from experiments.markdown import markdown_table
from isac.testbed import track
from isac.testbed.formats.site_file import read_site
from isac.testbed.formats.tracker_names import TRACKERS
from isac.testbed.formats.truth_file import read_truth_file
from isac.testbed.scoring import Score, score_tracks

LINKS = {"Three links": (0, 1, 2), "Link 1": (0,), "Link 2": (1,)}
_SETTLING_S, _NO_GATE_M = 1.5, 1000.0


def lap_score(lap: Path, links: Sequence[int], tracker: str = "isac") -> Score:
    stated = read_site(lap / "site.toml")
    site = replace(stated.site(), links=tuple(stated.link[each].placed() for each in links))
    inputs = [stated.link[each].input for each in links]
    people = 1 if TRACKERS[tracker].counted else None
    updates = track(inputs, site=site, tracker=tracker, people=people)
    truth = read_truth_file(lap / "truth.csv")
    return score_tracks(updates, truth, _NO_GATE_M, settling_s=_SETTLING_S)


def pooled_score(folder: Path, links: Sequence[int], tracker: str = "isac") -> Score:
    laps = sorted(path.parent for path in folder.glob("*/site.toml"))
    return Score.pooled(lap_score(lap, links, tracker) for lap in laps)


def _cells(score: Score) -> tuple[str, ...]:
    shares = (score.right_count, score.within_2_std)
    percents = ("" if share is None else f"{100 * share:.0f} %" for share in shares)
    return f"{score.nearest_median_m or math.inf:.2f}", *percents


def main(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)],
    tracker: Annotated[list[str] | None, typer.Option(help="By default ours.")] = None,
) -> None:
    if not set(tracker or ()) <= TRACKERS.keys():
        raise typer.BadParameter(f"choose from {', '.join(TRACKERS)}", param_hint="--tracker")
    rows = [
        (name, title, *_cells(pooled_score(folder, links, name)))
        for name in tracker or ["isac"]
        for title, links in LINKS.items()
    ]
    headings = "Tracker", "Links", "Median error (m)", "One track", "Within two deviations"
    print(markdown_table(headings, rows))


if __name__ == "__main__":
    typer.run(main)
