"""Tracks as users get them: as lines of JSON, and as CSV."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, TypeAdapter

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import parse
from isac.testbed.formats.json_lines import json_lines
from isac.testbed.formats.versioned import check_version
from isac.testbed.tracking import Update

# Format 2 added UTC and the site, in whose coordinates positions are. Format 1 is a subset of it.
FORMAT = 2
TRACKS = "tracks.jsonl"

_TRACK_COLUMNS = (
    *("id", "x_m", "y_m", "vx_m_s", "vy_m_s", "position_std_m"),
    *("aoa_deg", "doppler_hz", "delay_s", "power_db", "coasting", "breathing_hz"),
)
CSV_COLUMNS = ("time_s", *_TRACK_COLUMNS, "shadowed", "warnings", "utc", "input")
_UPDATE = TypeAdapter(Update)


def to_json(update: Update) -> dict[str, Any]:
    """Plain values, as ``--json`` prints them."""
    return {"format": FORMAT, **_UPDATE.dump_python(update, mode="json", warnings=False)}


def from_json(stored: object, source: str = "update") -> Update:
    """The inverse of ``to_json``. ``source`` is named in errors."""
    version = stored.get("format") if isinstance(stored, Mapping) else None
    if not isinstance(stored, Mapping) or version is None or "tracks" not in stored:
        raise InputError(f"{source}: is no update; give one as isac track --json prints it")
    check_version(version, FORMAT, source)
    return parse(_Stored, {"update": stored}, source, syntax="json").update


def read_tracks(path: Path) -> Iterator[Update]:
    """The updates in a file of JSON lines. A last line that a crash cut short is passed over."""
    return (from_json(stored, source) for stored, source in json_lines(path))


def records(update: Update) -> list[dict[str, Any]]:
    """One flat record for each track. An update with nobody has one too, so that it is not lost."""
    tracks = [{key: getattr(track, key) for key in _TRACK_COLUMNS} for track in update.tracks]
    shared = {
        "shadowed": update.shadowed,
        "warnings": "; ".join(update.warnings),
        "utc": update.utc and update.utc.isoformat(),
    }
    return [
        {"time_s": update.time_s} | track | shared
        for track in tracks or [dict.fromkeys(_TRACK_COLUMNS)]
    ]


class _Stored(BaseModel):
    """One line of JSON. Unknown keys are passed over, so that the format can gain some."""

    model_config = ConfigDict(allow_inf_nan=False)

    update: Update
