"""Calibration records on disk."""

import json
from collections import Counter
from datetime import UTC
from pathlib import Path

from isac.calibration.record.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import (
    StrPath,
    keep_copy,
    make_room,
    naming_failure,
    write_atomically,
)
from isac.drivers.support.userfile import read_text

LARGEST_FILE_BYTES = 16 << 20


def load_calibration(path: StrPath) -> Calibration:
    """Read a record from a JSON file."""
    path = Path(path)
    if path.is_dir() or path.suffix.lower() == ".pkl":
        raise InputError(
            f"{path}: is not a JSON record; convert the vendor's files with "
            "`isac import-calibration`"
        )
    text = read_text(path, LARGEST_FILE_BYTES)
    try:
        data = json.loads(text, object_pairs_hook=_each_key_once)
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path}: not valid JSON: {error}; restore the file, or calibrate again"
        ) from None
    return Calibration.from_json(data, str(path))


def _each_key_once(pairs: list[tuple[str, object]]) -> dict[str, object]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{key!r} stands twice in one object")
    return dict(pairs)


def save_calibration(calibration: Calibration, path: StrPath) -> Path | None:
    """Write a record, so that a crash leaves the old file or the new one.

    An earlier record of that name is kept under its date, and its new path is returned.

    Raises:
        InputError: if the name belongs to any other file.
    """
    path, kept = Path(path), None
    check_destination(path)
    if path.exists() and path.stat().st_size and (earlier := load_calibration(path)) != calibration:
        made_at = earlier.refreshed_at or earlier.measured_at
        kept = keep_copy(path, f"{made_at.astimezone(UTC):%Y%m%dT%H%M%SZ}")
    text = json.dumps(calibration.to_json(), indent=1, ensure_ascii=False) + "\n"
    with naming_failure(path):
        write_atomically(path, text)
    return kept


def check_destination(path: Path) -> None:
    """Refuse, before anything is measured, a path where a record does not belong."""
    if path.is_dir():
        raise InputError(f"{path}: is a folder; name a file, such as {path / 'calibration.json'}")
    if path.exists() and not (path.is_file() and path.stat().st_size == 0):
        try:
            load_calibration(path)
        except InputError:
            raise InputError(
                f"{path}: already exists, and is not a calibration; name another file"
            ) from None
    make_room(path)
