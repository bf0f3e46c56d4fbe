"""A column's cells as seconds or metres. A unit is read, and never guessed."""

import re
from datetime import UTC, datetime

import numpy as np

from isac.drivers.support.errors import InputError
from isac.drivers.support.spreadsheet import Column
from isac.testbed.dsp.base import Real
from isac.testbed.formats.truth_file.layouts import SECONDS, Meaning

_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d(?:[.,]\d+)?)")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_LEAST_S, _LEAST_M = 1.0, 0.1


def times_s(column: Column, meaning: Meaning) -> tuple[Real, datetime | None]:
    """In seconds, and from which instant, if they are dates."""
    rows, first = range(len(column.texts)), "".join(column.texts[:1])
    if re.match(r"\d{4}-\d\d-\d\d", first):
        dates = [_date(column, row) for row in rows]
        return np.array([(date - dates[0]).total_seconds() for date in dates]), dates[0]
    if _CLOCK.fullmatch(first):
        return np.array([_clock_s(column, row) for row in rows]), None
    return in_units(column, meaning, SECONDS), None


def in_units(column: Column, meaning: Meaning, units: dict[str, float]) -> Real:
    """In metres or seconds. The unit stands in the heading, or else after every number."""
    values, written = column.quantities()
    scales = {units.get(unit) if unit else meaning.scale for unit in written}
    if strange := set(written) - {"", *units}:
        raise column.refuse(written.index(min(strange)), "a number")
    if not scales:
        return values
    if len(scales) > 1 or not (scale := scales.pop()) or meaning.scale not in (None, scale):
        name = meaning.kind
        raise InputError(
            f"{column.path}: {column.heading}: its unit is not clear; give it in the heading "
            f"alone, as {', '.join(f'{name}_{unit}' for unit in units)}"
        )
    if scale < 1 and not meaning.marker:  # Motion-capture systems never group digits.
        _refuse_grouped(column, values * scale, _LEAST_S if meaning.kind == "time" else _LEAST_M)
    return values * scale


def _refuse_grouped(column: Column, values: Real, least: float) -> None:
    """In a small unit, 1,050 is in doubt if other cells have no mark, or if all stay tiny."""
    marked = [text for text in column.texts if not text.lstrip("+-").isdigit()]
    if not (marked and all(map(_GROUPED.fullmatch, marked))):
        return
    if len(marked) < 0.95 * len(values) or abs(values).max() < least:
        raise InputError(
            f"{column.place(column.texts.index(marked[0]))}: the mark in {marked[0]!r} may "
            "separate thousands or decimals; save the numbers without thousands separators"
        )


def _date(column: Column, row: int) -> datetime:
    try:
        date = datetime.fromisoformat(column.texts[row])
    except ValueError:
        raise column.refuse(row, "a date and time such as 2026-03-04T10:15:01.25Z") from None
    if date.tzinfo is None and "utc" not in column.heading.lower():
        raise InputError(
            f"{column.place(row)}: has no time zone; end it in Z or +01:00, or head the column utc"
        )
    return date if date.tzinfo else date.replace(tzinfo=UTC)


def _clock_s(column: Column, row: int) -> float:
    if not (found := _CLOCK.fullmatch(column.texts[row])):
        raise column.refuse(row, "a time such as 0:01:02.5")
    return 3600 * int(found[1] or 0) + 60 * int(found[2]) + float(found[3].replace(",", "."))
