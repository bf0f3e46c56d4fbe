"""What a report keeps of any number of the tracker's updates."""

from collections import Counter, deque
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.formats.results import doubtful
from isac.testbed.report.tallies import Thinned, WarningTally
from isac.testbed.report.tracks.layout import has_source
from isac.testbed.tracking import Track, Update

MOST_TRAILS = 12
# About a minute, and a column of pixels for each in a spectrogram as wide as the page.
LONGEST_TRAIL = 900


@dataclass
class Trail:
    """One track through time. Of its ``count`` updates, ``steps`` holds the latest in full.

    Each step is an update with that track alone.
    """

    id: int
    first_s: float
    count: int = 0
    steps: deque[Update] = field(default_factory=lambda: deque(maxlen=LONGEST_TRAIL))

    @property
    def time_s(self) -> Real:
        return np.array([step.time_s for step in self.steps])

    @property
    def latest(self) -> Track:
        return self.steps[-1].tracks[0]

    @property
    def place_m(self) -> Real:
        """Where it was at each step, ``(steps, 2)``."""
        return np.column_stack([self.values("x_m"), self.values("y_m")])

    def values(self, name: str) -> Real:
        """One of ``Track``'s numbers at each step, with NaN for None."""
        return np.array([getattr(step.tracks[0], name) for step in self.steps], dtype=float)


@dataclass
class Trails(Thinned[Update]):
    """The tracks that lasted longest, and a thinned record of all the updates.

    Attributes:
        followed: how many tracks there were.
        crowds: for each number of tracks, how many updates had so many.
        warned: how many updates had a warning.
        layout: the latest update that knew a source's position, or else the latest.
    """

    followed: int = 0
    crowds: Counter[int] = field(default_factory=Counter)
    warned: int = 0
    layout: Update = field(default_factory=lambda: Update(0.0))
    _trails: dict[int, Trail] = field(default_factory=dict)
    _warnings: WarningTally = field(default_factory=WarningTally)

    @classmethod
    def of(cls, updates: Iterable[Update]) -> Self:
        trails = cls()
        for update in updates:
            trails.add(update)
        return trails

    def add(self, update: Update) -> None:
        slim = tuple(replace(track, spectrum_db=()) for track in update.tracks)
        self.keep(replace(update, tracks=slim, warnings=()))
        self._warnings.add(update.warnings)
        self.crowds[len(update.tracks)] += 1
        self.warned += bool(doubtful(update.warnings))
        if has_source(update) or not has_source(self.layout):
            self.layout = update
        for track in update.tracks:
            if track.id not in self._trails:
                self._trails[track.id] = Trail(track.id, update.time_s)
                self.followed += 1
            self._trails[track.id].count += 1
            self._trails[track.id].steps.append(replace(update, tracks=(track,), warnings=()))
        # A track that is still followed may yet become one of the longest.
        wanted = {each.id for each in self.longest(MOST_TRAILS)} | {t.id for t in update.tracks}
        self._trails = {number: self._trails[number] for number in sorted(wanted)}

    def longest(self, count: int) -> list[Trail]:
        """The ``count`` that lasted longest, in the order of their ids."""
        ranked = sorted(self._trails.values(), key=lambda trail: -trail.count)
        return sorted(ranked[:count], key=lambda trail: trail.id)

    @property
    def placed(self) -> bool:
        """Whether any track has had a position."""
        return any(track.x_m is not None for update in self.kept for track in update.tracks)

    @property
    def warnings(self) -> list[str]:
        return self._warnings.lines(self.count, "updates")
