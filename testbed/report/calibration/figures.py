"""The figures of a calibration's page."""

from collections.abc import Collection, Sequence

import numpy as np
from matplotlib.axes import Axes

from isac.calibration import Calibration
from isac.calibration.prediction import ANGLES_DEG, pattern_db
from isac.calibration.record.fields import Band, Factor, GainLaw, PhaseStates, Turntable
from isac.drivers.interface.array import ArraySpec
from isac.testbed.report.page import Picture, figure_of, new_panel, plain
from isac.testbed.report.style import legend, tidy

_PARTS = {"gain_db": "Gain (dB)", "phase_deg": "Phase (°)"}
_FLOOR_DB = -55.0
_BEAM_DEG, _NULL_DEG = -20.0, 20.0


def elements(record: Calibration) -> Picture:
    count = len(record.array.element_m)
    apart = 0.3 if record.array.wiring == "full" else 0.0
    panels = _gain_and_phase("elements", "Element")
    for part, axes in panels.items():
        for chain in (0, 1):
            items = [item for item in record.elements if item.chain == chain and not item.dead]
            places = [item.element + apart * (chain - 0.5) for item in items]
            _bars(axes, places, items, part, f"chain {chain}")
        for number in record.dead_elements:
            axes.axvspan(number - 0.4, number + 0.4, color="tab:red", alpha=0.15, label="dead")
        axes.set_xticks(range(1, count + 1, -(-count // 16)))
    caption = "Each element against the mean of its chain. The bars are two standard deviations."
    return _picture(panels.values(), caption)


def beams(record: Calibration, spec: ArraySpec) -> Picture:
    panels = []
    for title, beam_deg, null_deg in (
        ("Broadside", 0.0, None),
        ("Steered to -20°, null at 20°", _BEAM_DEG, _NULL_DEG),
    ):
        panels.append(axes := new_panel(title))
        for label, colour in (("before", "tab:gray"), ("after", "tab:blue")):
            curve = pattern_db(record, spec, beam_deg, null_deg, corrected=label == "after")
            axes.plot(ANGLES_DEG, curve, color=colour, label=label)
        axes.axvline(null_deg or beam_deg, color="black", linestyle=":", linewidth=1)
        axes.set(ylim=(_FLOOR_DB, 3), xlim=(-90, 90), xticks=range(-90, 91, 30))
        tidy(axes, title, "Angle (°)", "Power (dB)")
    return _picture(
        panels,
        "The whole array's patterns before and after calibration, as the record predicts them "
        "with the board's steps of phase and gain. The dotted line marks the wanted peak or null.",
    )


def across_band(record: Calibration, band: Band) -> Picture:
    carriers_hz = np.linspace(band.low_hz, band.high_hz, 41)
    live = record.response != 0
    change = np.array([record.at(hz).response[live] / record.response[live] for hz in carriers_hz])
    parts = (
        20 * np.log10(np.abs(change)),
        np.unwrap(np.angle(change, deg=True), period=360, axis=0),
    )
    panels = _gain_and_phase("band", "Carrier (GHz)").values()
    for axes, values in zip(panels, parts, strict=True):
        for curve, chain in zip(values.T, np.nonzero(live)[0], strict=True):
            axes.plot(carriers_hz / 1e9, curve, f"C{chain}", linewidth=1, label=f"chain {chain}")
    return _picture(panels, "How each element changes away from the record's own carrier.")


def phase_states(rows: Sequence[PhaseStates]) -> Picture:
    panels = _gain_and_phase("phase states", "Phase code")
    for part, axes in panels.items():
        for row in rows:
            axes.plot(getattr(row, part), f"C{row.chain}.", ms=2, label=f"chain {row.chain}")
    caption = "How far each phase state of each element is from its nominal value."
    return _picture(panels.values(), caption)


def gain_codes(law: GainLaw, spec: ArraySpec) -> Picture:
    panels, nominal = _gain_and_phase("gain codes", "Gain code"), np.maximum(spec.gain_law, 1e-6)
    panels["gain_db"].plot(20 * np.log10(nominal / nominal.max()), "tab:gray", label="nominal")
    for part, axes in panels.items():
        _bars(axes, [point.code for point in law.measured], law.measured, part, "measured")
    return _picture(panels.values(), "Each gain code against the highest one.")


def measured_beams(table: Turntable) -> Picture:
    panels = []
    for pattern in table.patterns:
        title = f"Chain {pattern.chain}: {pattern.name}"
        panels.append(axes := new_panel(title, 2.4))
        axes.plot(table.measured_deg, pattern.predicted_db, "tab:gray", label="elements only")
        axes.plot(table.measured_deg, pattern.fitted_db, "tab:blue", label="with the table")
        axes.plot(table.measured_deg, pattern.measured_db, "k.", label="measured")
        axes.set_ylim(-45, 3)
        tidy(axes, plain(title), "Angle (°)", "Power (dB)")
    return _picture(
        panels,
        "Measured beams, and their predictions with and without the steering table. These "
        "readings were not used in the fit, so they test it.",
    )


def element_patterns(record: Calibration, table: Turntable) -> Picture:
    angles = np.array(table.aoa_deg)
    inside = np.abs(angles - np.clip(angles, *np.array(table.measured_deg)[[0, -1]])) < 1e-6
    count = len(record.array.element_m)
    panels = _gain_and_phase("element patterns", "Angle (°)")
    for part, axes in panels.items():
        for index in sorted(set(range(count)) - {number - 1 for number in record.dead_elements}):
            at_end = index in (0, count - 1)
            axes.plot(
                angles[inside],
                np.array(getattr(table, part))[inside, index],
                color=f"C{int(index > 0)}" if at_end else "silver",
                label=f"element {index + 1}" if at_end else "the others",
                zorder=2 + at_end,
            )
    return _picture(
        panels.values(),
        "The steering table: how each element's gain and phase change with the angle. Coupling "
        "shows at the ends of the array, where an element has only one neighbour.",
    )


def _gain_and_phase(name: str, x_label: str) -> dict[str, Axes]:
    panels = {part: new_panel(f"{name} {part}") for part in _PARTS}
    for part, axes in panels.items():
        tidy(axes, "", x_label, _PARTS[part])
    return panels


def _bars(axes: Axes, x: Sequence[float], items: Sequence[Factor], part: str, label: str) -> None:
    name, unit = part.split("_")
    values = [getattr(item, part) for item in items]
    bars = [2 * (getattr(item, f"{name}_std_{unit}") or 0) for item in items]
    axes.errorbar(x, values, bars, fmt="o", markersize=3, capsize=4, label=label)


def _picture(panels: Collection[Axes], caption: str) -> Picture:
    for axes in panels:
        legend(figure_of(axes))
    return Picture.of_panels(panels, caption)
