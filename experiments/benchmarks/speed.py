"""Both estimators' speed beside the paper's Algorithm 2 as printed, in one run on one thread.

    python -m experiments.benchmarks.speed [--scenes N]

Times are CPU times, the median over scenes. The methods take turns on each scene, so that a busy
machine slows them alike. It prints Markdown.
"""

import time
import tracemalloc
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Annotated

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from experiments.benchmarks.printed import algorithm_2
from experiments.paper.tables import markdown_table
from experiments.simulation import BENCHMARK, random_scene, simulate
from isac.testbed.estimator import estimate

_SNR_DB = 10
_LONG = replace(BENCHMARK, s_frames=10 * BENCHMARK.s_frames, c_frames=10 * BENCHMARK.c_frames)
_PRINTED, _JOINT, _JOINT_LONG = "Algorithm 2 as printed", "`joint`", "`joint`, 10 × the frames"


def methods(seed: int) -> dict[str, Callable[[], object]]:
    """Ours do both stages; Algorithm 2 is handed the true angles."""
    rng = np.random.default_rng(seed)
    scene = random_scene(rng)
    frames = simulate(scene, _SNR_DB, rng)
    return {
        _PRINTED: partial(algorithm_2, frames, scene.aoa_deg),
        "`ab2fm`": partial(estimate, frames, "ab2fm", len(scene)),
        _JOINT: partial(estimate, frames),
        _JOINT_LONG: partial(estimate, simulate(scene, _SNR_DB, rng, _LONG)),
    }


def _cpu_s(run: Callable[[], object]) -> float:
    start_s = time.process_time()
    run()
    return time.process_time() - start_s


def _peak_mb(run: Callable[[], object]) -> float:
    tracemalloc.start()
    try:
        run()
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def main(scenes: Annotated[int, typer.Option(min=1)] = 15) -> None:
    with threadpool_limits(1):
        peak_mb = {name: _peak_mb(run) for name, run in methods(0).items()}
        times = [[_cpu_s(run) for run in methods(seed).values()] for seed in range(scenes)]
    cpu_s = dict(zip(peak_mb, np.median(times, axis=0), strict=True))
    speedup = {name: f"{cpu_s[_PRINTED] / s:.1f}" for name, s in cpu_s.items()} | {_JOINT_LONG: "–"}
    rows = [
        (name, f"{1e3 * s:.0f}", speedup[name], f"{peak_mb[name]:.0f}") for name, s in cpu_s.items()
    ]
    print(markdown_table(("Method", "CPU (ms)", "Speed over printed", "Peak arrays (MB)"), rows))
    air_s = (BENCHMARK.s_frames + BENCHMARK.c_frames) * BENCHMARK.frame_s
    print(f"\n`joint` takes {cpu_s[_JOINT] / air_s:.2f} of the {1e3 * air_s:.0f} ms of air time.")
    print(f"Ten times the frames take {cpu_s[_JOINT_LONG] / cpu_s[_JOINT]:.1f} times as long.")


if __name__ == "__main__":
    typer.run(main)
