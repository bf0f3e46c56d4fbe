"""What counts as right. A missed path is a miss, and a value that is not stated is not wrong."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from experiments.scoreboard.case import Outcomes, Trial
from experiments.simulation import Scene, score
from isac.testbed.dsp.base import Mask, Real
from isac.testbed.estimator import Estimate

Tolerance: TypeAlias = tuple[float, float, float]
"""In angle (°), Doppler (Hz) and delay (s)."""

NEAR: Tolerance = (3.0, 10.0, 3e-9)
ROOM: Tolerance = (4.0, 40.0, 2e-9)
NARROW_ROOM: Tolerance = (10.0, 40.0, 10e-9)  # For a small array on a narrow band.
_SLOWEST_PERSON_HZ = 30.0
_SLOWEST_CAR_HZ, _WEAKEST_CAR_DB = 40.0, -30.0


@dataclass(frozen=True, eq=False)
class Errors:
    """Of ``n`` reported paths against ``L`` true ones, aliasing aside. What is not stated is NaN.

    Attributes:
        size: ``(n, L, 3)``.
        std: ``(n, 1, 3)``.
        moving: ``(n,)``.
    """

    size: Real
    std: Real
    moving: Mask

    @classmethod
    def of(cls, found: Estimate, truth: Scene) -> "Errors":
        rows = [
            (p.aoa_deg, p.doppler_hz, p.delay_s, p.aoa_std_deg, p.doppler_std_hz, p.delay_std_s)
            for p in found.paths
        ]
        values, std = np.split(np.array(rows, dtype=float).reshape(-1, 1, 6), 2, axis=2)
        error = values - np.column_stack([truth.aoa_deg, truth.doppler_hz, truth.delay_s])
        for axis, alias in ((1, found.doppler_alias_hz), (2, found.delay_alias_s)):
            if alias:
                error[..., axis] -= alias * np.round(error[..., axis] / alias)
        return cls(abs(error), std, np.array([p.kind == "moving" for p in found.paths], dtype=bool))

    def near(self, tolerance: Tolerance) -> Mask:
        return np.asarray(~(self.size > tolerance).any(axis=2))

    def covered(self, tolerance: Tolerance) -> Mask:
        """Near, or within three standard deviations, on each axis."""
        return np.asarray(~(self.size > np.fmax(tolerance, 3 * self.std)).any(axis=2))

    def within_two_stds(self, pairs: Mask) -> Mask:
        """For each stated value of these pairs of paths that is not zero by definition."""
        std = np.broadcast_to(self.std, self.size.shape)[pairs]
        return np.asarray((self.size[pairs] <= 2 * std)[std > 0])

    def los_within(self, degrees: float = 0.0, stds: float = 0.0) -> Mask:
        """Whether there is a LoS, and its angle is so near to the truth."""
        limit_deg = degrees + stds * self.std[:1, 0, 0]
        return np.asarray((self.size[:1, 0, 0] <= limit_deg).any())


def benchmark(trial: Trial, found: Estimate) -> Outcomes:
    """The paper's hits, over all angles, Dopplers and delays."""
    result = score(trial.paths, found)
    stated = result.counted & np.isfinite(result.error)
    return {
        "Hits": result.hit[result.counted],
        "Right count": np.asarray(result.right_count),
        "Within 2σ": (abs(result.error) <= 2 * result.std)[stated],
    }


def few_paths(trial: Trial, found: Estimate, tolerance: Tolerance = NEAR) -> Outcomes:
    """A scene whose paths can all be resolved. Each reported one needs a true one of its own.

    A mover counts as static if its Doppler is within four standard deviations of zero.
    """
    errors, speed_hz = Errors.of(found, trial.paths), abs(trial.paths.doppler_hz)
    alike = errors.moving[:, None] == (speed_hz != 0)
    undecided = np.array([path.kind is None for path in found.paths], dtype=bool)[:, None]
    undecided = undecided | ~errors.moving[:, None] & (speed_hz < 4 * errors.std[..., 1])
    return {
        "Paths found": (errors.near(tolerance) & alike).any(axis=0),
        "No wrong path": _one_each(errors.covered(tolerance) & (alike | undecided)),
        "Within 2σ": errors.within_two_stds(errors.near(tolerance) & alike),
    }


