"""Scoring a tracker's updates.

In each update, tracks and people are paired one to one as GOSPA pairs them: by least total squared
distance, with no pair further apart than the gate. So a second track on one person is false.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from isac.testbed.dsp.base import Integer, Real
from isac.testbed.scoring.truth import Truth
from isac.testbed.tracking import Update

# The second is for dwells, and for bands under 50 MHz.
GATE_M, COARSE_GATE_M = 0.6, 1.0
SETTLING_S = 0.5

_BATCH = 1024
_STEP = np.dtype(
    [("time_s", float), ("people", int), ("tracks", int), ("followed", int), ("gospa_m", float)]
)
_PAIR = np.dtype(
    [("time_s", float), ("person", int), ("id", int), ("error_m", float), ("std_m", float)]
)


@dataclass(frozen=True, eq=False, repr=False)
class Score:
    """One tracker, on one run or several. A figure that nothing defines is None.

    Attributes:
        steps: a record for each update that counts: ``time_s``, the numbers of ``people``,
            ``tracks`` and people ``followed``, and ``gospa_m``.
        pairs: a record for each followed person in each update: ``time_s``, ``person`` (from 0),
            the track's ``id``, ``error_m``, and its stated ``std_m`` or NaN.
        nearest_m: from each person in each update to the nearest track, with no gate. It is
            infinite where no track has a position.
        id_switches: how often a person's track has another id than their last one had.
    """

    steps: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, _STEP))
    pairs: NDArray[np.void] = field(default_factory=lambda: np.zeros(0, _PAIR))
    nearest_m: Real = field(default_factory=lambda: np.zeros(0))
    id_switches: int = 0

    @classmethod
    def pooled(cls, scores: Iterable["Score"]) -> Self:
        """Several runs as one, in which every update weighs the same."""
        every = [Score(), *scores]
        return cls(
            np.concatenate([score.steps for score in every]),
            np.concatenate([score.pairs for score in every]),
            np.concatenate([score.nearest_m for score in every]),
            sum(score.id_switches for score in every),
        )

    @property
    def errors_m(self) -> Real:
        return self.pairs["error_m"]

    @property
    def followed(self) -> float | None:
        """The share of all people in all updates who have a track within the gate."""
        return len(self.pairs) / len(self.nearest_m) if len(self.nearest_m) else None

    @property
    def clean_updates(self) -> float | None:
        """The share of the updates that have no other track."""
        return _mean(self.steps["tracks"] == self.steps["followed"])

    @property
    def right_count(self) -> float | None:
        """The share of the updates with as many tracks as people, wherever they are."""
        return _mean(self.steps["tracks"] == self.steps["people"])

    @property
    def median_error_m(self) -> float | None:
        return _median(self.errors_m)

    @property
    def rmse_m(self) -> float | None:
        return None if (square := _mean(self.errors_m**2)) is None else float(square**0.5)

    @property
    def nearest_median_m(self) -> float | None:
        return _median(self.nearest_m)

    @property
    def within_2_std(self) -> float | None:
        """The share of the errors that are at most twice the stated ``position_std_m``."""
        stated = self.pairs[np.isfinite(self.pairs["std_m"])]
        return _mean(stated["error_m"] <= 2 * stated["std_m"])

    @property
    def gospa_m(self) -> float | None:
        """The mean over the updates, with p = 2, α = 2, and the gate as the cut-off."""
        return _mean(self.steps["gospa_m"])

    def figures(self) -> dict[str, Any]:
        """Plain values, by the names that ``isac score --json`` prints."""
        names = (
            *("followed", "clean_updates", "median_error_m", "rmse_m", "within_2_std"),
            *("id_switches", "gospa_m", "right_count", "nearest_median_m"),
        )
        return {name: getattr(self, name) for name in names} | {"updates": len(self.steps)}

    def __repr__(self) -> str:
        shown = (f"{k}={round(v, 3)}" for k, v in self.figures().items() if v is not None)
        return f"Score({', '.join(shown)})"


def score_tracks(
    updates: Iterable[Update],
    truth: Truth,
    gate_m: float = GATE_M,
    start_s: float = 0.0,
    settling_s: float = SETTLING_S,
) -> Score:
    """Score the updates of one run, whose first frame is at ``start_s``.

    An update counts if the truth is known then, and if both the run and the truth began at least
    ``settling_s`` before it. A track with no position follows nobody.
    """
    from_s = max(start_s, truth.span_s[0]) + settling_s
    later = (update for update in updates if update.time_s >= from_s)
    batches = iter(lambda: list(islice(later, _BATCH)), [])
    score = Score.pooled(_scored(batch, truth, gate_m) for batch in batches)
    by_person = score.pairs[np.argsort(score.pairs["person"], kind="stable")]
    switched = (np.diff(by_person["person"]) == 0) & (np.diff(by_person["id"]) != 0)
    return Score(score.steps, score.pairs, score.nearest_m, int(switched.sum()))


def pair(apart_m: Real, gate_m: float) -> tuple[Integer, Integer]:
    """The rows and columns that are paired, from the distances ``(people, tracks)``."""
    rows, columns = linear_sum_assignment(np.fmin(apart_m, gate_m) ** 2)
    near = apart_m[rows, columns] <= gate_m
    return rows[near], columns[near]


def places_of(update: Update) -> Real:
    """``(tracks, 2)``, with NaN for a track that has no position."""
    return np.array([(track.x_m, track.y_m) for track in update.tracks], float).reshape(-1, 2)


def _scored(updates: list[Update], truth: Truth, gate_m: float) -> Score:
    steps, pairs, nearest_m = [], [], []
    for update, true_m in _with_truth(updates, truth):
        people = np.flatnonzero(np.isfinite(true_m[:, 0]))
        apart_m = np.linalg.norm(true_m[people, None] - places_of(update), axis=2)
        rows, columns = pair(apart_m, gate_m)
        for row, column in zip(rows, columns, strict=True):
            track = update.tracks[column]
            std_m = np.nan if track.position_std_m is None else track.position_std_m
            pairs.append((update.time_s, people[row], track.id, apart_m[row, column], std_m))
        unpaired = sum(apart_m.shape) - 2 * len(rows)
        gospa_m = np.sqrt(np.sum(apart_m[rows, columns] ** 2) + unpaired * gate_m**2 / 2)
        steps.append((update.time_s, *apart_m.shape, len(rows), gospa_m))
        nearest_m += np.fmin.reduce(apart_m, axis=1, initial=np.inf).tolist()
    return Score(np.array(steps, _STEP), np.array(pairs, _PAIR), np.array(nearest_m))


def _with_truth(updates: list[Update], truth: Truth) -> Iterator[tuple[Update, Real]]:
    time_s = np.array([update.time_s for update in updates])
    rows = zip(updates, truth.places_m(time_s), truth.known(time_s), strict=True)
    return ((update, true_m) for update, true_m, known in rows if known)


def _mean(values: NDArray[Any]) -> float | None:
    return float(np.mean(values)) if len(values) else None


def _median(values: Real) -> float | None:
    median = float(np.median(values)) if len(values) else np.inf
    return median if np.isfinite(median) else None
