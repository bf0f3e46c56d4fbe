"""Tables as CSV files. Rows are only ever added, and users' text stays text in a spreadsheet."""

import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import GrowingFile, check_writable

_FORMULA_STARTS = tuple("=+-@\N{FULLWIDTH EQUALS SIGN}")
# A run makes such files later, so that it is not enough to see that the name is free now.
_OTHER_FORMATS = (".sigmf", ".isac", ".json", ".html")
_KEY_COLUMNS = 3
_LONGEST_HEADING_BYTES = 1 << 16


class CsvTable:
    """A new table, or an earlier one of this kind, which keeps its rows and its columns.

    A table is of this kind if it has the first three ``columns``. The user may have added, moved or
    deleted others. Any other file is refused at once. A new file is made with the first rows.
    """

    def __init__(self, path: Path, columns: Sequence[str]) -> None:
        if path.suffix.lower().startswith(_OTHER_FORMATS):
            raise InputError(f"{path}: is no name for a table; end it in .csv")
        self._path, self._columns, self._file = path, columns, GrowingFile(path)
        self._headings: Sequence[str] | None = None
        self._opening()
        check_writable(path)

    def append(self, rows: Iterable[Mapping[str, Any]]) -> None:
        """Add the rows, all or none. Their keys are the columns."""
        headings, lead = (self._headings, b"") if self._headings else self._opening()
        ours = [name if name in self._columns else "" for name in headings]
        self._file.append(lead + csv_lines([row.get(name) for name in ours] for row in rows))
        self._headings = headings

    def close(self) -> None:
        self._file.close()

    def _opening(self) -> tuple[Sequence[str], bytes]:
        """The file's columns, and what must be written before the next row."""
        path, keys = self._path, set(self._columns[:_KEY_COLUMNS])
        if not path.exists() or (path.is_file() and not path.stat().st_size):
            return self._columns, csv_lines([self._columns])
        if path.is_file():
            with path.open("rb") as file:
                line = file.readline(_LONGEST_HEADING_BYTES).decode("utf-8-sig", "replace")
                file.seek(-1, io.SEEK_END)
                lead = b"" if file.read() == b"\n" else b"\r\n"
            headings = [name.strip() for name in next(csv.reader(line.splitlines()), [])]
            if keys <= set(headings):
                return headings, lead
            if all(key in line.replace("\0", "") for key in keys):
                raise InputError(
                    f"{path}: was saved with another separator or encoding, so rows cannot be "
                    "added; save it as UTF-8 with commas, or name a new .csv file"
                )
        raise InputError(f"{path}: exists, and is not a table of this kind; name a new .csv file")


def csv_lines(rows: Iterable[Sequence[Any]]) -> bytes:
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue().encode(errors="replace")  # a file's name need not be valid UTF-8


def as_text(value: Any) -> str:
    """A value for a cell: text as it is, nothing for None, and the rest as TOML would have it."""
    if value is None or isinstance(value, str):
        return value or ""
    return json.dumps(value, ensure_ascii=False)


def _cell(value: Any) -> str:
    """A leading apostrophe makes a spreadsheet show text that it would otherwise evaluate."""
    if isinstance(value, str) and value.lstrip().startswith(_FORMULA_STARTS):
        return f"'{value}"
    return as_text(value)
