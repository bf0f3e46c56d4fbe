"""What a trial measures, and the statistics of many trials."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np

from experiments.simulation import BENCHMARK, wilson_interval
from isac.testbed.dsp.base import Real

PERCENTILES = (10, 25, 50, 75, 90)
# Errors are given in degrees, or as a share of the range; gains as a share of the array's.
UNITS = {
    "angle": 1.0,
    "doppler": BENCHMARK.doppler_range_hz,
    "delay": BENCHMARK.delay_range_s,
    "gain": float(BENCHMARK.elements),
}
HIT = {"angle": 3.0, "doppler": 1e-3, "delay": 1e-3}


class Key(NamedTuple):
    """One point of one curve. ``variant`` is the beam, or how the method departs from the rule."""

    experiment: str
    quantity: str
    method: str
    variant: str
    snr_db: int


class Measurement(NamedTuple):
    """One scene at one point: each scored path's true value and error (NaN if it was missed)."""

    key: Key
    truth: list[float]
    value: list[float]


@dataclass(frozen=True, eq=False)
class Sample:
    """One point over all trials. Both arrays are ``(trials, paths)``, in the quantity's unit."""

    quantity: str
    truth: Real
    value: Real

    @property
    def size(self) -> Real:
        """The values' magnitudes. A missed path's error is infinite."""
        return np.where(np.isnan(self.value), np.inf, abs(self.value))

    @property
    def accuracy(self) -> float:
        return 100 * float(np.mean(self.size <= HIT[self.quantity]))

    @property
    def interval(self) -> tuple[float, float]:
        """95 % limits of the accuracy. A scene's paths tend to fail together, so count as fewer."""
        by_scene = np.mean(self.size <= HIT[self.quantity], axis=1)
        rate, spread = float(by_scene.mean()), float(by_scene.var())
        paths = min(rate * (1 - rate) / spread, self.value.shape[1]) if spread > 1e-12 else 1
        return wilson_interval(rate * paths * len(by_scene), paths * len(by_scene))

    @property
    def nmse(self) -> float:
        """Mean squared error over mean squared truth, for the paths that were reported."""
        found = np.isfinite(self.value)
        if not found.any():
            return float("nan")
        return float(np.sum(self.value[found] ** 2) / np.sum(self.truth[found] ** 2))

    def percentile(self, percent: float) -> float:
        return float(np.percentile(self.size, percent, method="nearest"))


Study: TypeAlias = dict[Key, Sample]


def gather(measurements: Iterable[Measurement]) -> Study:
    by_key = defaultdict(list)
    for key, truth, value in measurements:
        by_key[key].append(np.array([truth, value], dtype=float) / UNITS[key.quantity])
    return {key: Sample(key.quantity, *np.stack(by_key[key], axis=1)) for key in sorted(by_key)}


def curves(
    study: Study, experiment: str, quantity: str
) -> dict[tuple[str, str], dict[int, Sample]]:
    """An experiment's samples by method and variant, and then by rising SNR."""
    found: dict[tuple[str, str], dict[int, Sample]] = defaultdict(dict)
    for key, sample in study.items():
        if (key.experiment, key.quantity) == (experiment, quantity):
            found[key.method, key.variant][key.snr_db] = sample
    return dict(found)
