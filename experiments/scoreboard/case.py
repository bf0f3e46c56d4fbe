"""A case of the scoreboard: how its trials are drawn, stored and judged."""

import re
import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import astuple, dataclass, field
from pathlib import Path
from typing import TypeAlias

import numpy as np

from experiments.simulation import Scene
from isac.testbed.dsp.base import Mask
from isac.testbed.estimator import Estimate, Frames, estimate
from isac.testbed.estimator.methods import Estimator
from isac.testbed.formats.frames_file import read_frames, write_frames

Outcomes: TypeAlias = dict[str, Mask | np.bool_]
"""For each rate, whether each of its tries succeeded."""


@dataclass(frozen=True, eq=False)
class Trial:
    """Frames and their truth: every path, the LoS first, and each person's trunk."""

    frames: Frames
    paths: Scene
    people: Scene = field(default_factory=lambda: Scene.of([]))


@dataclass(frozen=True)
class Case:
    """
    Attributes:
        draw: a trial, from a generator of random numbers and the trial's number.
        count: how many trials there are, if they were measured.
    """

    name: str
    draw: Callable[[np.random.Generator, int], Trial]
    judge: Callable[[Trial, Estimate], Outcomes]
    count: int | None = None

    def numbers(self, scenes: int) -> Sequence[int]:
        """So many trials. Measured ones are spread evenly over all that there are."""
        count = self.count or scenes
        return sorted({number * count // scenes for number in range(scenes)})

    def trial(self, seed: int, number: int, cache: Path | None = None) -> Trial:
        """A ``cache`` keeps simulated trials, which often cost more to draw than to estimate."""
        rng = np.random.default_rng([seed, number, *self.name.encode()])
        if cache is None or self.count:
            return self.draw(rng, number)
        name = re.sub(r"[^\w-]+", "_", self.name)
        frames, truth = (cache / f"{name}.{seed}.{number}{end}.npz" for end in ("", ".truth"))
        if not frames.exists():
            trial = self.draw(rng, number)
            cache.mkdir(parents=True, exist_ok=True)
            np.savez(truth, paths=astuple(trial.paths), people=astuple(trial.people))
            write_frames(trial.frames, frames)
        with np.load(truth) as tables:
            return Trial(read_frames(frames), Scene(*tables["paths"]), Scene(*tables["people"]))

    def judged(self, trial: Trial, method: str | Estimator = "joint") -> tuple[Outcomes, float]:
        """The outcomes, and the processor time of the estimate."""
        began_s = time.process_time()
        found = estimate(trial.frames, method)
        elapsed_s = time.process_time() - began_s
        return self.judge(trial, found), elapsed_s


def pooled(trials: Iterable[Outcomes]) -> dict[str, Mask]:
    """The tries of many trials together. A rate with no tries is left out."""
    trials = list(trials)
    tries = {rate: np.concatenate([np.ravel(each[rate]) for each in trials]) for rate in trials[0]}
    return {rate: each for rate, each in tries.items() if len(each)}
