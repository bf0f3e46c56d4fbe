"""The emulated USRP bench, through the real drivers. It prints Markdown.

python -m experiments.benchmarks.usrp
"""

import os
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from experiments.benchmarks.usrp.instant import RATE_HZ
from experiments.markdown import markdown_table
from isac.drivers.emulator.physics.scene import Scene, ScenePath
from isac.drivers.emulator.usrp.kit import ArrayKind, serve_usrp
from isac.drivers.support.worker.process import Library, started
from isac.testbed import sense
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
BENCHES: dict[ArrayKind, str] = {"fast": "Fast BBoxes", "one": "BBoxes set by the host"}
_BURST = 1 << 22
_FRAMES, _FRAME, _INTERVAL = 64, 1 << 12, round(0.9e-3 * RATE_HZ)


def path_errors(array: ArrayKind, seed: int) -> Real:
    """Each path's error in degrees, hertz and nanoseconds. It fails unless there are three."""
    with serve_usrp(SCENE, seed, array=array) as kit, tempfile.TemporaryDirectory() as folder:
        found = sense(parse_bench(kit.tables, "bench"), folder).paths
    rows = [[(p.aoa_deg, p.doppler_hz, p.delay_s) for p in each] for each in (found, SCENE.path)]
    return np.asarray(abs(np.subtract(*np.array(rows, dtype=float))) * [1, 1, 1e9])


def paths_table() -> str:
    rows = []
    for array, name in BENCHES.items():
        worst = np.max([path_errors(array, seed) for seed in SEEDS], axis=(0, 1))
        rows.append((name, *(f"{value:.3f}" for value in worst)))
    return markdown_table(("Bench", "Angle (°)", "Doppler (Hz)", "Delay (ns)"), rows)


def worker_table() -> str:
    os.environ["PYTHONPATH"] = str(Path(__file__).parents[3])
    library = Library("UHD", "isac.drivers.emulator.usrp.uhd", f"{__package__}.instant", None, "")
    with started(library, "the instant radio", 30) as worker:
        capture = partial(worker.call, "capture", earliest=0, lead_s=0.0)
        long = partial(capture, bursts=[[0, _BURST]], period=None)
        frames = [[number * _INTERVAL, _FRAME] for number in range(_FRAMES)]
        _, samples = long()
        frame_s = _median_s(partial(capture, bursts=frames, period=_INTERVAL)) / _FRAMES
        rows = [
            ("From UHD's buffer to ours", f"{samples.nbytes / 1e6 / _median_s(long):,.0f} MB/s"),
            ("A plain memory copy", f"{samples.nbytes / 1e6 / _median_s(samples.copy):,.0f} MB/s"),
            ("Requesting, triggering and reading one frame", f"{frame_s * 1e6:.0f} µs"),
        ]
    return markdown_table(("Work", "Speed"), rows)


def _median_s(job: Callable[[], object]) -> float:
    times_s = [time.perf_counter()]
    for _ in range(15):
        job()
        times_s.append(time.perf_counter())
    return float(np.median(np.diff(times_s)))


def main() -> None:
    with threadpool_limits(1):
        print(paths_table(), worker_table(), sep="\n")


if __name__ == "__main__":
    main()
