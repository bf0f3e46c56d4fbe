"""The tracker in the hard room, on each kind of frames, and in the room benchmark.

    python -m experiments.benchmarks.tracking [--runs N] [--jobs N] [--table NAME]...

It prints Markdown. The tracker's thresholds were set on seeds below 2000.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated

import numpy as np
import typer

from experiments.benchmarks.tracking.runs import Row, flat_trial
from experiments.markdown import markdown_table
from experiments.simulation import Case
from isac.testbed.campaign.parallel import run_parallel
from isac.testbed.scoring import Score

_HEADINGS = (
    *("Case", "Followed", "Clean updates", "Median error (m)"),
    *("Within two deviations", "Share of the air time"),
)
_HARD = (
    Row("Plain"),
    Row("Metal walls", "metal"),
    Row("High array", "high"),
    Row("Array in a corner", "corner"),
    Row("Two who pass", "passing"),
    Row("Two side by side", "abreast"),
    Row("An adult beside a child", "child"),
    Row("A fan", "fan"),
    Row("A door", "door"),
    Row("A curtain", "curtain"),
    Row("A lamp", "lamp"),
    Row("A walker, a fan and a door", "fan-and-door"),
    Row("The array is knocked", "knocked"),
    Row("The source is moved", "moved"),
)
_KINDS = (
    Row("The paper's array, C-frames", kind="c-frames"),
    Row("Two BBoxes, S-frames", bench="bboxes"),
    Row("Two BBoxes, C-frames", bench="bboxes", kind="c-frames"),
    Row("Two BBoxes, dwells", bench="bboxes", kind="dwells"),
    Row("The Phaser's geometry, S-frames", bench="phaser"),
    Row("The Phaser's geometry, C-frames", bench="phaser", kind="c-frames"),
    Row("The Phaser's geometry, dwells", bench="phaser", kind="dwells"),
    Row("Wi-Fi, four antennas, 80 MHz", bench="wifi", kind="packets"),
)
_FLAT: dict[Case, str] = {
    "nobody": "Nobody",
    "one": "One person",
    "two": "Two",
    "four": "Four",
    "crossing": "One who crosses the LoS",
    "turn": "One who turns back",
    "stop": "One who stops",
    "still": "One who stands and breathes",
}
TABLES: dict[str, dict[str, Callable[[int], tuple[Score, float]]]] = {
    "hard": {row.title: row.trial for row in _HARD},
    "kinds": {row.title: row.trial for row in _KINDS},
    "flat": {title: partial(flat_trial, case) for case, title in _FLAT.items()},
    "baselines": {
        name: partial(Row(name, bench="wifi", kind="packets").trial, tracker=name)
        for name in ("isac", "widar2", "jump", "indotrack")
    },
}


def cells(trials: list[tuple[Score, float]]) -> tuple[str, ...]:
    score = Score.pooled(score for score, _ in trials)
    followed, clean, within = (
        "" if share is None else f"{100 * share:.1f} %"
        for share in (score.followed, score.clean_updates, score.within_2_std)
    )
    median = "" if score.median_error_m is None else f"{score.median_error_m:.3f}"
    return followed, clean, median, within, f"{np.median([load for _, load in trials]):.3f}"


def main(
    runs: Annotated[int, typer.Option(min=1, help="For each case.")] = 20,
    seed: Annotated[int, typer.Option(min=0, help="The first run's.")] = 2000,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; all cores if unset.")] = None,
    table: Annotated[list[str] | None, typer.Option(help="By default all.")] = None,
) -> None:
    if not set(table or ()) <= TABLES.keys():
        raise typer.BadParameter(f"choose from {', '.join(TABLES)}", param_hint="--table")
    for name in table or TABLES:
        rows = [
            (title, *cells(list(run_parallel(trial, range(seed, seed + runs), jobs=jobs))))
            for title, trial in TABLES[name].items()
        ]
        print(markdown_table(_HEADINGS, rows), flush=True)


if __name__ == "__main__":
    typer.run(main)
