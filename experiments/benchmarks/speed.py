"""Both estimators' speed and memory beside the paper's Algorithm 2 as printed, on one thread.

    python -m experiments.benchmarks.speed [--scenes N]

Times are CPU times, the median over scenes. The methods take turns on each scene, so that a busy
machine slows them alike. It prints Markdown.
"""

import time
import tracemalloc
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated, TypeVar

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from experiments.benchmarks.printed import algorithm_2, textbook_music
from experiments.markdown import markdown_table
from experiments.simulation import BENCHMARK, random_scene, simulate
from isac.testbed.estimator import estimate

T = TypeVar("T")

_SNR_DB = 10
_LONG = replace(BENCHMARK, s_frames=10 * BENCHMARK.s_frames, c_frames=10 * BENCHMARK.c_frames)
_TEXTBOOK, _PRINTED = "Textbook 2-D MUSIC", "Algorithm 2 as printed"
_JOINT, _JOINT_LONG = "`joint`", "`joint`, 10 × the frames"


def speed_table(scenes: int, grid: int = 1024, textbook: bool = False) -> str:
    """Textbook MUSIC takes long, and as long for any scene, so it gets only the first."""
    peak_mb = {name: _peak_mb(run) for name, run in _methods(0, grid, textbook).items()}
    times_s = defaultdict(list)
    for seed in range(scenes):
        for name, run in _methods(seed, grid, textbook and seed == 0).items():
            times_s[name].append(timed(run)[1])
    cpu_s = {name: float(np.median(each)) for name, each in times_s.items()}
    speedup = {name: f"{cpu_s[_PRINTED] / s:.3g}" for name, s in cpu_s.items()} | {_JOINT_LONG: "–"}
    rows = [
        (name, f"{1e3 * s:,.0f}", speedup[name], f"{peak_mb[name]:.0f}")
        for name, s in cpu_s.items()
    ]
    air_s = (BENCHMARK.s_frames + BENCHMARK.c_frames) * BENCHMARK.frame_s
    return (
        markdown_table(("Method", "CPU (ms)", "Speed over printed", "Peak arrays (MB)"), rows)
        + f"\n`joint` takes {cpu_s[_JOINT] / air_s:.2f} of the {1e3 * air_s:.0f} ms of air time."
        + f"\nTen times the frames take {cpu_s[_JOINT_LONG] / cpu_s[_JOINT]:.1f} times as long."
    )


def timed(run: Callable[[], T]) -> tuple[T, float]:
    """The result, and the CPU seconds that it took."""
    start_s = time.process_time()
    return run(), time.process_time() - start_s


def _methods(seed: int, grid: int, textbook: bool) -> dict[str, Callable[[], object]]:
    """Ours do both stages; the others are handed the true angles."""
    rng = np.random.default_rng(seed)
    scene = random_scene(rng)
    frames = simulate(scene, _SNR_DB, rng)
    return {
        **({_TEXTBOOK: partial(textbook_music, frames, scene.aoa_deg, grid)} if textbook else {}),
        _PRINTED: partial(algorithm_2, frames, scene.aoa_deg, grid),
        "`ab2fm`": partial(estimate, frames, "ab2fm", len(scene)),
        _JOINT: partial(estimate, frames),
        _JOINT_LONG: partial(estimate, simulate(scene, _SNR_DB, rng, _LONG)),
    }


def _peak_mb(run: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def main(scenes: Annotated[int, typer.Option(min=1)] = 15) -> None:
    with threadpool_limits(1):
        print(speed_table(scenes))


if __name__ == "__main__":
    typer.run(main)