def movers(trial: Trial, found: Estimate, tolerance: Tolerance = NEAR) -> Outcomes:
    """A scene in which only the movers can be resolved."""
    errors = Errors.of(found, trial.paths)
    pairs = np.ix_(*(kinds := (errors.moving, trial.paths.doppler_hz != 0)))
    return {
        "Movers found": errors.near(tolerance)[pairs].any(axis=0),
        "No wrong mover": _one_each(errors.covered(tolerance)[pairs]),
        "Within 2σ": errors.within_two_stds(errors.near(tolerance) & np.outer(*kinds)),
    }


def street(trial: Trial, found: Estimate) -> Outcomes:
    """A mover is invented if no true path, however weak, has its Doppler."""
    errors, truth = Errors.of(found, trial.paths), trial.paths
    near = errors.near((np.inf, 10.0, np.inf))[errors.moving]
    wanted = (truth.power_db > _WEAKEST_CAR_DB) & (abs(truth.doppler_hz) > _SLOWEST_CAR_HZ)
    return {
        "LoS within 1.5°": errors.los_within(1.5),
        "Movers found": near[:, wanted].any(axis=0),
        "No invented mover": np.asarray(near.any(axis=1).all()),
    }


def room(trial: Trial, found: Estimate, tolerance: Tolerance = ROOM) -> Outcomes:
    """A person is found if a mover lies at the trunk. A mover is real if any moving wave does."""
    paths, people = Errors.of(found, trial.paths), Errors.of(found, trial.people)
    fast, moving = abs(trial.people.doppler_hz) > _SLOWEST_PERSON_HZ, paths.moving
    waves = np.ix_(moving, trial.paths.doppler_hz != 0)
    trunks = people.near(tolerance) & np.outer(moving, fast)
    strongest = ~(people.size > 2 * people.std)[moving][:1, :, 0]
    return {
        "LoS within 1°": paths.los_within(1.0),
        "LoS within 3σ": paths.los_within(stds=3),
        "Empty with no mover": np.array([not moving.any()] * (len(fast) == 0), dtype=bool),
        "People found": trunks[:, fast].any(axis=0),
        "Their Doppler within 10 Hz": people.size[trunks][:, 1] <= 10,
        "Their values within 2σ": people.within_two_stds(trunks),
        "Real movers": paths.near(tolerance)[waves].any(axis=1),
        "Strongest within 2σ": strongest.any(axis=1) & bool(len(fast)),
    }


def blind_room(trial: Trial, found: Estimate) -> Outcomes:
    """The rates of a room that need no angle."""
    rates = room(trial, found, NARROW_ROOM)
    return {rate: rates[rate] for rate in ("Empty with no mover", "People found", "Real movers")}


def walker(trial: Trial, found: Estimate) -> Outcomes:
    """A measured walk of one person, who is taken to be the strongest mover."""
    errors = Errors.of(found, trial.people)
    size, std = errors.size[errors.moving][:1, 0], errors.std[errors.moving][:1, 0]
    has_angle, surveyed = np.isfinite(trial.people.aoa_deg), np.isfinite(trial.paths.aoa_deg)
    source = Errors.of(found, trial.paths)
    return {
        "One to four movers": np.asarray(1 <= errors.moving.sum() <= 4),
        "Doppler within 8 Hz": np.asarray((size[:, 1] <= 8).any()),
        "Doppler within 2σ": size[:, 1] <= 2 * std[:, 1],
        "Angle within 15°": np.array([(size[:, 0] <= 15).any()])[has_angle],
        "Angle within 2σ": (size[:, 0] <= 2 * std[:, 0])[: has_angle.sum()],
        "LoS within 15°": source.los_within(15.0)[None][surveyed],
        "LoS within 2σ": source.los_within(stds=2)[None][surveyed],
    }


def direction(trial: Trial, found: Estimate) -> Outcomes:
    errors = Errors.of(found, trial.paths)
    return {"Within 3°": errors.los_within(3.0), "Within 2σ": errors.los_within(stds=2)}


def _one_each(matches: Mask) -> Mask:
    return np.asarray(matches.any(axis=1).all() and len(matches) <= matches.any(axis=0).sum())
