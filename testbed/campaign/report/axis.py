"""The horizontal axis of a campaign's charts: one swept value, or the point's number."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from isac.testbed.campaign.plan.grid import Grid
from isac.testbed.dsp.base import Mask, Real
from isac.testbed.formats.csv_table import as_text
from isac.testbed.report.page import figure_of, new_panel, plain
from isac.testbed.report.style import TRACK_COLOURS, tidy

_COLOURS, _MARKERS = (*TRACK_COLOURS[1::-1], *TRACK_COLOURS[2:]), "osD^vP"
_MOST_TICKS = 12
_LONGEST_TICK, _LONGEST_LABEL = 16, 40
# So many letters fit side by side under a panel.
_LEVEL_LETTERS = 40


@dataclass(frozen=True, eq=False)
class SweepAxis:
    """``index`` is the sweep's position in the plan, or None for the point's number."""

    grid: Grid
    index: int | None

    @property
    def name(self) -> str:
        return "point" if self.index is None else self.grid.axes[self.index].name

    def x(self, points: ArrayLike) -> Real:
        """Where each of these points lies along the axis."""
        numbers = np.asarray(points, float)
        if self.index is None:
            return numbers
        return self._spots()[[self.grid.places(int(n))[self.index] for n in numbers]]

    def groups(self, points: ArrayLike) -> Iterator[tuple[dict[str, Any], Mask]]:
        """The look of a line, and its points, for each combination of the other sweeps.

        If there are more combinations than colours, all points form one group without a label.
        """
        numbers, others = np.asarray(points, int).tolist(), self._others() if self.splits else []
        theirs = [tuple(self.grid.places(number)[n] for n in others) for number in numbers]
        axes = [self.grid.axes[n] for n in others]
        every = product(*(range(len(axis.values)) for axis in axes))
        for places, colour, marker in zip(every, _COLOURS, _MARKERS, strict=False):
            label = label_of({a.name: a.values[n] for a, n in zip(axes, places, strict=True)})
            if (mine := np.array([each == places for each in theirs], bool)).any():
                yield {"label": label, "color": colour, "marker": marker, "ms": 3.5}, mine

    @property
    def splits(self) -> bool:
        """Whether each combination of the other sweeps gets a line of its own."""
        return math.prod(len(self.grid.axes[n].values) for n in self._others()) <= len(_COLOURS)

    def _others(self) -> list[int]:
        return [n for n, a in enumerate(self.grid.axes) if n != self.index and len(a.values) > 1]

    def panel(self, title: str) -> Axes:
        axes = new_panel(f"{title} against {self.name}", 2.4)
        tidy(axes, title, x=plain(self.name[:_LONGEST_LABEL]))
        values = [1] if self.index is None else self.grid.axes[self.index].values
        if not _are_numbers(values):
            _name_ticks(axes, values)
        elif min(values) > 0 and np.median(values) < max(values) / 5:  # crowded at the low end
            axes.set_xscale("log")
        elif all(type(value) is int for value in values):
            axes.xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        if self.index is not None:  # a value at which nothing was found stays on the axis
            axes.update_datalim(np.column_stack([self._spots()] * 2), updatey=False)
        return axes

    def _spots(self) -> Real:
        assert self.index is not None
        values = self.grid.axes[self.index].values
        return np.array(values if _are_numbers(values) else range(len(values)), float)


def sweep_axes(grid: Grid) -> list[SweepAxis]:
    """One for each sweep with several values, or else the point's number.

    A sweep of names needs no axis if the charts of a sweep of numbers have a line for each name.
    """
    swept = {SweepAxis(grid, n): a.values for n, a in enumerate(grid.axes) if len(a.values) > 1}
    numbers = [along for along, values in swept.items() if _are_numbers(values)]
    return (
        numbers if any(along.splits for along in numbers) else [*swept] or [SweepAxis(grid, None)]
    )


def label_of(values: dict[str, object]) -> str:
    """Swept values for a legend."""
    text = ", ".join(f"{name.rpartition('.')[2]} {as_text(v)}" for name, v in values.items())
    return plain(shortened(text, _LONGEST_LABEL)).lstrip("_")  # Matplotlib hides such a label


def medians(x: Real, y: Real) -> tuple[Real, Real]:
    """Of the known values at each distinct ``x``."""
    known = np.flatnonzero(np.isfinite(y))
    order = known[x[known].argsort()]
    spots, starts = np.unique(x[order], return_index=True)
    return spots, np.array([np.median(group) for group in np.split(y[order], starts)[1:]])


def draw_groups(axes: Axes, along: SweepAxis, points: ArrayLike, y: Real) -> None:
    """A dot for each point, and a line through the medians of each group."""
    x = along.x(points)
    for look, mine in along.groups(points):
        axes.plot(x[mine], y[mine], ".", color=look["color"], alpha=0.35)
        axes.plot(*medians(x[mine], y[mine]), **look)


def say_if_empty(axes: Axes, text: str = "not known") -> None:
    if not any(np.isfinite(line.get_xydata()).all(axis=1).any() for line in axes.lines):
        axes.set_yticks([])
        axes.text(0.5, 0.5, text, alpha=0.6, ha="center", transform=axes.transAxes)


def _are_numbers(values: list[object]) -> bool:
    return all(
        isinstance(v, int | float) and type(v) is not bool and abs(v) < 1e100 for v in values
    )


def _name_ticks(axes: Axes, values: list[object]) -> None:
    ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
    texts = [shortened(as_text(values[tick]), _LONGEST_TICK) for tick in ticks]
    axes.set_xticks(ticks, map(plain, texts))
    axes.set_xlim(-0.5, len(values) - 0.5)
    if len(texts) * max(map(len, texts)) > _LEVEL_LETTERS:
        axes.set_xticks(ticks, map(plain, texts), rotation=30, ha="right", rotation_mode="anchor")
        figure_of(axes).subplots_adjust(bottom=0.4, left=0.2)


def shortened(text: str, letters: int) -> str:
    text = " ".join(text.split())
    half = (letters - 1) // 2
    return text if len(text) <= letters else f"{text[:half]}…{text[-half:]}"
