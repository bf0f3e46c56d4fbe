"""The study's figure: a column for each factor, and a row for each measure."""

from pathlib import Path
from textwrap import fill

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from experiments.hardware.conditions import FACTORS, REFERENCE
from experiments.hardware.summary import ERRORS, RATES, Summary
from isac.testbed.report.style import FAINT, INK, legend, tidy

_RATE_COLOURS = ("#0072B2", "#D55E00", "#009E73", INK)


def draw(summary: Summary, path: Path) -> None:
    figure = Figure(figsize=(12, 8.5), layout="constrained")
    rows = figure.subplots(1 + len(ERRORS), len(FACTORS), sharex="col", sharey="row")
    for (rates, *errors), (factor, conditions) in zip(rows.T, FACTORS.items(), strict=True):
        first = factor == next(iter(FACTORS))
        for place, (name, colour) in enumerate(zip(RATES, _RATE_COLOURS, strict=True)):
            _bars(rates, summary, factor, name, colour, shift=0.15 * (place - 1.5))
        tidy(rates, factor, y="Share (%)" if first else "")
        for axes, name, colour in zip(errors, ERRORS, _RATE_COLOURS, strict=False):
            _bars(axes, summary, factor, name, colour)
            tidy(axes, y=f"{ERRORS[name]}, median" if first else "")
        reference = list(conditions.values()).index(REFERENCE)
        for axes in (rates, *errors):
            axes.axvspan(reference - 0.4, reference + 0.4, color=FAINT, alpha=0.6, lw=0, zorder=0)
        errors[-1].set_xticks(range(len(conditions)), [fill(name, 6) for name in conditions])
    rows[0, 0].set_ylim(bottom=0)
    for axes in rows[1:, 0]:
        axes.set_yscale("log")  # one failing bench must not flatten the others
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(NullFormatter())
    legend(figure)
    figure.savefig(path, dpi=100)


def _bars(
    axes: Axes, summary: Summary, factor: str, name: str, colour: str, shift: float = 0.0
) -> None:
    """A median is infinite, and is left out, where half of the paths were missed."""
    figures = np.array([summary[factor, setting][name] for setting in FACTORS[factor]])
    value, low, high = np.where(np.isfinite(figures), figures, np.nan).T
    x = np.arange(len(value)) + shift
    axes.vlines(x, low, high, color=colour, lw=1.2)
    axes.plot(x, value, "o", color=colour, ms=4, label=RATES.get(name, "").removesuffix(" %"))
