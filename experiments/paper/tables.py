"""The study's numbers as CSV and Markdown."""

import csv
import io

import numpy as np

from experiments.markdown import markdown_table
from experiments.paper.measurement import HIT, PERCENTILES, Key, Sample, Study, curves
from experiments.paper.trial import SNRS_DB

_COLUMNS = (
    *Key._fields,
    *("scenes", "paths", "reported", "accuracy_pct", "accuracy_low_pct", "accuracy_high_pct"),
    *("nmse", "mean", *(f"p{percent}" for percent in PERCENTILES)),
)
_TITLES = {
    ("1-static", "angle"): "Angle, one static path",
    ("2-static", "angle"): "Angle, two static paths",
    ("moving", "doppler"): "Doppler of the moving paths",
    ("moving", "delay"): "Delay of the moving paths",
    ("benchmark", "angle"): "Benchmark: angle",
    ("benchmark", "doppler"): "Benchmark: Doppler",
    ("benchmark", "delay"): "Benchmark: delay",
}


def results_csv(study: Study) -> str:
    """A row for each point. Percentiles are of the error's size, the bound's σ, or the gain."""
    text = io.StringIO()
    writer = csv.DictWriter(text, _COLUMNS, lineterminator="\n")
    writer.writeheader()
    for key, sample in study.items():
        numbers = {name: f"{value:.6g}" for name, value in _statistics(key, sample).items()}
        writer.writerow(key._asdict() | numbers)
    return text.getvalue()


def _statistics(key: Key, sample: Sample) -> dict[str, float]:
    row: dict[str, float] = {
        "scenes": len(sample.value),
        "paths": sample.value.size,
        "reported": int(np.isfinite(sample.value).sum()),
    }
    numbers = {f"p{percent}": sample.percentile(percent) for percent in PERCENTILES}
    if key.quantity not in HIT:
        return row | numbers | {"mean": float(sample.value.mean())}
    if key.method != "bound":
        low, high = sample.interval
        numbers |= {
            "accuracy_pct": sample.accuracy,
            "accuracy_low_pct": low,
            "accuracy_high_pct": high,
        }
    return row | numbers | {"nmse": sample.nmse}


def accuracy_tables(study: Study) -> str:
    """Hit rates in percent against SNR, with their 95 % intervals."""
    header = ["Method", *(f"{snr_db} dB" for snr_db in SNRS_DB)]
    sections = []
    for (experiment, quantity), title in _TITLES.items():
        rows = [
            [curve_name(*curve), *(rate(sample) for sample in samples.values())]
            for curve, samples in curves(study, experiment, quantity).items()
            if curve[0] != "bound"
        ]
        sections.append(f"### {title}\n\n{markdown_table(header, rows)}")
    return "\n".join(sections)


def curve_name(method: str, variant: str) -> str:
    return f"{method}, {variant}" if variant else method


def rate(sample: Sample) -> str:
    low, high = sample.interval
    return f"{sample.accuracy:.1f} ({low:.0f}–{high:.0f})"
