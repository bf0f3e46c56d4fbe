"""A run's results through time, in memory that does not grow with the run."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from matplotlib.axes import Axes

from isac.testbed.formats.results import Result
from isac.testbed.report import style
from isac.testbed.report.page import Picture, figure_of, new_panel
from isac.testbed.report.tables import foremost
from isac.testbed.report.tallies import Thinned, WarningTally

_ABOUT_AS_STRONG_DB = 6.0
_WEAK_DB = 15.0
_MOST_DRAWN = 12
_LEAST_REACH_HZ = 10.0
_LABELS = {"doppler_hz": "Doppler (Hz)", "aoa_deg": "Angle (°)"}


@dataclass
class History(Thinned[Result]):
    """What a report needs to know of any number of results.

    Attributes:
        shown: the one to show in full: the last in which something moves about as strongly as
            in any, or else the last with a path.
    """

    shown: Result | None = None
    shown_number: int = 0
    _strongest_db: float = -math.inf
    _warnings: WarningTally = field(default_factory=WarningTally)

    @classmethod
    def of(cls, results: Iterable[Result]) -> Self:
        history = cls()
        for result in results:
            history.add(result)
        return history

    def add(self, result: Result) -> None:
        self.keep(replace(result, link=None))
        self._warnings.add(result.warnings)
        self._strongest_db = max(self._strongest_db, _motion_db(result))
        strong = _motion_db(result) >= self._strongest_db - _ABOUT_AS_STRONG_DB
        if self.shown is None or (strong and (result.paths or not self.shown.paths)):
            self.shown, self.shown_number = result, self.count

    @property
    def warnings(self) -> list[str]:
        if self.count == 1 and self.shown:
            return list(self.shown.warnings)
        return self._warnings.lines(self.count, "results")


def _motion_db(result: Result) -> float:
    """The power of the strongest moving path."""
    return max((p.power_db or 0.0 for p in result.paths if p.kind == "moving"), default=-math.inf)


def history_picture(history: History) -> Picture | None:
    """Doppler and angle against time, whichever are known. None if neither is."""
    results = history.kept
    paths = [path for result in results for path in result.paths]
    known = [key for key in _LABELS if any(getattr(path, key) is not None for path in paths)]
    if not known:
        return None
    panels = [new_panel(f"Paths through time: {_LABELS[key]}") for key in known]
    for axes, key in zip(panels, known, strict=True):
        _draw_paths(axes, results, key)
        style.tidy(axes, x="Time (s)", y=_LABELS[key])
        style.legend(figure_of(axes))
    caption = f"The paths of {history.count:,} results{history.thinning}. Larger dots are stronger."
    if "doppler_hz" in known and (hidden := _fit_doppler_axis(panels[0], results)):
        caption += f" Weak paths that lie beyond the Doppler axis: {hidden:,}."
    return Picture.of_panels(panels, caption)


def _draw_paths(axes: Axes, results: list[Result], key: str) -> None:
    largest = float(np.clip(1000 / len(results), 4, 36))
    for kind, colour in style.KIND_COLOURS.items():
        points = [
            (result.time_s, value, path.power_db or 0.0)
            for result in results
            for path in foremost(result.paths, _MOST_DRAWN)
            if path.kind == kind and (value := getattr(path, key)) is not None
        ]
        if not points:
            continue
        time_s, values, power_db = np.array(points).T
        if kind == "los" and key == "doppler_hz":  # zero by definition
            axes.axhline(0, color=colour, linewidth=0.8, zorder=0.9)
            continue
        size = largest * np.clip(10 ** ((power_db - power_db.max()) / 20), 0.05, 1)
        axes.scatter(time_s, values, size, colour, linewidths=0, label=style.KIND_NAMES[kind])


def _fit_doppler_axis(axes: Axes, results: list[Result]) -> int:
    """Limit the Doppler axis, so that outliers do not squeeze the rest. Returns their number.

    An outlier is far weaker than the run's strongest moving path, and faster than every strong
    path. It is kept on the axis if most results have a path that fast.
    """
    weak_db = max(map(_motion_db, results)) - _WEAK_DB
    speeds = [[(abs(p.doppler_hz or 0.0), p.power_db or 0.0) for p in r.paths] for r in results]
    every_hz, power_db = np.array([point for points in speeds for point in points]).T
    usual_hz = np.quantile([max(points)[0] for points in speeds if points], 0.25)
    wanted_hz = 1.5 * max(every_hz[power_db >= weak_db].max(initial=0), usual_hz)
    reach_hz = 1.1 * max(min(wanted_hz, every_hz.max()), _LEAST_REACH_HZ)
    axes.set_ylim(-reach_hz, reach_hz)
    return int(np.count_nonzero(every_hz > reach_hz))
