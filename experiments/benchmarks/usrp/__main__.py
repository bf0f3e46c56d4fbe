"""The emulated USRP bench, through the real drivers. It prints Markdown.

python -m experiments.benchmarks.usrp
"""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from experiments.benchmarks.tracking.scores import HEADINGS, Score
from experiments.markdown import markdown_table
from experiments.simulation.rooms import emulator_scene, random_room
from isac.drivers.emulator.physics.scene import Scene, ScenePath
from isac.drivers.emulator.usrp.kit import ELEMENTS, ArrayKind, serve_usrp
from isac.drivers.support.worker.process import Library, started
from isac.testbed import sense, track
from isac.testbed.bench import parse_bench
from isac.testbed.dsp.base import Real

SEEDS = range(6)
SCENE = Scene(
    snr_db=20,
    path=(
        ScenePath(aoa_deg=12),
        ScenePath(aoa_deg=-31, delay_s=70e-9, power_db=-8),
        ScenePath(aoa_deg=40, delay_s=120e-9, doppler_hz=85, power_db=-10),
    ),
)
_ARRAYS: dict[ArrayKind, str] = {"one": "Two BBoxes, by dwells", "sequencer": "Sequencer, by slots"}
_WALKS, _WALK_S = range(2), 3.0
_BURST = 1 << 22


def path_errors(array: ArrayKind, seed: int) -> Real:
    """Each path's error in degrees, hertz and nanoseconds. It fails unless there are three."""
    with serve_usrp(SCENE, seed, array=array) as kit, tempfile.TemporaryDirectory() as folder:
        found = sense(parse_bench(kit.tables, "bench"), folder).paths
    rows = [[(p.aoa_deg, p.doppler_hz, p.delay_s) for p in each] for each in (found, SCENE.path)]
    return np.asarray(abs(np.subtract(*np.array(rows, dtype=float))) * [1, 1, 1e9])


def paths_table() -> str:
    rows = []
    for array, name in _ARRAYS.items():
        worst = np.max([path_errors(array, seed) for seed in SEEDS], axis=(0, 1))
        rows.append((name, *(f"{value:.3f}" for value in worst)))
    return markdown_table(("Array", "Angle (°)", "Doppler (Hz)", "Delay (ns)"), rows)


def tracks_table() -> str:
    rows = []
    for array, name in _ARRAYS.items():
        score = Score()
        for seed in _WALKS:
            rng = np.random.default_rng(seed)
            scene = emulator_scene(random_room(rng, "one", _WALK_S), rng, ELEMENTS)
            with serve_usrp(scene, seed, array=array) as kit, tempfile.TemporaryDirectory() as out:
                room = scene.furnished(seed)
                assert room is not None
                bench = parse_bench(kit.tables, "bench")
                site: dict[str, Any] = {"source_m": room.distance_m, "area_m": room.area_m}
                # Slots need S-frames in every cycle. Dwells are too slow to be tracked twice.
                sense(bench, out, duration_s=_WALK_S, **(site if array == "sequencer" else {}))
                score.add(track(out, **site), room)
        rows.append((name, f"{score.updates / len(_WALKS):.0f}", *score.cells()))
    return markdown_table(("Array", "Updates scored in a run", *HEADINGS), rows)


def worker_table() -> str:
    os.environ["PYTHONPATH"] = str(Path(__file__).parents[3])
    library = Library("UHD", "isac.drivers.emulator.usrp.uhd", f"{__package__}.instant", None, "")
    with started(library, "the instant radio", 30) as worker:
        train: dict[str, Any] = {
            "bursts": [[0, _BURST]],
            "period": None,
            "earliest": 0,
            "lead_s": 0.0,
        }
        capture = partial(worker.call, "capture", **train)
        _, samples = capture()
        jobs: dict[str, Callable[[], object]] = {
            "From UHD's buffer to ours": capture,
            "A plain memory copy": samples.copy,
        }
        rows = [
            (name, f"{samples.nbytes / 1e6 / _median_s(job):,.0f}") for name, job in jobs.items()
        ]
    return markdown_table(("Samples", "MB/s"), rows)


def _median_s(job: Callable[[], object]) -> float:
    times_s = [time.perf_counter()]
    for _ in range(15):
        job()
        times_s.append(time.perf_counter())
    return float(np.median(np.diff(times_s)))


def main(paths: bool = True, tracks: bool = True, worker: bool = True) -> None:
    """Print the tables of the emulated USRP bench."""
    with threadpool_limits(1):
        for wanted, table in ((paths, paths_table), (tracks, tracks_table), (worker, worker_table)):
            if wanted:
                print(table(), flush=True)


if __name__ == "__main__":
    typer.run(main)
