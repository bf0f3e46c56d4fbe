"""The study's figure: a row for each case, and a column for each measure, against SNR."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from experiments.pictures import save_small
from experiments.rooms.methods import METHODS
from experiments.rooms.summary import CASE_NAMES, FIGURES, Summary
from experiments.rooms.trial import SNRS_DB
from isac.testbed.report.style import INK, MUTED, TRACK_COLOURS, legend, tidy

_METHODS = (*METHODS, "farsense")
_TITLES = {key: heading for key, (heading, _) in FIGURES.items()} | {"cpu_s": "CPU (s for each s)"}
_RATES = ("missed_percent", "false_percent", "cpu_s")


def draw(summary: Summary, path: Path) -> None:
    figure = Figure(figsize=(13, 7.5), layout="constrained")
    for row, (case, name) in zip(figure.subplots(3, 6), CASE_NAMES.items(), strict=True):
        errors = ("position_m", "angle_deg", "doppler_hz")
        keys = (*(("", "", "breaths_per_min") if case == "still" else errors), *_RATES)
        for axes, key in zip(row, keys, strict=True):
            if not key:
                axes.remove()
                continue
            for method, colour, marker in zip(
                _METHODS, (INK, MUTED, *TRACK_COLOURS), "o*sDv^PX", strict=True
            ):
                values = [summary.get((case, method, snr), {}).get(key, np.nan) for snr in SNRS_DB]
                if np.isfinite(values).any():
                    axes.plot(SNRS_DB, values, color=colour, marker=marker, ms=4, label=method)
            tidy(axes, _TITLES[key], "SNR (dB)", name if key == next(filter(None, keys)) else "")
            axes.set_xticks(SNRS_DB)
            if key == "cpu_s":
                axes.set_yscale("log")
                axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
                axes.yaxis.set_major_formatter("{x:g}")
                axes.tick_params(axis="y", which="minor", labelleft=False)
            else:
                axes.set_ylim(bottom=-0.03 * axes.get_ylim()[1])
    legend(figure)
    save_small(figure, path, dpi=100)
