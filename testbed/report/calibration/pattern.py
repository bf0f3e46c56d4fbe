"""Measured antenna patterns as CSV files and as a page."""

import codecs
from collections.abc import Iterator
from dataclasses import astuple, fields
from pathlib import Path

import numpy as np

from isac.calibration.pattern.cut import Cut
from isac.calibration.pattern.figures import Figures
from isac.calibration.pattern.trace import Trace
from isac.calibration.sources.readings import Real
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import creating, make_room, naming_failure
from isac.testbed.formats.results_csv import csv_lines
from isac.testbed.report.calibration.tables import distance, sentence
from isac.testbed.report.page import (
    Block,
    Chapter,
    Facts,
    Picture,
    Table,
    Text,
    figure_of,
    new_panel,
    write_page,
)
from isac.testbed.report.style import legend, tidy

CURVES, FIGURES, PAGE = "pattern.csv", "figures.csv", "pattern.html"
FIGURE_COLUMNS = ("Figure", "Measured", "Predicted")

_FIGURE_FORMS = (
    ("Pointing error", "{:+z.2f}°"),
    ("Beamwidth", "{:.2f}°"),
    ("First sidelobe", "{:z.1f} dB"),
    ("Highest sidelobe", "{:z.1f} dB"),
    ("Null depth", "{:z.1f} dB"),
)
_FIGURES_NOTE = (
    "Pointing error is the angle from the wanted direction to the middle of the main lobe. "
    "Beamwidth lies between the half-power points. Sidelobes and the null are against the peak, "
    "and a null counts as no deeper than the noise or, in a scan, the rounding of the phase codes. "
    "A figure is unknown if the cut's angles do not show it."
)
_FLOOR_DB = -70.0


def check_folder(folder: Path) -> None:
    """Refuse, before anything is measured, a folder in which a pattern would be lost."""
    if taken := [name for name in (CURVES, FIGURES, PAGE) if (folder / name).exists()]:
        raise InputError(f"{folder}: already holds {taken[0]}; name a new folder")
    make_room(folder / CURVES)


def figure_rows(trace: Trace) -> list[tuple[str, ...]]:
    """A trace's figures in words, for the terminal and the page."""
    pairs = zip(*map(astuple, trace.figures), strict=True)
    return [
        (name, *("unknown" if value is None else form.format(value) for value in pair))
        for (name, form), pair in zip(_FIGURE_FORMS, pairs, strict=True)
    ]


def facts(cut: Cut) -> list[tuple[str, str]]:
    method = "turning the array" if cut.turned else "scanning each beam past the source"
    first_deg, last_deg = cut.aoa_deg[[0, -1]]
    noise_db = max(float(np.median(trace.noise_db)) for trace in cut.traces)
    source = f"{cut.frequency_hz / 1e9:.6g} GHz, at {cut.target.aoa_deg:g}°"
    record = cut.record and f"calibrated on {cut.record.measured_at:%Y-%m-%d %H:%M %Z}"
    return [
        ("Measured", f"{cut.measured_at:%Y-%m-%d %H:%M %Z}" + ", on an emulator" * cut.emulated),
        ("Board", ", ".join(board.identity for board in cut.devices.values())),
        ("Cut", f"{len(cut.aoa_deg)} angles from {first_deg:g}° to {last_deg:g}°, by {method}"),
        ("Source", source + distance(cut.target.finite_m)),
        ("Array", record or "not calibrated"),
        ("Noise", f"{noise_db:.0f} dB; no null can be measured deeper"),
    ]


def write_pattern(cut: Cut, folder: Path, figures_folder: Path | None = None) -> None:
    """The curves, their figures, and the page that shows both."""
    curves: list[tuple[object, ...]] = [
        ("beam", "aoa_deg", "measured_db", "predicted_db", "noise_db")
    ]
    figures: list[tuple[object, ...]] = [("beam", "kind", *(each.name for each in fields(Figures)))]
    for trace in cut.traces:
        curves += [(str(trace.beam), *map(_rounded, row)) for row in _curves(cut, trace)]
        for kind, found in zip(("measured", "predicted"), trace.figures, strict=True):
            figures.append((str(trace.beam), kind, *map(_rounded, astuple(found))))
    for name, rows in ((CURVES, curves), (FIGURES, figures)):
        with naming_failure(folder / name), creating(folder / name) as file:
            file.write(codecs.BOM_UTF8 + csv_lines(rows))
    _write_page(cut, folder / PAGE, figures_folder)


def _curves(cut: Cut, trace: Trace) -> Real:
    """A row for each angle, the fine ones included: the angle and the trace's three levels."""
    coarse = np.column_stack([cut.aoa_deg, trace.measured_db, trace.predicted_db, trace.noise_db])
    rows = np.vstack([coarse, trace.fine])
    return rows[rows[:, 0].argsort()]


def _rounded(value: float | None) -> float | None:
    return None if value is None or np.isnan(value) else round(float(value), 3)


def _write_page(cut: Cut, path: Path, figures_folder: Path | None) -> None:
    notes = [Text(sentence(note), warning=True) for note in cut.warnings]
    chapters = [Chapter("Summary", [Facts(facts(cut)), *notes])]
    chapters += [Chapter(f"Beam {trace.beam}", _blocks(cut, trace)) for trace in cut.traces]
    write_page(path, "Antenna patterns", chapters, cut.emulated, figures_folder)


def _blocks(cut: Cut, trace: Trace) -> Iterator[Block]:
    aoa_deg, measured_db, predicted_db, noise_db = _curves(cut, trace).T
    axes = new_panel(f"beam {trace.beam}", 3.2)
    noise_db = np.maximum(noise_db, _FLOOR_DB)
    axes.fill_between(aoa_deg, _FLOOR_DB, noise_db, color="0.9", label="noise")
    axes.plot(aoa_deg, predicted_db, color="tab:gray", label="predicted")
    axes.plot(aoa_deg, measured_db, ".", color="tab:blue", markersize=3, label="measured")
    for angle_deg in (trace.beam.aoa_deg, *trace.beam.nulls_deg):
        axes.axvline(angle_deg, color="black", linestyle=":", linewidth=1)
    axes.set(ylim=(_FLOOR_DB, 3), xlim=aoa_deg[[0, -1]])
    tidy(axes, "", "Angle (°)", "Power (dB)")
    legend(figure_of(axes))
    caption = "Each curve against its own peak. Dotted lines mark the wanted peak and nulls. " + (
        "The prediction includes the elements' own patterns only if a turntable calibrated them."
        if cut.turned
        else "A scan shows the array factor, without the elements' own patterns."
    )
    yield Picture.of_panels([axes], caption)
    yield Table(FIGURE_COLUMNS, figure_rows(trace), _FIGURES_NOTE)
