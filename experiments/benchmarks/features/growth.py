"""The table of every feature, on a small input and a large one."""

import json
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.benchmarks.features.catalogue import FEATURES, Feature
from experiments.benchmarks.features.inputs import Inputs
from experiments.benchmarks.features.stopwatch import Cost, isac, measure

HEADER = (
    "Feature",
    "Small input",
    "Command (s)",
    "Command (MB)",
    "Python (s)",
    "Python (MB)",
    "Baseline (s)",
)
SIZES = (1, 10)


def row(feature: Feature, home: Path, seed: int, sizes: Sequence[int] = SIZES) -> list[str]:
    commands = [_command(feature, Inputs(home, seed, size)) for size in sizes]
    order = json.dumps([FEATURES.index(feature), str(home), seed, list(sizes)])
    _, printed = measure([sys.executable, "-m", f"{__package__}.calls", order])
    costs = [Cost(*cost) for cost in json.loads(printed.splitlines()[-1])]
    calls, baseline = costs[: len(sizes)], costs[len(sizes) :]
    return [feature.name, feature.small, *_cells(commands), *_cells(calls), _cells(baseline)[0]]


def _command(feature: Feature, inputs: Inputs) -> Cost:
    with TemporaryDirectory(dir=inputs.home) as out:
        job = feature.job(inputs, Path(out))
        return measure(isac(*job.arguments), job.server)[0]


def _cells(costs: Sequence[Cost]) -> tuple[str, str]:
    seconds = (f"{cost.seconds:.{2 if cost.seconds < 1 else 1}f}" for cost in costs)
    return "/".join(seconds), "/".join(f"{cost.megabytes:.0f}" for cost in costs)
