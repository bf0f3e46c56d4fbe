"""A run's results through time, in memory that does not grow with the run."""

import re
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isac.testbed.report import style
from isac.testbed.report.page import new_figure
from isac.testbed.results import Result

MOST_KEPT = 2000
MOST_WARNINGS = 20


@dataclass
class History:
    """What a report needs to know of any number of results.

    Attributes:
        kept: every ``stride``-th result.
        shown: the one to show in full: the last with a moving path, or else with any path.
    """

    count: int = 0
    stride: int = 1
    kept: list[Result] = field(default_factory=list)
    shown: Result | None = None
    shown_number: int = 0
    _wording: dict[str, str] = field(default_factory=dict)
    _warned: Counter[str] = field(default_factory=Counter)

    @classmethod
    def of(cls, results: Iterable[Result]) -> Self:
        history = cls()
        for result in results:
            history.add(result)
        return history

    def add(self, result: Result) -> None:
        if self.count % self.stride == 0:
            self.kept.append(replace(result, link=None))
            if len(self.kept) > MOST_KEPT:
                self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.count += 1
        if self.shown is None or _interest(result) >= _interest(self.shown):
            self.shown, self.shown_number = result, self.count
        # Warnings that differ only in their numbers are one warning.
        kinds = {re.sub(r"-?\d[\d.,e+-]*", "#", text): text for text in result.warnings}
        for kind, text in kinds.items():
            if kind in self._wording or len(self._wording) < MOST_WARNINGS:
                self._wording[kind] = text
                self._warned[kind] += 1

    @property
    def warnings(self) -> list[str]:
        """Each warning in its latest wording, the commonest first."""
        if self.count == 1 and self.shown:
            return list(self.shown.warnings)
        return [
            f"{self._wording[kind]} (in {times:,} of {self.count:,} results)"
            for kind, times in self._warned.most_common()
        ]


def _interest(result: Result) -> tuple[bool, bool]:
    return any(path.kind == "moving" for path in result.paths), bool(result.paths)


def draw_history(results: list[Result]) -> Figure | None:
    """Doppler and angle against time, whichever are known. None if neither is."""
    labels = {"doppler_hz": "Doppler (Hz)", "aoa_deg": "Angle (°)"}
    paths = [path for result in results for path in result.paths]
    known = [key for key in labels if any(getattr(path, key) is not None for path in paths)]
    if not known:
        return None
    figure = new_figure(1.2 + 1.9 * len(known))
    panels = figure.subplots(len(known), sharex=True, squeeze=False)[:, 0]
    for axes, key in zip(panels, known, strict=True):
        _draw_track(axes, results, key)
        style.tidy(axes, x="Time (s)" if key == known[-1] else "", y=labels[key])
    panels[0].set_xlim(results[0].start_s, max(results[-1].end_s, results[0].start_s + 1e-6))
    figure.align_ylabels()
    style.legend(figure)
    return figure


def _draw_track(axes: Axes, results: list[Result], key: str) -> None:
    largest = float(np.clip(4000 / len(results), 6, 40))
    for kind, colour in style.KIND_COLOURS.items():
        points = [
            (result.time_s, value, path.power_db or 0.0)
            for result in results
            for path in result.paths
            if path.kind == kind and (value := getattr(path, key)) is not None
        ]
        if points:
            time_s, values, power_db = np.array(points).T
            size = largest * np.clip(1 + (power_db - power_db.max()) / 25, 0.1, 1)
            axes.scatter(time_s, values, size, colour, linewidths=0, label=style.KIND_NAMES[kind])
