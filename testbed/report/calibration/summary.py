"""The page that shows how healthy an array is, and how good its calibration."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from isac.calibration import Calibration
from isac.calibration.prediction import null_depths_db
from isac.calibration.record.health import judge
from isac.drivers.interface.array import ArraySpec
from isac.testbed.report.calibration import figures, tables
from isac.testbed.report.page import Block, Chapter, Facts, Level, Table, Text, Verdict, write_page

_LEVELS: dict[str, Level] = {tables.DEAD: "bad", tables.WEAK: "caution"}


def write_report(
    record: Calibration, spec: ArraySpec, path: Path, figures_folder: Path | None = None
) -> None:
    """Write the page. ``spec`` is the array's own description, before any calibration."""
    emulated = tables.is_emulated(record)
    write_page(path, "Array calibration", _chapters(record, spec), emulated, figures_folder)


def _chapters(record: Calibration, spec: ArraySpec) -> Iterator[Chapter]:
    health = judge(record)
    verdict = Verdict(health.level, health.headline, health.reasons)
    notes = [Text(tables.sentence(note), warning=True) for note in tables.other_notes(record)]
    yield Chapter("Summary", [verdict, Facts(tables.facts(record)), *notes])

    rows = tables.element_rows(record)
    levels = {n: _LEVELS[mark] for n, row in enumerate(rows) for mark in _LEVELS if mark in row[0]}
    table = Table(tables.ELEMENT_COLUMNS, rows, tables.ELEMENT_NOTE, levels)
    yield Chapter("Elements", [figures.elements(record), table])
    yield Chapter("Beams and nulls", _beams(record, spec))
    if record.band:
        yield Chapter("Across the band", [figures.across_band(record, record.band)])
    if record.shifters and record.shifters.states:
        yield Chapter("Phase states", [figures.phase_states(record.shifters.states)])
    if record.gain_law:
        yield Chapter("Gain codes", [figures.gain_codes(record.gain_law, spec)])
    if turned := record.turntable:
        pictures = [figures.measured_beams(turned), figures.element_patterns(record, turned)]
        yield Chapter("Turntable", pictures)


def _beams(record: Calibration, spec: ArraySpec) -> list[Block]:
    if record.conditions.frequency_hz is None:
        return [Text("The record has no carrier, so its patterns cannot be drawn.")]
    rows: list[tuple[str, ...]] = [
        (f"Measured on the source, chain {n.chain}", f"{n.before_db:.1f}", f"{n.after_db:.1f}")
        for n in record.nulls
    ]
    medians = (np.median(null_depths_db(record, spec, corrected=side)) for side in (False, True))
    rows.append(("Predicted for the whole array, median over ±60°", *map("{:.1f}".format, medians)))
    note = "How far a null lies under the beam's peak, before and after calibration."
    table = Table(("Null depth", "Before (dB)", "After (dB)"), rows, note)
    return [figures.beams(record, spec), table]
