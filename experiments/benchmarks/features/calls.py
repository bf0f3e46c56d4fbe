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
_SHORT_S = 3.0


def costs(feature: Feature, home: Path, seed: int, sizes: list[int]) -> list[Cost]:
    """Of the call at each of these rising sizes, and then of the baseline at the first, if any.

    The first call is made twice, and so is a short baseline, so that imports do not count.
    """
    inputs = [Inputs(home, seed, size) for size in sizes]
    _, *calls = (_cost(feature, each, lambda job: job.call) for each in (inputs[0], *inputs))
    baseline = _cost(feature, inputs[0], lambda job: job.baseline)
    if baseline and baseline.seconds < _SHORT_S:
        baseline = _cost(feature, inputs[0], lambda job: job.baseline)
    return [cost for cost in (*calls, baseline) if cost]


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
