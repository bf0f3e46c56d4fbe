"""An estimate against the truth. A hit is within 3°, or 1/1000 of the Doppler or delay range."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from experiments.simulation.scene import Scene
from experiments.simulation.system import BENCHMARK, System
from isac.testbed.dsp.base import Integer, Mask, Real
from isac.testbed.estimator import Estimate, Frames, PathEstimate, cramer_rao_bound

QUANTITIES = ("angle", "doppler", "delay")

_HIT_DEG = 3.0
_HIT_SHARE = 1e-3
# Past ten thresholds an error is simply wrong, and its size should not sway the matching.
_WRONG = 10.0


@dataclass(frozen=True, eq=False)
class Score:
    """One row for each true path; the three columns are angle (°), Doppler (Hz) and delay (s).

    Attributes:
        match: ``(L,)``, the index of the path's estimate, or -1 when it was missed.
        error: ``(L, 3)``, estimate minus truth, aliasing aside; NaN where there is no estimate.
        std: ``(L, 3)``, the estimate's stated standard deviation, or NaN.
        hit: ``(L, 3)``.
        counted: ``(L, 3)``: every angle, the moving paths' Dopplers, all delays but the LoS's.
        found: how many paths the estimate has.
    """

    match: Integer
    error: Real
    std: Real
    hit: Mask
    counted: Mask
    found: int

    @property
    def right_count(self) -> bool:
        return self.found == len(self.match)


def score(scene: Scene, found: Estimate, system: System = BENCHMARK) -> Score:
    """Match estimated to true paths one to one, on whichever quantities were estimated."""
    truth = np.column_stack([scene.aoa_deg, scene.doppler_hz, scene.delay_s])
    rows = [
        (p.aoa_deg, p.doppler_hz, p.delay_s, p.aoa_std_deg, p.doppler_std_hz, p.delay_std_s)
        for p in found.paths
    ]
    values, stds = np.hsplit(np.array(rows, dtype=float).reshape(-1, 6), 2)

    ranges = np.array([system.doppler_range_hz, system.delay_range_s])
    threshold = np.r_[_HIT_DEG, _HIT_SHARE * ranges]
    errors = values - truth[:, None]
    errors[..., 1:] -= np.round(errors[..., 1:] / ranges) * ranges
    cost = np.log1p(np.fmin(abs(errors) / threshold, _WRONG) ** 2).sum(axis=-1)
    true_index, found_index = linear_sum_assignment(cost)

    match = np.full(len(scene), -1)
    error, std = np.full((2, len(scene), 3), np.nan)
    match[true_index] = found_index
    error[true_index] = errors[true_index, found_index]
    std[true_index] = stds[found_index]
    number = np.arange(len(scene))
    counted = np.column_stack([number >= 0, scene.doppler_hz != 0, number > 0])
    return Score(match, error, std, abs(error) <= threshold, counted, len(found.paths))


def bounds(scene: Scene, frames: Frames, snr_db: float) -> Real:
    """The Cramér-Rao standard deviations, in the shape of a score's errors."""
    rows = zip(scene.aoa_deg, scene.doppler_hz, scene.delay_s, scene.power_db, strict=True)
    truth = [PathEstimate(None, *row) for row in rows]
    least = cramer_rao_bound(frames, truth, snr_db, scene.phase_deg) if truth else ()
    stds = [(path.aoa_std_deg, path.doppler_std_hz, path.delay_std_s) for path in least]
    return np.array(stds, dtype=float).reshape(-1, 3)


def hit_rates(scores: Iterable[Score]) -> dict[str, float]:
    """Percentages for ``angle``, ``doppler``, ``delay`` and ``count``. A missed path is a miss."""
    scores = list(scores)
    counted = np.concatenate([s.counted for s in scores])
    hits = np.concatenate([s.hit for s in scores]) & counted
    rates = {
        name: 100 * float(hit / total) if total else float("nan")
        for name, hit, total in zip(QUANTITIES, hits.sum(0), counted.sum(0), strict=True)
    }
    return rates | {"count": 100 * float(np.mean([s.right_count for s in scores]))}


def wilson_interval(hits: float, total: float) -> tuple[float, float]:
    """The 95 % confidence interval, in percent, of a rate from ``total`` independent tries."""
    z = 1.959964
    centre = (hits + z**2 / 2) / (total + z**2)
    half = z * (hits * (total - hits) / total + z**2 / 4) ** 0.5 / (total + z**2)
    return 100 * max(centre - half, 0.0), 100 * min(centre + half, 1.0)
