"""The look that the figures of a run share. Colours stay apart for colour-blind readers."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.image import AxesImage, BboxImage
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import Bbox, TransformedBbox

from isac.testbed.dsp.base import Real
from isac.testbed.estimator import PathEstimate
from isac.testbed.estimator.result import Kind

INK, MUTED, FAINT = "#1c2430", "#566173", "#e6e9ee"
WALL, FURNITURE, TRUTH, SHADOW = "#8d97a6", "#d9cfbf", "#d5dae1", "#fff1cf"
TRACK_COLOURS = ("#d9600a", "#1f6fd0", "#00886c", "#a3479b", "#a37c00", "#c0264b")
CHAIN_COLOURS = ("#1f4e9c", "#74aed6")
KIND_COLOURS: dict[Kind | None, str] = {
    "los": INK,
    "static": "#00886c",
    "moving": "#d9600a",
    None: MUTED,
}
KIND_NAMES: dict[Kind | None, str] = {
    "los": "LoS",
    "static": "static",
    "moving": "moving",
    None: "path",
}
# The room that an entry of a legend takes.
_HANDLE_INCHES, _LETTER_INCHES, _ROW_INCHES = 0.32, 0.06, 0.2


def track_colour(number: int) -> str:
    """The colour of the track with this id, which the live view gives it too."""
    return TRACK_COLOURS[(number - 1) % len(TRACK_COLOURS)]


def tidy(axes: Axes, title: str = "", x: str = "", y: str = "", grid: bool = True) -> None:
    """Label the axes, and make everything but the data quiet."""
    axes.set_title(title, loc="left", y=1, fontsize=10, color=INK)
    axes.set_xlabel(x, fontsize=9, color=MUTED)
    axes.set_ylabel(y, fontsize=9, color=MUTED)
    axes.tick_params(labelsize=8.5, colors=MUTED, length=0, pad=4)
    axes.spines[:].set_visible(False)
    if grid:
        axes.grid(color=FAINT, linewidth=0.8)
        axes.set_axisbelow(True)


def legend(figure: Figure) -> None:
    """List each label of the figure's axes once, under it. A panel grows to make room."""
    handles = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    if not handles:
        return
    width, height = figure.get_size_inches()
    entry_inches = _HANDLE_INCHES + _LETTER_INCHES * max(map(len, handles))
    columns = min(max(int(width / entry_inches), 1), len(handles))
    laid_out = figure.get_layout_engine() is not None
    if not laid_out:
        more = _ROW_INCHES * math.ceil(len(handles) / columns)
        edges_now = (figure.subplotpars.bottom, figure.subplotpars.top)
        figure.set_figheight(height + more)
        bottom, top = ((edge * height + more) / (height + more) for edge in edges_now)
        figure.subplots_adjust(bottom=bottom, top=top)
    figure.legend(
        list(handles.values()),
        list(handles),
        loc="outside lower center" if laid_out else "lower center",
        ncols=columns,
        frameon=False,
        fontsize=8.5,
        labelcolor=MUTED,
        borderaxespad=0.1,
        columnspacing=1.0,
        handlelength=1.4,
        handletextpad=0.5,
    )


def colour_scale(axes: Axes, image: AxesImage, label: str) -> None:
    """Draw the image's scale of colours at the right of a panel.

    Matplotlib's own colour bar is a second pair of axes, and takes as long as the panel.
    """
    assert isinstance(axes.figure, Figure)
    axes.figure.subplots_adjust(right=0.84)
    low, high = image.get_clim()
    box = TransformedBbox(Bbox.from_bounds(1.025, 0, 0.035, 1), axes.transAxes)
    bar = BboxImage(box, cmap=image.cmap, origin="lower", interpolation="nearest")
    bar.set_data(np.linspace(0, 1, 256)[:, None])
    axes.add_artist(bar).set_clip_on(False)
    look: dict[str, Any] = {"transform": axes.transAxes, "color": MUTED, "va": "center"}
    for level in MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(low, high):
        if low <= level <= high:
            text = f"{level:zg}".replace("-", "−")
            axes.text(1.075, (level - low) / (high - low), text, size=8.5, **look)
    axes.text(1.2, 0.5, label, size=9, rotation=90, ha="center", **look)


def mark_angles(axes: Axes, paths: Sequence[PathEstimate]) -> None:
    """A line at each path's angle, in the colour of its kind."""
    for path in paths:
        if path.aoa_deg is not None:
            colour, name = KIND_COLOURS[path.kind], KIND_NAMES[path.kind]
            axes.axvline(path.aoa_deg, color=colour, linewidth=1, linestyle=(0, (4, 3)), label=name)


def edges(centres: Real) -> tuple[float, float]:
    """Where an image begins and ends, if its evenly spaced pixels have these centres."""
    half = (centres[1] - centres[0]) / 2
    return float(centres[0] - half), float(centres[-1] + half)


def signed(value: float, decimals: int = 0) -> str:
    """A number with a true minus sign, as the axes write it."""
    return f"{value:z.{decimals}f}".replace("-", "−")
