"""Print the scoreboard as Markdown.

    python -m experiments.scoreboard [--scenes N] [--seed N] [--only TEXT]... [--data FOLDER]
                                     [--method NAME]... [--cache FOLDER] [--jobs N]

Every method gets the same frames. Each rate has its 95 % interval, which takes the tries as
independent: those of one scene are not quite so.
"""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from experiments.markdown import markdown_table
from experiments.scoreboard import hard, measured, paper, rooms
from experiments.scoreboard.case import Case, Outcomes, pooled
from experiments.simulation import wilson_interval
from isac.testbed.campaign.parallel import run_parallel
from isac.testbed.dsp.base import Mask
from isac.testbed.estimator.methods import spec_of

SIMULATED = (*paper.CASES, *hard.CASES, *rooms.CASES)


def rows(
    case: Case, methods: list[str], scenes: int, seed: int, cache: Path | None, jobs: int | None
) -> Iterator[tuple[str, ...]]:
    """A row for each rate, and one for the mean processor time."""
    run = partial(_judged, case, methods, seed, cache)
    trials = run_parallel(run, case.numbers(scenes), jobs=1 if case.count else jobs)
    by_method = list(zip(*trials, strict=True))
    tries = [pooled(outcomes for outcomes, _ in each) for each in by_method]
    for number, rate in enumerate(tries[0]):
        yield ("" if number else case.name, rate, *(_percent(each.get(rate)) for each in tries))
    yield ("", "Time (ms)", *(f"{1e3 * np.mean([s for _, s in each]):.0f}" for each in by_method))


def _judged(
    case: Case, methods: list[str], seed: int, cache: Path | None, number: int
) -> list[tuple[Outcomes, float]]:
    trial = case.trial(seed, number, cache)
    return [case.judged(trial, spec_of(method).load()) for method in methods]


def _percent(tries: Mask | None) -> str:
    if tries is None:
        return "–"
    low, high = wilson_interval(tries.sum(), len(tries))
    return f"{100 * tries.mean():.0f} ({low:.0f} to {high:.0f})"


def main(
    scenes: Annotated[int, typer.Option(min=1, help="For each case.")] = 100,
    seed: Annotated[int, typer.Option(min=0, help="Another seed gives fresh scenes.")] = 0,
    only: Annotated[list[str] | None, typer.Option(help="Cases whose name holds this.")] = None,
    data: Annotated[Path | None, typer.Option(exists=True, help="Other people's data.")] = None,
    method: Annotated[list[str] | None, typer.Option(help="A name, or MODULE:FUNCTION.")] = None,
    cache: Annotated[Path | None, typer.Option(help="Keeps the simulated frames.")] = None,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; all cores if unset.")] = None,
) -> None:
    methods, cases = method or ["joint"], [*SIMULATED, *(measured.cases(data) if data else ())]
    chosen = [c for c in cases if any(text.lower() in c.name.lower() for text in only or [""])]
    if not chosen:
        raise typer.BadParameter("no case has such a name", param_hint="--only")
    table = [row for case in chosen for row in rows(case, methods, scenes, seed, cache, jobs)]
    print(markdown_table(("Case", "Rate (%)", *methods), table))


if __name__ == "__main__":
    typer.run(main)
