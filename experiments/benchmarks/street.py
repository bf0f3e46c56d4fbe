"""The joint estimator on ray-traced streets, whose many paths no array resolves.

    python -m experiments.benchmarks.street PATHS.csv [--repeats N] [--snr-db DB]

The file has a row for each path, as ``experiments.simulation.read_scenes`` reads it.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from experiments.markdown import markdown_table
from experiments.simulation import BENCHMARK, Scene, read_scenes, simulate
from experiments.simulation.loop import Scan
from isac.testbed.estimator import Estimate, estimate

_LOS_DEG = 1.5
_FOUND_HZ = 10.0
_WEAKEST_DB = -30.0
_SLOWEST_HZ = 40.0


def rates(scenes: Sequence[Scene], snr_db: float, scan: Scan, repeats: int) -> tuple[float, ...]:
    """In percent: scenes with the right LoS, movers found, and scenes with no invented mover."""
    counts = np.zeros(4)
    for repeat in range(repeats):
        for number, scene in enumerate(scenes):
            rng = np.random.default_rng([repeat, number])
            frames = simulate(scene, snr_db, rng, angle_stage=estimate, scan=scan)
            counts += _judge(scene, estimate(frames))
    right_los, found, wanted, clean = counts
    runs = repeats * len(scenes)
    return 100 * right_los / runs, 100 * found / max(wanted, 1), 100 * clean / runs


def _judge(scene: Scene, result: Estimate) -> tuple[bool, int, int, bool]:
    """A mover is invented if no true path, however weak, has its Doppler."""
    moving_hz = np.array([path.doppler_hz for path in result.paths if path.kind == "moving"])
    turns = np.subtract.outer(moving_hz, scene.doppler_hz) / BENCHMARK.doppler_range_hz
    near = abs(turns - np.round(turns)) * BENCHMARK.doppler_range_hz <= _FOUND_HZ
    wanted = (scene.power_db > _WEAKEST_DB) & (abs(scene.doppler_hz) > _SLOWEST_HZ)
    los_deg = result.paths[0].aoa_deg if result.paths else None
    right_los = los_deg is not None and abs(los_deg - scene.aoa_deg[0]) <= _LOS_DEG
    found = int(np.sum(near.any(axis=0) & wanted))
    return right_los, found, int(wanted.sum()), bool(near.any(axis=1).all())


def main(
    paths: Annotated[Path, typer.Argument(exists=True, dir_okay=False)],
    repeats: Annotated[int, typer.Option(min=1, help="Draws of noise for each scene.")] = 5,
    snr_db: float = 10.0,
) -> None:
    scenes = read_scenes(paths)
    scans: tuple[Scan, ...] = ("sweep", "aimed")
    with threadpool_limits(1):
        rows = [(s, *(f"{r:.0f}" for r in rates(scenes, snr_db, s, repeats))) for s in scans]
    print(f"{len(scenes)} scenes, {repeats} times each, at {snr_db:g} dB.\n")
    header = ("Scan", "LoS within 1.5° (%)", "Movers found (%)", "No invented mover (%)")
    print(markdown_table(header, rows))


if __name__ == "__main__":
    typer.run(main)
