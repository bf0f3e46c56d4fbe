"""One feature's calls in Python, in a process of their own. It prints their costs as JSON."""

import json
import resource
import sys
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.benchmarks.features.catalogue import FEATURES, Feature, Job
from experiments.benchmarks.features.inputs import Inputs
from experiments.benchmarks.features.stopwatch import Cost

_EVERYONE = (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)


def costs(feature: Feature, home: Path, seed: int, sizes: list[int]) -> list[Cost]:
    """Of the call at each of these rising sizes, and then of the yardstick at the first, if any.

    Each is called once beforehand, so that no import is timed.
    """
    found = []
    for size in (sizes[0], *sizes):
        found.append(_cost(feature, Inputs(home, seed, size), lambda job: job.call))
    for _ in range(2):
        last = _cost(feature, Inputs(home, seed, sizes[0]), lambda job: job.yardstick)
    return [cost for cost in (*found[1:], last) if cost]


def _cost(
    feature: Feature, inputs: Inputs, pick: Callable[[Job], Callable[[], object] | None]
) -> Cost | None:
    with TemporaryDirectory(dir=inputs.home) as out:
        if not (call := pick(feature.job(inputs, Path(out)))):
            return None
        before = Cost.so_far(*_EVERYONE)
        call()
        after = Cost.so_far(*_EVERYONE)
    return Cost(after.seconds - before.seconds, after.megabytes)


if __name__ == "__main__":
    number, home, seed, sizes = json.loads(sys.argv[1])
    print(json.dumps(costs(FEATURES[number], Path(home), seed, sizes)))
