"""The options and the output that these commands share."""

from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from isac.calibration import Calibration


class SourceName(StrEnum):
    ofdm = "ofdm"
    tone = "tone"


SourceDeg = Annotated[
    float, typer.Option(metavar="DEGREES", help="The source's direction from broadside.")
]
SourceKind = Annotated[
    SourceName,
    typer.Option(case_sensitive=False, help="The bench's OFDM waveform, or a tone."),
]
ToneHz = Annotated[
    float | None, typer.Option(metavar="HZ", help="The source is a tone, near this frequency.")
]
SourceM = Annotated[
    float | None,
    typer.Option(
        metavar="METRES",
        help="The source's distance, or inf for a plane wave. Required, except on the "
        "in-process emulator with listed paths.",
    ),
]
RecordOut = Annotated[
    Path,
    typer.Option("--out", metavar="FILE", help="The record. An earlier one is kept beside it."),
]


def parse_band(text: str | None) -> tuple[float, float] | None:
    from isac.drivers.support.errors import InputError

    if text is None:
        return None
    try:
        low_hz, high_hz = map(float, text.split(","))
    except ValueError:
        raise InputError(
            f"--band-hz: {text!r} is not two numbers; give the band's edges in hertz, with decimal "
            "points, as in 10.0e9,10.5e9"
        ) from None
    return low_hz, high_hz


def save_and_show(record: "Calibration", out: Path) -> None:
    from isac.calibration.record.files import save_calibration
    from isac.calibration.record.health import judge
    from isac.testbed.cli.terminal import console, print_table
    from isac.testbed.report.calibration import tables

    kept = save_calibration(record, out)
    screen, health = console(), judge(record)
    print_table(tables.ELEMENT_COLUMNS, tables.element_rows(record))
    screen.print()
    for name, value in tables.facts(record):
        screen.print(f"{name:<11}{value}", soft_wrap=True)
    screen.print(f"{'Verdict':<11}{health.headline}", style="bold", soft_wrap=True)
    for note in tables.other_notes(record):
        screen.print(f"Note: {note}", style="yellow", soft_wrap=True)
    for reason in health.reasons if health.level != "good" else ():
        console(stderr=True).print(f"Warning: {reason}", style="yellow", soft_wrap=True)
    print(f"\nSaved: {out}" + (f" (the earlier record is kept as {kept.name})" if kept else ""))
