"""The page that shows how good a calibration is."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from isac.calibration import Calibration
from isac.calibration.prediction import ANGLES_DEG, null_depths_db, pattern_db
from isac.calibration.record.fields import Band, Factor, GainLaw, PhaseStates, Turntable
from isac.drivers.interface.array import ArraySpec
from isac.testbed.report.calibration.tables import ELEMENT_COLUMNS, element_rows, facts, is_emulated
from isac.testbed.report.page import (
    Block,
    Chapter,
    Facts,
    Picture,
    Table,
    Text,
    new_figure,
    plain,
    write_page,
)

_BEFORE = {"color": "tab:gray", "label": "before"}
_AFTER = {"color": "tab:blue", "label": "after"}
_FLOOR_DB = -55.0
_BEAM_DEG, _NULL_DEG = -20.0, 20.0


def write_report(record: Calibration, spec: ArraySpec, path: Path) -> None:
    """``spec`` is the array's own description, before any calibration."""
    notes = [Text(f"{note[:1].upper()}{note[1:]}.", warning=True) for note in record.notes]
    chapters = [
        Chapter("Summary", [Facts(facts(record)), *notes]),
        Chapter("Elements", [_errors(record), Table(ELEMENT_COLUMNS, element_rows(record))]),
        Chapter("Beams and nulls", _beams(record, spec)),
    ]
    if record.band:
        chapters.append(Chapter("Across the band", [_across_band(record, record.band)]))
    if record.shifters and record.shifters.states:
        chapters.append(Chapter("Phase states", [_phase_states(record.shifters.states)]))
    if record.gain_law:
        chapters.append(Chapter("Gain codes", [_gain_law(record.gain_law, spec)]))
    if table := record.turntable:
        chapters.append(Chapter("Turntable", [_measured(table), _element_patterns(record, table)]))
    write_page(path, "Array calibration", chapters, is_emulated(record))


def _label(axes: Axes, x: str, y: str, title: str = "") -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.set_title(title, fontsize="medium")
    axes.grid(alpha=0.3)


def _bars(axes: Axes, x: list[float], items: list[Factor], part: str, label: str) -> None:
    name, unit = part.split("_")
    values = [getattr(item, part) for item in items]
    bars = [2 * (getattr(item, f"{name}_std_{unit}") or 0) for item in items]
    axes.errorbar(x, values, bars, fmt="o", markersize=3, capsize=4, label=label)


