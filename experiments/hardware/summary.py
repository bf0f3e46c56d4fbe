"""Rates and median errors over the trials, with 95 % intervals, and their tables."""

import csv
import io
from collections.abc import Mapping, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

from experiments.hardware.conditions import FACTORS
from experiments.hardware.trial import Level
from experiments.markdown import markdown_table
from experiments.paper.measurement import UNITS, Sample
from experiments.simulation import Score, wilson_interval
from experiments.simulation.scoring import QUANTITIES
from isac.testbed.dsp.base import Real

_RESAMPLES = 1000
_ERROR_SCALES = {"angle_deg": 1.0, "doppler_hz": 1.0, "delay_ns": 1e9}


class Interval(NamedTuple):
    value: float
    low: float
    high: float


Summary: TypeAlias = dict[Level, dict[str, Interval]]

RATES = {
    "angle_pct": "Angle hits %",
    "doppler_pct": "Doppler hits %",
    "delay_pct": "Delay hits %",
    "count_pct": "Right count %",
}
ERRORS = {
    "angle_deg": "Angle error °",
    "doppler_hz": "Doppler error Hz",
    "delay_ns": "Delay error ns",
}


def summarise(trials: Sequence[Mapping[Level, Score]]) -> Summary:
    return {level: _figures([trial[level] for trial in trials]) for level in trials[0]}


def _figures(scores: Sequence[Score]) -> dict[str, Interval]:
    rates, errors = {}, {}
    for column, (quantity, name) in enumerate(zip(QUANTITIES, ERRORS, strict=True)):
        error = np.array([each.error[each.counted[:, column], column] for each in scores])
        sample = Sample(quantity, np.zeros_like(error), error / UNITS[quantity])
        rates[f"{quantity}_pct"] = Interval(sample.accuracy, *sample.interval)
        errors[name] = median_interval(sample.size * UNITS[quantity] * _ERROR_SCALES[name])
    right, total = sum(each.right_count for each in scores), len(scores)
    return (
        rates
        | {"count_pct": Interval(100 * right / total, *wilson_interval(right, total))}
        | errors
    )


def median_interval(size: Real) -> Interval:
    """Of ``(trials, paths)`` errors. A scene's paths err together, so trials are resampled."""
    drawn = np.random.default_rng(0).integers(len(size), size=(_RESAMPLES, len(size)))
    medians = np.median(size[drawn], axis=(1, 2))
    low, high = np.percentile(medians, [2.5, 97.5], method="nearest")
    return Interval(float(np.median(size)), float(low), float(high))


def results_csv(summary: Summary, trials: int) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["factor", "setting", "trials", "measure", *Interval._fields])
    for level, figures in summary.items():
        for name, interval in figures.items():
            writer.writerow([*level, trials, name, *(f"{number:.6g}" for number in interval)])
    return text.getvalue()


def tables(summary: Summary) -> str:
    """Markdown, with a table for each factor."""
    sections = []
    for factor, conditions in FACTORS.items():
        rows = [
            [setting, *(_cell(summary[factor, setting][name], name) for name in RATES | ERRORS)]
            for setting in conditions
        ]
        sections.append(markdown_table([factor, *(RATES | ERRORS).values()], rows))
    return "\n".join(sections)


def _cell(interval: Interval, name: str) -> str:
    form = ".0f" if name in RATES else ".2g"
    return f"{interval.value:{form}} ({interval.low:{form}}–{interval.high:{form}})"
