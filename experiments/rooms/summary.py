"""The trials, summed up as a CSV file and a table."""

import csv
import io
import math
from collections import defaultdict
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np

from experiments.markdown import markdown_table
from experiments.rooms.scoring import QUANTITIES, Score
from experiments.rooms.trial import SNRS_DB, Row

Summary: TypeAlias = dict[tuple[str, str, int], dict[str, float]]
"""By case, method and SNR. NaN is what a method does not offer, or never got right."""

CASE_NAMES = {"one": "One walks", "two": "Two walk", "still": "One breathes"}
# Each figure's heading, and its digits.
FIGURES = {
    "position_m": ("Position error (m)", 2),
    "angle_deg": ("Angle error (°)", 2),
    "doppler_hz": ("Doppler error (Hz)", 1),
    "breaths_per_min": ("Breath error (1/min)", 2),
    "missed_percent": ("Missed (%)", 0),
    "false_percent": ("False tracks (%)", 0),
}


def summarise(rows: Iterable[Row]) -> Summary:
    grouped = defaultdict(list)
    for case, snr_db, method, score in rows:
        grouped[case, method, snr_db].append(score)
    return {key: _figures(scores) for key, scores in grouped.items()}


def _figures(scores: list[Score]) -> dict[str, float]:
    errors = np.reshape([row for score in scores for row in score.errors], (-1, len(QUANTITIES)))
    medians = [np.median(e) if len(e) else math.nan for e in (c[~np.isnan(c)] for c in errors.T)]
    return dict(zip(QUANTITIES, map(float, medians), strict=True)) | {
        "missed_percent": 100 * (1 - len(errors) / sum(s.chances for s in scores)),
        "false_percent": 100 * sum(s.false_tracks for s in scores) / sum(s.updates for s in scores),
        "cpu_s": float(np.mean([s.cpu_s for s in scores])),
    }


def results_csv(summary: Summary) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(("case", "method", "snr_db", *FIGURES, "cpu_s"))
    for key, figures in summary.items():
        writer.writerow((*key, *("" if math.isnan(v) else f"{v:.4g}" for v in figures.values())))
    return text.getvalue()


def table(summary: Summary) -> str:
    """A cell has a figure for each SNR."""
    rows = []
    for case, method in dict.fromkeys(key[:2] for key in summary):
        by_snr = [summary[case, method, snr_db] for snr_db in SNRS_DB]
        cells = (_cell([each[key] for each in by_snr], n) for key, (_, n) in FIGURES.items())
        cpu_s = np.mean([each["cpu_s"] for each in by_snr])
        rows.append((CASE_NAMES[case], method, *cells, f"{cpu_s:.2g}"))
    headings = (heading for heading, _ in FIGURES.values())
    return markdown_table(("Case", "Method", *headings, "CPU (s for each s)"), rows)


def _cell(values: list[float], digits: int) -> str:
    if np.isnan(values).all():
        return ""
    return " / ".join("–" if math.isnan(value) else f"{value:.{digits}f}" for value in values)
