"""Scoring tracks against the people's trunks.

In each update, tracks and people are paired one to one as GOSPA pairs them: by least total squared
distance, with no pair further apart than ``NEAR_M``. So a second track on one person is false.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.optimize import linear_sum_assignment

from experiments.simulation import BENCHMARK
from isac.drivers.emulator.physics.room import Room
from isac.testbed.dsp.base import Real
from isac.testbed.estimator import Frames
from isac.testbed.tracking import Link, Site, Tracker, Update

NEAR_M = 0.6
SETTLING_S = 0.5
HEADINGS = (
    *("Followed", "Updates with no false track", "People with one id"),
    *("Median error (m)", "Within two deviations"),
)


@dataclass
class Score:
    """Counts over any number of runs. ``chances`` is people times updates."""

    updates: int = 0
    clean_updates: int = 0
    false_tracks: int = 0
    chances: int = 0
    people: int = 0
    people_with_one_id: int = 0
    errors_m: list[float] = field(default_factory=list)
    deviations_m: list[float] = field(default_factory=list)

    def add(self, updates: Iterable[Update], room: Room) -> None:
        """One run, whose clock starts at zero."""
        ids: list[set[int]] = [set() for _ in room.people]
        for update in (update for update in updates if update.time_s >= SETTLING_S):
            placed = [track for track in update.tracks if track.x_m is not None]
            places_m = np.reshape([(track.x_m, track.y_m) for track in placed], (-1, 2))
            found = pairs(room.trunks(update.time_s, BENCHMARK.carrier_hz).place_m, places_m)
            for person, number, error_m in found:
                ids[person].add(placed[number].id)
                self.errors_m.append(error_m)
                self.deviations_m.append(placed[number].position_std_m or 0.0)
            self.updates += 1
            self.chances += len(ids)
            self.false_tracks += len(update.tracks) - len(found)
            self.clean_updates += len(found) == len(update.tracks)
        self.people += len(ids)
        self.people_with_one_id += sum(len(each) == 1 for each in ids)

    def cells(self) -> Sequence[str]:
        """Under ``HEADINGS``."""
        within = np.count_nonzero(np.less_equal(self.errors_m, np.multiply(2, self.deviations_m)))
        return (
            _percent(len(self.errors_m), self.chances),
            _percent(self.clean_updates, self.updates),
            _percent(self.people_with_one_id, self.people),
            f"{np.median(self.errors_m):.3f}" if self.errors_m else "",
            _percent(int(within), len(self.errors_m)),
        )


def follow(room: Room, stages: Iterable[Frames]) -> Iterator[Update]:
    """The tracker's updates. It is told the source's distance and the walls, as by a user."""
    tracker = Tracker(Site((Link(source_m=room.distance_m),), room.area_m))
    for frames in stages:
        yield from tracker.feed(frames)
        yield from tracker.flush()


def pairs(trunks_m: Real, places_m: Real) -> list[tuple[int, int, float]]:
    """Each followed person, their track's row, and the distance between the two."""
    apart_m = np.linalg.norm(trunks_m[:, None] - places_m, axis=2)
    chosen = zip(*linear_sum_assignment(np.minimum(apart_m, NEAR_M) ** 2), strict=True)
    return [(int(p), int(t), float(apart_m[p, t])) for p, t in chosen if apart_m[p, t] < NEAR_M]


def _percent(part: int, whole: int) -> str:
    return f"{100 * part / whole:.1f} %" if whole else ""
