"""Our speed, memory and angle accuracy beside other implementations, in one run on one thread.

    python -m experiments.benchmarks.peers [--scenes N] [--grid POINTS]

It prints Markdown, and needs the ``peers`` extra, which is ``doa_py``.
"""

import sys
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Annotated

import numpy as np
import typer
from rich.console import Console
from rich.progress import track
from scipy.signal import find_peaks
from threadpoolctl import threadpool_limits

from experiments.benchmarks.speed import speed_table, timed
from experiments.markdown import markdown_table
from experiments.simulation import (
    BENCHMARK,
    Score,
    hit_rates,
    random_scene,
    s_stage,
    score,
)
from isac.testbed.estimator import Estimate, Frames, PathEstimate, estimate
from isac.testbed.scheduler.beams import codebook

_PATHS = 5
_SNRS_DB = (-10, 0, 10)
_TIMED_SCENES = 15


def angle_table(scenes: int) -> str:
    """The S-frames of the same scenes, for each method."""
    methods: dict[str, Callable[[Frames], Estimate]] = {
        "`doa_py` MUSIC": doa_py_music,
        "`ab2fm`": partial(estimate, method="ab2fm", paths=_PATHS),
        "`joint`": estimate,
    }
    scores: dict[tuple[str, int], list[Score]] = defaultdict(list)
    times_s = defaultdict(list)
    slots = codebook(BENCHMARK.manifold, BENCHMARK.wired)
    for seed in track(range(scenes), "Scenes", console=Console(stderr=True), transient=True):
        rng = np.random.default_rng(seed)
        scene = random_scene(rng)
        for snr_db in _SNRS_DB:
            frames = s_stage(scene, snr_db, rng, BENCHMARK, slots)
            for name, method in methods.items():
                found, cpu_s = timed(partial(method, frames))
                scores[name, snr_db].append(score(scene, found))
                times_s[name].append(cpu_s)
    rows = [
        (name, *(_cell(scores[name, snr]) for snr in _SNRS_DB), f"{1e3 * np.median(spent_s):.1f}")
        for name, spent_s in times_s.items()
    ]
    columns = (f"{snr_db} dB: hits, median error" for snr_db in _SNRS_DB)
    return markdown_table(("Method", *columns, "CPU (ms)"), rows)


def doa_py_music(frames: Frames) -> Estimate:
    """Its MUSIC on every S-frame and subcarrier, turned back to the elements, on our 0.1° grid."""
    from doa_py.algorithm import music
    from doa_py.arrays import C, UniformLinearArray

    assert frames.s_symbols is not None
    assert frames.s_weights is not None
    elements = frames.s_weights.shape[-1]
    stacked = np.moveaxis(frames.s_symbols, 0, 2).reshape(elements, -1)
    snapshots = frames.s_weights[0].reshape(elements, elements).T @ stacked
    array = UniformLinearArray(m=elements, dd=C / frames.carrier_hz / 2)
    grid_deg = np.linspace(-90, 90, 1801)
    spectrum = music(snapshots, _PATHS, array, frames.carrier_hz, grid_deg)
    peaks, _ = find_peaks(spectrum)
    highest = peaks[np.argsort(-spectrum[peaks])[:_PATHS]]
    return Estimate(tuple(PathEstimate(None, float(grid_deg[peak])) for peak in highest))


def _cell(scores: list[Score]) -> str:
    error_deg = np.nan_to_num(abs(np.array([s.error[:, 0] for s in scores])), nan=np.inf)
    return f"{hit_rates(scores)['angle']:.1f} %, {np.median(error_deg):.3f}°"


def main(
    scenes: Annotated[int, typer.Option(min=1, help="For the angle table.")] = 200,
    grid: Annotated[int, typer.Option(min=16, max=4096, help="Points on each axis.")] = 1024,
) -> None:
    """Compare our estimators with other implementations."""
    if find_spec("doa_py") is None:
        sys.exit("error: doa_py is not installed; run `pip install '.[peers]'`")
    with threadpool_limits(1):
        print(angle_table(scenes))
        print(speed_table(min(scenes, _TIMED_SCENES), grid, textbook=True))


if __name__ == "__main__":
    typer.run(main)
