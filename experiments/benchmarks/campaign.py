"""Whether campaigns survive being killed, and what their bookkeeping costs over many points.

    python -m experiments.benchmarks.campaign [--kills N] [--points N]

It needs Linux or macOS, prints its findings, and fails if a target is missed. Its points are small
(6 S-frames and 24 C-frames of 8 symbols), which makes the bookkeeping's share as large as it gets.
"""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated, Any
from unittest.mock import patch

import numpy as np
import typer

from isac.testbed.campaign import Outcome, open_campaign, run_campaign
from isac.testbed.campaign.folder import MANIFEST, RESULTS
from isac.testbed.dsp.base import Real
from isac.testbed.formats.results import Result
from isac.testbed.sensing import sense_on

_PLAN = """
bench = "emulator"
repeats = {repeats}
set.sensing = {{s_frames = 6, c_frames = 24, c_symbols = 8}}
sweep.snr_db = [0, 5, 10, 20]
"""
_MOST_BOOKKEEPING = 0.10
_MOST_GROWTH_MB = 10.0
_MOST_LINES = 8
_EXIT_S = 600.0


def _plan(home: Path, points: int) -> Path:
    (home / "plan.toml").write_text(_PLAN.format(repeats=-(-points // 4)))
    return home / "plan.toml"


def survives_kills(home: Path, kills: int) -> bool:
    """Each run dies within a point's time of one of its first lines: also while it resumes."""
    plan, out = _plan(home, 2 * kills + _MOST_LINES), home / "killed"
    alone = run_campaign(plan, home / "alone")
    point_s = float(np.mean([outcome.duration_s for outcome in alone.outcomes()]))
    command = [sys.executable, "-m", "isac.testbed.cli", "campaign", str(plan), "--out", str(out)]
    first_seen: dict[int, Outcome] = {}
    rng, done = np.random.default_rng(0), []
    for _ in range(kills):
        _kill(command, int(rng.integers(1, _MOST_LINES)), rng.uniform(0, point_s))
        ended = list(open_campaign(out).outcomes()) if (out / MANIFEST).exists() else []
        first_seen = {outcome.point: outcome for outcome in ended} | first_seen
        done.append(len(ended))
    subprocess.run(command, check=True, capture_output=True, timeout=_EXIT_S)
    killed = open_campaign(out)
    again = sum(killed.outcome(point) != outcome for point, outcome in first_seen.items())
    same_table = (out / RESULTS).read_bytes() == (alone.path / RESULTS).read_bytes()
    same_samples = _samples(out) == _samples(alone.path)
    print(f"{kills} kills in {len(alone.grid.points)} points. Points done at each: {done}")
    print(f"Same table: {same_table}. Same samples: {same_samples}. Points done twice: {again}.")
    return same_table and same_samples and not again


def _kill(command: list[str], lines: int, delay_s: float) -> None:
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as run:
        said = list(islice(run.stdout or (), lines))
        time.sleep(delay_s)
        if run.poll() is not None:
            raise RuntimeError(f"the campaign ended before it could be killed: {said}")
        run.kill()


def _samples(folder: Path) -> dict[Path, int]:
    files = folder.rglob("*.sigmf-data")
    return {path.relative_to(folder): hash(path.read_bytes()) for path in files}


def _clocks_s() -> Real:
    return np.array([time.perf_counter(), time.process_time()])


@dataclass
class _Meter:
    """Notes the peak memory after each point, and the elapsed and CPU time spent in sensing."""

    peak_mb: list[float] = field(default_factory=list)
    sensing_s: list[Real] = field(default_factory=list)

    def progress(self, label: str, done: int, total: int) -> None:
        self.peak_mb.append(_peak_mb())

    def result(self, result: Result) -> None:
        pass

    def timed(self, function: Callable[..., Result]) -> Callable[..., Result]:
        def call(*arguments: Any, **options: Any) -> Result:
            began_s = _clocks_s()
            result = function(*arguments, **options)
            self.sensing_s.append(_clocks_s() - began_s)
            return result

        return call


def _peak_mb() -> float:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e6 if sys.platform == "darwin" else peak * 1024 / 1e6


def stays_light(home: Path, points: int) -> bool:
    """Bookkeeping is all but ``sense_on``: checks, opening, outcomes, table and report."""
    meter, began_s = _Meter(), _clocks_s()
    with patch("isac.testbed.campaign.measuring.point.sense_on", meter.timed(sense_on)):
        run_campaign(_plan(home, points), home / "long", observers=[meter])
    total_s = _clocks_s() - began_s
    elapsed, cpu = 1 - np.sum(meter.sensing_s, axis=0) / total_s
    count = len(meter.sensing_s)
    settled, last = meter.peak_mb[count // 10], meter.peak_mb[-1]
    print(f"{count} points in {total_s[1]:.0f} s of CPU.")
    print(f"Bookkeeping: {elapsed:.1%} of the elapsed time, and {cpu:.1%} of the CPU time.")
    print(f"Peak memory: {settled:.0f} MB at point {count // 10}, and {last:.0f} MB at the last.")
    print(f"With the report drawn: {_peak_mb():.0f} MB.")
    return bool(elapsed < _MOST_BOOKKEEPING and last - settled < _MOST_GROWTH_MB)


def main(
    kills: Annotated[int, typer.Option(min=0, help="0 leaves that part out.")] = 20,
    points: Annotated[int, typer.Option(min=0, help="0 leaves that part out.")] = 500,
) -> None:
    """Run a long campaign, then kill another again and again."""
    passed = True
    for check, count in ((stays_light, points), (survives_kills, kills)):
        with TemporaryDirectory(prefix="isac-benchmark-") as scratch:
            passed &= not count or check(Path(scratch), count)
    raise typer.Exit(0 if passed else 1)


if __name__ == "__main__":
    typer.run(main)
