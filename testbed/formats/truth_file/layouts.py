"""What a truth file's columns mean: by their headings, or by a motion-capture system's layout."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

from isac.drivers.support.errors import InputError
from isac.drivers.support.spreadsheet import Row, parse_number

METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "ft": 0.3048, "in": 0.0254}
SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0}

_SPELLINGS = {
    "m": "met(er|re)s?",
    "cm": "centimet(er|re)s?",
    "mm": "millimet(er|re)s?",
    "ft": "feet",
    "in": "inch(es)?",
    "s": "sec(ond)?s?",
    "ms": "msecs?|millis(econds?)?",
    "us": "[µμ]s|usecs?|microseconds?",
    "ns": "nsecs?|nanoseconds?",
    "min": "minutes?",
}
_TIME = {"t", "time", "timestamp", "stamp", "datetime", "utc"}
_PERSON = {"person", "id", "name", "subject", "participant", "body", "object", "target", "label"}
_FILLER = {"pos", "position", "pose", "translation", "coordinate", "true", "truth", "gt", "field"}
_NO_PLACE = re.compile(r"vel|speed|acc|rot|orient|quat|std|sigma|var|err|^[vas]$")
_SEARCHED_ROWS = 200


@dataclass(frozen=True)
class Meaning:
    """
    Attributes:
        kind: ``time``, ``person``, or the axis ``x``, ``y`` or ``z``.
        scale: to seconds or metres. None if the heading gives no unit.
        person: whose position it is, if each has their own columns. Their markers are averaged.
    """

    kind: str
    heading: str
    scale: float | None = None
    person: str = ""
    marker: str = ""


@dataclass(frozen=True)
class Layout:
    """``axes`` are those of the floor, unless the user names others."""

    columns: Sequence[Meaning | None]
    rows: list[Row]
    axes: str = "x,y"
    zero_is_missing: bool = False


def layout_of(path: Path, rows: list[Row]) -> Layout:
    if len(rows) == 1:  # an empty room, with no numbers to show the separator
        rows = [(rows[0][0], re.split(r"[,;|\s]+(?![\s(\[])", " ".join(rows[0][1])))]
    starts = [cells[0].lower() for _, cells in rows[:_SEARCHED_ROWS]]
    if "format version" in starts[:1] and "frame" in starts:
        return _motive(rows, starts.index("frame"))
    if "no_of_frames" in starts and "frame" in starts:
        return _qualisys(rows, starts.index("frame"))
    for index, (_, cells) in enumerate(rows[:-4]):
        if len(cells) == 1 and cells[0].lower() in ("trajectories", "objects"):
            return _vicon(path, rows[index + 1 :])
    for index, (_, cells) in enumerate(rows[:_SEARCHED_ROWS]):
        below = rows[index + 1 : index + 2]
        units = below[0][1] if below and _holds_units(below[0][1]) else []
        columns = [_meaning(*pair) for pair in zip_longest(cells, units, fillvalue="")]
        if {"time", "x"} <= {column.kind for column in columns if column}:
            data = rows[index + 1 + bool(units) :]
            return Layout(columns, [row for row in data if row[1] != cells])
    raise InputError(f"{path}: no line names the columns; head them time_s, person, x_m and y_m")


def _meaning(heading: str, below: str) -> Meaning | None:
    """From a heading such as ``x_mm``, ``Time (Seconds)`` or ``Anna Y [m]``, and its unit."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z]?(?![a-z]{2}))", " ", heading)
    words = re.findall(r"[^\W_]+", spaced.lower())
    unit = _unit(words[-1]) if len(words) > 1 else None
    words = [word for word in words[: -1 if unit else None] if word not in {*_FILLER, "in"}]
    if stated := _unit(below):
        unit = stated if unit in (None, stated) else None
    axes = [word for word in words if word in ("x", "y", "z")]
    if len(axes) == 1 and unit not in SECONDS and not any(map(_NO_PLACE.match, words)):
        person = " ".join(word for word in words if word not in axes)
        return Meaning(axes[0], heading, METRES.get(unit or ""), person)
    if _TIME & set(words) and len(words) <= 2:
        return Meaning("time", heading, SECONDS.get(unit or ""))
    if _PERSON & set(words) and len(words) <= 2 and not {"frame", "row"} & set(words):
        return Meaning("person", heading)
    return None


def _holds_units(cells: list[str]) -> bool:
    """A second line of headings has no unit, and a line of numbers has digits."""
    return any(map(_unit, cells)) and not re.search(r"\d", "".join(cells))


def _unit(text: str) -> str | None:
    word = text.lower().strip("()[] ")
    return next((u for u, sign in _SPELLINGS.items() if re.fullmatch(f"{u}|{sign}", word)), None)


def _motive(rows: list[Row], index: int) -> Layout:
    """OptiTrack's: rows of types, names and quantities stand over the axes. ``y`` points up."""
    facts = dict(zip(rows[0][1][::2], rows[0][1][1::2], strict=False))
    scale = METRES.get(_unit(facts.get("Length Units", "")) or "")
    above = [cells for _, cells in (*rows[1:3], *rows[index - 1 : index + 1])]
    table = list(zip_longest(*above, fillvalue=""))
    wanted = "Rigid Body" if any(kind == "Rigid Body" for kind, *_ in table) else "Marker"
    columns = [
        _of_marker(name, axis, scale)
        if (kind, quantity) == (wanted, "Position") and not name.startswith("Unlabeled")
        else None
        for kind, name, quantity, axis in table
    ]
    columns[1] = Meaning("time", "Time", 1.0)
    return Layout(columns, rows[index + 1 :], "x,-z")


def _vicon(path: Path, rows: list[Row]) -> Layout:
    """Nexus's trajectories or Tracker's objects: the rate, names, axes and units, then frames."""
    (line, rate), *above = rows[:4]
    try:
        step_s = 1 / parse_number(rate[0])
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{path}: line {line}: is no frame rate; export the file again") from None
    columns: list[Meaning | None] = []
    name = ""
    for named, axis, unit in zip_longest(*(cells for _, cells in above), fillvalue=""):
        name = named.removeprefix("Global Angle ") or name
        placed = re.fullmatch("T?[XYZ]", axis) and not name.startswith("*")
        columns.append(_of_marker(name, axis[-1], METRES.get(unit)) if placed else None)
    columns[0] = Meaning("time", "Frame", step_s)
    frames = rows[4:]
    end = next((n for n, (_, cells) in enumerate(frames) if not cells[0].isdigit()), len(frames))
    # The first frame is number 1, at time zero.
    return Layout(columns, [(n, [str(int(row[0]) - 1), *row[1:]]) for n, row in frames[:end]])


def _qualisys(rows: list[Row], index: int) -> Layout:
    """QTM's TSV in millimetres. A body is a person, and so are markers with one prefix."""
    bodies = any(cells[0] == "BODY_NAMES" for _, cells in rows[:index])
    columns: list[Meaning | None] = []
    name = ""
    for heading in rows[index][1]:
        if found := re.fullmatch(r"(?:(.*) )?([XYZ])", heading):
            name = found[1] or name
            person = name if bodies else name.partition("_")[0] if "_" in name else "markers"
            columns.append(replace(_of_marker(name, found[2], METRES["mm"]), person=person))
        else:
            columns.append(Meaning("time", heading, 1.0) if heading == "Time" else None)
    return Layout(columns, rows[index + 1 :], zero_is_missing=True)


def _of_marker(name: str, axis: str, scale: float | None) -> Meaning:
    """A marker is named ``subject:marker``."""
    return Meaning(axis.lower(), f"{name} {axis}", scale, name.partition(":")[0], name)
