"""A calibration in words and numbers, for the terminal and for its page."""

import numpy as np

from isac.calibration import Calibration
from isac.calibration.record import validity
from isac.calibration.record.fields import Factor, Shifters
from isac.calibration.record.health import weak_elements

ELEMENT_COLUMNS = ("Element", "Chain", "Gain (dB)", "Phase (°)")
DEAD, WEAK = "(dead)", "(weak)"
ELEMENT_NOTE = (
    "Gain and phase are the element's errors: what it does to a signal, against the mean of its "
    "chain. The calibration removes them. The number after ± is one standard deviation of the "
    "measurement: the true value is usually within twice that."
)

_SOURCES = {"ofdm": "the OFDM transmitter", "tone": "a tone", "import": "imported files"}


def element_rows(record: Calibration) -> list[tuple[str, ...]]:
    weak, rows = weak_elements(record), list[tuple[str, ...]]()
    for item in sorted(record.elements, key=lambda item: (item.chain, item.element)):
        state = DEAD if item.dead else WEAK if (item.chain, item.element) in weak else ""
        values = ("", "") if item.dead else _parts(item)
        rows.append((f"{item.element} {state}".strip(), str(item.chain), *values))
    return rows


def facts(record: Calibration) -> list[tuple[str, str]]:
    """What was measured, on what, and how well. Whatever is unknown is left out."""
    lines = {
        "Measured": _dates(record),
        "Board": ", ".join(board.identity for board in record.devices.values()),
        "Source": _source(record),
        "Holds for": _conditions(record),
        "Chain 1": _chain(record),
        "Fit": _fit(record),
        "Echoes": _echoes(record),
        "Shifters": _shifters(record),
        "Null": "; ".join(
            f"{null.after_db:.0f} dB deep on chain {null.chain} ({null.before_db:.0f} dB before)"
            for null in record.nulls
        ),
        "Turntable": _turntable(record),
    }
    return [(name, value) for name, value in lines.items() if value]


def other_notes(record: Calibration) -> list[str]:
    """The record's notes, without those that its verdict already gives."""
    given = (*validity.turned(record.turntable_deg), "is dead, and is left out")
    return [note for note in record.notes if not note.endswith(given)]


def sentence(note: str) -> str:
    return f"{note[:1].upper()}{note[1:]}."


def distance(source_m: float | None) -> str:
    return f" and {source_m:g} m" if source_m else ", taken as a plane wave"


def is_emulated(record: Calibration) -> bool:
    return any(board.emulated for board in record.devices.values())


def _with_std(value: float, std: float | None, digits: int) -> str:
    return f"{value:+z.{digits}f}" + ("" if std is None else f" ± {std:.{digits}f}")


def _parts(factor: Factor) -> tuple[str, str]:
    return (
        _with_std(factor.gain_db, factor.gain_std_db, 3),
        _with_std(factor.phase_deg, factor.phase_std_deg, 2),
    )


def _dates(record: Calibration) -> str:
    refreshed = record.refreshed_at
    text = f"{record.measured_at:%Y-%m-%d %H:%M %Z}"
    text += f", chains refreshed {refreshed:%Y-%m-%d %H:%M %Z}" if refreshed else ""
    return text + (", on an emulator" if is_emulated(record) else "")


def _source(record: Calibration) -> str:
    text = _SOURCES[record.method]
    if record.method == "tone" and record.conditions.source_hz and not record.refreshed_at:
        text += f" of {record.conditions.source_hz / 1e9:.6g} GHz"
    text += "" if record.source_deg is None else f" at {record.source_deg:g}°"
    return text + (distance(record.source_m) if record.method != "import" else "")


def _conditions(record: Calibration) -> str:
    held = record.conditions
    parts = (
        (held.frequency_hz, 1e9, "{:.6g} GHz"),
        (held.if_hz, 1e9, "IF {:.4g} GHz"),
        (held.sample_rate_hz, 1e6, "{:.4g} MS/s"),
        (held.gain_db, 1, "gain {:g} dB"),
    )
    text = ", ".join(form.format(value / unit) for value, unit, form in parts if value is not None)
    if band := record.band:
        return f"{band.low_hz / 1e9:.6g} to {band.high_hz / 1e9:.6g} GHz; shown at {text}"
    return text


def _chain(record: Calibration) -> str:
    chain = record.chain
    text = "{} dB, {}°".format(*_parts(chain))
    if chain.delay_s is not None:
        std_ns = None if chain.delay_std_s is None else chain.delay_std_s * 1e9
        text += f", {_with_std(chain.delay_s * 1e9, std_ns, 3)} ns"
    return text + " against chain 0"


def _fit(record: Calibration) -> str:
    if (quality := record.quality) is None:
        return ""
    return (
        f"SNR {quality.snr_db:.0f} dB; the residual is {quality.residual:.2%} of the readings, and "
        f"noise alone would leave {quality.noise_residual:.2%}"
    )


def _echoes(record: Calibration) -> str:
    echo_db = record.quality.echo_db if record.quality else None
    parts = [] if echo_db is None else [f"{echo_db:.0f} dB, removed"]
    if (record.echo_error_deg or 0) >= 0.005:
        parts.append(f"hidden echoes may have left {record.echo_error_deg:.2f}° rms of phase error")
    return "; ".join(parts)


def _shifters(record: Calibration) -> str:
    shifters, parts = record.shifters or Shifters(), []
    if rows := shifters.states:
        phase_deg = np.std([value for row in rows for value in row.phase_deg])
        gain_db = np.std([value for row in rows for value in row.gain_db])
        parts.append(f"phase states off by {phase_deg:.1f}° and {gain_db:.2f} dB rms")
    if shifters.gain_phase_deg:
        parts.append(f"gain codes turn by up to {np.abs(shifters.gain_phase_deg).max():.1f}°")
    return f"{', '.join(parts)}; corrected" if parts else ""


def _turntable(record: Calibration) -> str:
    stood = "" if record.turntable_deg is None else f"at {record.turntable_deg:zg}°"
    if (table := record.turntable) is None:
        return stood
    text = f"{stood}; " if stood else ""
    text += f"{len(table.measured_deg)} angles; the residual is {table.residual:.2%}"
    for nearest in table.coupling[:1]:
        # Less than three standard deviations from nothing.
        faint = (nearest.gain_std_db or 0) > 2.9
        found = f"of {nearest.gain_db:.1f} dB at {nearest.phase_deg:z.0f}°"
        text += f"; neighbours' coupling {'lost in the noise' if faint else found}"
    return text