def _errors(record: Calibration) -> Picture:
    figure = new_figure()
    count = len(record.array.element_m)
    apart = 0.3 if record.array.wiring == "full" else 0.0
    parts = (("gain_db", "Gain (dB)"), ("phase_deg", "Phase (°)"))
    for axes, (part, label) in zip(figure.subplots(1, 2), parts, strict=True):
        for chain in (0, 1):
            items = [item for item in record.elements if item.chain == chain and not item.dead]
            places = [item.element + apart * (chain - 0.5) for item in items]
            _bars(axes, places, [*items], part, f"chain {chain}")
        for number in record.dead_elements:
            axes.axvspan(number - 0.4, number + 0.4, color="tab:red", alpha=0.15, linewidth=0)
        axes.set_xticks(range(1, count + 1, -(-count // 16)))
        _label(axes, "Element", label)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    caption = "Each element against its chain's mean, with bars of two standard deviations."
    return Picture.of(figure, caption + (" Red is dead." if record.dead_elements else ""))


def _beams(record: Calibration, spec: ArraySpec) -> list[Block]:
    if record.conditions.carrier_hz is None:
        return [Text("The record has no carrier, so its patterns cannot be drawn.")]
    figure = new_figure()
    beams = (("Broadside", 0.0, None), ("Steered to -20°, null at 20°", _BEAM_DEG, _NULL_DEG))
    for axes, (title, beam_deg, null_deg) in zip(figure.subplots(1, 2), beams, strict=True):
        for corrected, style in ((False, _BEFORE), (True, _AFTER)):
            curve = pattern_db(record, spec, beam_deg, null_deg, corrected=corrected)
            axes.plot(ANGLES_DEG, curve, color=style["color"], label=style["label"])
        axes.axvline(null_deg or beam_deg, color="black", linestyle=":", linewidth=1)
        axes.set(ylim=(_FLOOR_DB, 3), xlim=(-90, 90), xticks=range(-90, 91, 30))
        _label(axes, "Angle (°)", "Power (dB)", title)
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=2)
    caption = (
        "The whole array's patterns as the record predicts them, with the board's steps of phase "
        "and gain. The dotted line is where the peak or the null belongs."
    )

    rows: list[tuple[str, ...]] = [
        (f"Measured on the source, chain {n.chain}", f"{n.before_db:.1f}", f"{n.after_db:.1f}")
        for n in record.nulls
    ]
    medians = (np.median(null_depths_db(record, spec, corrected=side)) for side in (False, True))
    rows.append(("Predicted for the whole array, median over ±60°", *map("{:.1f}".format, medians)))
    return [Picture.of(figure, caption), Table(("Null depth", "Before (dB)", "After (dB)"), rows)]


def _across_band(record: Calibration, band: Band) -> Picture:
    figure = new_figure()
    carriers_hz = np.linspace(band.low_hz, band.high_hz, 41)
    live = record.response != 0
    change = np.array([record.at(hz).response[live] / record.response[live] for hz in carriers_hz])
    parts = (
        (20 * np.log10(np.abs(change)), "Gain (dB)"),
        (np.unwrap(np.angle(change, deg=True), period=360, axis=0), "Phase (°)"),
    )
    for axes, (values, label) in zip(figure.subplots(1, 2), parts, strict=True):
        for curve, chain in zip(values.T, np.nonzero(live)[0], strict=True):
            axes.plot(carriers_hz / 1e9, curve, color=f"C{chain}", linewidth=1)
        _label(axes, "Carrier (GHz)", label)
    return Picture.of(
        figure,
        "How each element changes from the record's own carrier, by its gain slope and delay. "
        "Blue is chain 0, and orange chain 1.",
    )


def _phase_states(rows: tuple[PhaseStates, ...]) -> Picture:
    figure = new_figure()
    parts = (("gain_db", "Gain (dB)"), ("phase_deg", "Phase (°)"))
    for axes, (part, label) in zip(figure.subplots(1, 2), parts, strict=True):
        for row in rows:
            axes.plot(getattr(row, part), ".", color=f"C{row.chain}", markersize=2)
        _label(axes, "Phase code", label)
    return Picture.of(
        figure,
        "The error of each phase state of each element. Blue is chain 0, and orange chain 1.",
    )


def _gain_law(law: GainLaw, spec: ArraySpec) -> Picture:
    figure = new_figure()
    gain, phase = figure.subplots(1, 2)
    codes = [float(point.code) for point in law.measured]
    nominal = np.maximum(spec.gain_law, 1e-6)
    gain.plot(20 * np.log10(nominal / nominal.max()), color="tab:gray", label="nominal")
    _bars(gain, codes, [*law.measured], "gain_db", "measured")
    _bars(phase, codes, [*law.measured], "phase_deg", "measured")
    gain.legend()
    _label(gain, "Code", "Gain (dB)")
    _label(phase, "Code", "Phase (°)")
    return Picture.of(
        figure,
        "Each gain code against the highest.",
    )


def _measured(table: Turntable) -> Picture:
    columns = max(len(table.patterns) // 2, 1)
    figure = new_figure(5.2)
    panels = figure.subplots(2, columns, sharex=True, sharey=True, squeeze=False)
    for axes, pattern in zip(panels.T.flat, table.patterns, strict=False):
        axes.plot(table.measured_deg, pattern.predicted_db, color="tab:gray", label="elements only")
        axes.plot(table.measured_deg, pattern.fitted_db, color="tab:blue", label="with the table")
        axes.plot(table.measured_deg, pattern.measured_db, "k.", label="measured")
        axes.set_ylim(-45, 3)
        _label(axes, "Angle (°)", "Power (dB)", plain(f"Chain {pattern.chain}: {pattern.name}"))
        axes.label_outer()
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper right", ncols=3)
    return Picture.of(
        figure,
        "Measured beams against two predictions. These readings took no part in the fit, so they "
        "test it.",
    )


def _element_patterns(record: Calibration, table: Turntable) -> Picture:
    figure = new_figure()
    angles = np.array(table.aoa_deg)
    inside = np.abs(angles - np.clip(angles, *np.array(table.measured_deg)[[0, -1]])) < 1e-6
    count = len(record.array.element_m)
    parts = ((table.gain_db, "Gain (dB)"), (table.phase_deg, "Phase (°)"))
    for axes, (values, label) in zip(figure.subplots(1, 2), parts, strict=True):
        for index in sorted(set(range(count)) - {number - 1 for number in record.dead_elements}):
            at_end = index in (0, count - 1)
            axes.plot(
                angles[inside],
                np.array(values)[inside, index],
                color=f"C{int(index > 0)}" if at_end else "silver",
                label=f"element {index + 1}" if at_end else "the others",
                zorder=2 + at_end,
            )
        _label(axes, "Angle (°)", label)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    unique = dict(zip(labels, handles, strict=True))
    figure.legend(unique.values(), unique.keys(), loc="outside upper right", ncols=3)
    return Picture.of(
        figure,
        "The steering table: each element's departure from the element calibration. Coupling "
        "shows at the ends, where an element has only one neighbour.",
    )
