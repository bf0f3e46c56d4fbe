"""The joint estimator's hit rates, errors over the bound and error bars, on the benchmark.

    python -m experiments.benchmarks.accuracy [--scenes N] [--jobs N] [--only TEXT]

Every run is in closed loop, and no path count is given. It prints Markdown.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Annotated

import numpy as np
import typer

from experiments.markdown import markdown_table
from experiments.simulation import (
    BENCHMARK,
    Scene,
    Score,
    System,
    bounds,
    hit_rates,
    random_scene,
    score,
    simulate,
)
from experiments.simulation.loop import Scan
from isac.testbed.campaign.parallel import run_parallel
from isac.testbed.dsp.base import Real
from isac.testbed.estimator import estimate


def on_codebook(rng: np.random.Generator) -> Scene:
    beams = rng.choice(np.arange(-7, 8), 5, replace=False)
    return replace(random_scene(rng), aoa_deg=np.degrees(np.arcsin(beams / 8)))


def two_from_one_direction(rng: np.random.Generator) -> Scene:
    scene = random_scene(rng)
    return replace(scene, aoa_deg=scene.aoa_deg[[0, 1, 2, 3, 3]])


def nothing(_: np.random.Generator) -> Scene:
    return Scene.of([])


@dataclass(frozen=True)
class Case:
    name: str
    snr_db: float = 0.0
    system: System = BENCHMARK
    draw: Callable[[np.random.Generator], Scene] = random_scene
    scan: Scan = "sweep"


_EMPTY_CENTRE = (*range(-26, 0), *range(1, 27))
CASES = (
    *(Case("Sweep", snr_db) for snr_db in (-15, -10, 0, 10, 30)),
    *(Case("Aimed scan", snr_db, scan="aimed") for snr_db in (-10, 0)),
    Case("On codebook directions", draw=on_codebook),
    Case("Two movers from one direction", draw=two_from_one_direction),
    Case("10 ppm of carrier offset", system=replace(BENCHMARK, carrier_offset_ppm=10)),
    Case("Split array", system=replace(BENCHMARK, split=True)),
    Case("52 subcarriers, empty centre", system=replace(BENCHMARK, subcarriers=_EMPTY_CENTRE)),
    Case("LoS alone", draw=partial(random_scene, static=1, moving=0)),
    Case("Noise alone", draw=nothing),
)


def trial(case: Case, seed: int) -> tuple[Score, Real]:
    """One scene's score, and its bounds in the shape of the score's errors."""
    rng = np.random.default_rng(seed)
    scene = case.draw(rng)
    frames = simulate(scene, case.snr_db, rng, case.system, angle_stage=estimate, scan=case.scan)
    return score(scene, estimate(frames), case.system), bounds(scene, frames, case.snr_db)


def row(case: Case, scenes: int, jobs: int | None) -> tuple[str, ...]:
    scores, least = zip(*run_parallel(partial(trial, case), range(scenes), jobs=jobs), strict=True)
    error = np.concatenate([abs(s.error) for s in scores])
    found = np.concatenate([s.counted for s in scores]) & np.isfinite(error)
    bound, std = np.concatenate(least), np.concatenate([s.std for s in scores])
    over_bound, covered = np.full((2, 3), np.nan)
    for column in np.flatnonzero(found.any(axis=0)):
        at = found[:, column], column
        over_bound[column] = np.sqrt(np.mean((error[at] / bound[at]) ** 2))
        covered[column] = 100 * np.mean(error[at] <= 2 * std[at])
    *hits, count = hit_rates(scores).values()
    figures = (
        _triple(np.array(hits), 1),
        f"{count:.1f}",
        _triple(over_bound, 2),
        _triple(covered, 0),
    )
    return (case.name, f"{case.snr_db:g}", *figures)


def _triple(values: Real, digits: int) -> str:
    return " / ".join("–" if np.isnan(value) else f"{value:.{digits}f}" for value in values)


def main(
    scenes: Annotated[int, typer.Option(min=1, help="For each row.")] = 300,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; all cores if unset.")] = None,
    only: Annotated[str, typer.Option(help="Only the cases whose name holds this.")] = "",
) -> None:
    header = ("Case", "SNR (dB)", "Hits (%)", "Right count (%)", "Error / bound", "Within 2σ (%)")
    rows = [row(case, scenes, jobs) for case in CASES if only.lower() in case.name.lower()]
    print(f"{scenes} scenes a row. Each triple is angle / Doppler / delay.\n")
    print(markdown_table(header, rows))


if __name__ == "__main__":
    typer.run(main)
