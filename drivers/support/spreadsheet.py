"""Finding a table of numbers in a CSV file, however a spreadsheet saved it."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, islice, zip_longest
from pathlib import Path
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isac.drivers.support.errors import InputError
from isac.drivers.support.textfile import LARGEST_FILE_BYTES, read_text

_SEPARATORS = ("\t", ";", "|", ",", " ")
_BETWEEN_WORDS = re.compile(r"\s+(?![\s(\[])")
"""Spaces separate columns too, but not a name from its unit in brackets."""

_SEARCHED_LINES = 200
_QUANTITY = re.compile(r"'?([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:e[-+]?\d+)?) ?([^\d\s.,;|+-]{0,7})")
_BETWEEN_THOUSANDS = re.compile(r"(?<=\d) (?=\d{3}\b)")
_DASHES = str.maketrans("−–‐", "---")  # noqa: RUF001

Naming: TypeAlias = Callable[[str], str | None]
"""Given a heading in lower case, returns the key of a wanted column, or None."""

Row: TypeAlias = tuple[int, list[str]]
"""A line's number, and its cells."""


@dataclass(frozen=True)
class Column:
    """A heading and the cells under it. ``lines`` holds each cell's line in the file."""

    path: Path
    heading: str
    lines: list[int]
    texts: list[str]

    @property
    def holds_numbers(self) -> bool:
        return any(map(_quantity, self.texts))

    def place(self, row: int) -> str:
        """The file, the line and the column of a cell, to start a message with."""
        return f"{self.path}: line {self.lines[row]}: {self.heading}"

    def refuse(self, row: int, wanted: str) -> InputError:
        """The error for a cell that is not what was wanted."""
        text = self.texts[row][:40]
        return InputError(f"{self.place(row)}: {text!r} is not {wanted}; correct that cell")

    def numbers(self) -> NDArray[np.float64]:
        """The values of cells that hold only a number, with a decimal point or comma."""
        values, units = self.quantities()
        if any(units):
            raise self.refuse(units.index(max(units)), "a number without a unit")
        return values

    def quantities(self) -> tuple[NDArray[np.float64], list[str]]:
        """The values, and the unit that follows each one. That is empty if there is none."""
        numbers, units = [], []
        for row, text in enumerate(self.texts):
            if not (found := _quantity(text)):
                raise self.refuse(row, "a number")
            numbers.append(found[1])
            units.append(found[2])
        commas = ["," in number for number in numbers]
        if any(commas) and any("." in number for number in numbers):
            raise self.refuse(commas.index(True), "written with the column's decimal point")
        values = np.array([number.replace(",", ".") for number in numbers], dtype=float)
        if not np.isfinite(values).all():
            raise self.refuse(int(np.isfinite(values).argmin()), "a finite number")
        return values, units

    def where(self, kept: Sequence[bool]) -> Self:
        lines, texts = list(compress(self.lines, kept)), list(compress(self.texts, kept))
        return replace(self, lines=lines, texts=texts)


@dataclass(frozen=True)
class Sheet:
    """A table: the wanted columns by their keys, the other columns, and the text above them."""

    columns: dict[str, Column]
    others: list[Column]
    remarks: str

    def where(self, kept: Iterable[bool]) -> Self:
        """The table with only those rows for which ``kept`` is true."""
        rows = list(kept)
        columns = {key: column.where(rows) for key, column in self.columns.items()}
        return replace(self, columns=columns, others=[each.where(rows) for each in self.others])


def read_sheet(
    path: Path,
    naming: Naming,
    largest_bytes: int = LARGEST_FILE_BYTES,
    headings: Sequence[str] | None = None,
) -> Sheet | None:
    """Read the rows under the line that has most of the wanted headings. None if no line has one.

    If ``headings`` are given, they replace the file's own. The table then starts at the first
    line that has a cell for each heading, and numbers in it.
    """
    lines = read_text(path, largest_bytes).split("\n")
    starts = [
        (rank, -order, separator, index)
        for order, separator in enumerate(_SEPARATORS)
        for rank, index in _starts(_first_rows(lines, separator), naming, headings)
    ]
    if not starts:
        return None
    *_, separator, index = max(starts)
    rows = _all_rows(path, lines, separator)
    line, names, below = rows[index][0], list(headings or rows[index][1]), rows[index:]
    if not headings:
        below = below[1:]
        if below and not any(re.search(r"\d", cell) for cell in below[0][1]):
            units = below.pop(0)[1]
            names = [" ".join(pair).strip() for pair in zip_longest(names, units, fillvalue="")]
    return _sheet(path, line, names, below, naming, "\n".join(lines[: line - 1]))


def read_rows(path: Path, largest_bytes: int = LARGEST_FILE_BYTES) -> list[Row]:
    """Every line that holds something, for a caller who finds the headings itself.

    The separator is the one that gives most lines with several numbers.
    """
    lines = read_text(path, largest_bytes).split("\n")

    def numeric_rows(separator: str) -> int:
        rows = _first_rows(lines, separator)
        return sum(sum(bool(_quantity(cell)) for cell in cells) > 1 for _, cells in rows)

    # Words in a title or a name are also separated by spaces, so those are the last resort.
    separator = max(_SEPARATORS[:-1], key=numeric_rows)
    return _all_rows(path, lines, separator if numeric_rows(separator) else " ")


def parse_number(text: str) -> float:
    """A cell's number, with a decimal point or comma. Raises ValueError if it holds none."""
    if not (found := _quantity(text)) or found[2]:
        raise ValueError(f"{text[:40]!r} is not a number")
    return float(found[1].replace(",", "."))


def _starts(
    rows: list[Row], naming: Naming, headings: Sequence[str] | None
) -> Iterator[tuple[tuple[int, ...], int]]:
    """Each row at which the table could start, after a rank that is higher for a likelier one."""
    numbers = [sum(bool(_quantity(cell)) for cell in cells) for _, cells in rows]
    for index, (_, cells) in enumerate(rows):
        if headings:
            if len(cells) == len(headings) and numbers[index]:
                yield (sum(numbers), -index), index
        elif len(cells) > 1 and (known := {naming(cell.lower()) for cell in cells} - {None}):
            # A title may hold the same words, but the headings stand closer to the numbers.
            distance = next((n for n, count in enumerate(numbers[index + 1 :]) if count), len(rows))
            yield (len(known), -distance, -index), index


def _sheet(
    path: Path, line: int, names: list[str], rows: list[Row], naming: Naming, remarks: str
) -> Sheet:
    for number, cells in rows:
        if any(map(_quantity, cells[len(names) :])):
            raise InputError(
                f"{path}: line {number} has {len(cells)} cells under {len(names)} headings; give "
                "each column a heading. If the numbers have decimal commas, save the file with "
                "semicolons between the cells"
            )
    sheet, lines = Sheet({}, [], remarks), [number for number, _ in rows]
    for index, name in enumerate(names):
        texts = [cells[index] if index < len(cells) else "" for _, cells in rows]
        column = Column(path, name or f"column {index + 1}", lines, texts)
        if not (key := naming(name.lower())):
            sheet.others.append(column)
        elif sheet.columns.setdefault(key, column) is not column:
            raise InputError(
                f"{path}: line {line}: both {sheet.columns[key].heading!r} and {name!r} could be "
                f"the {key}; remove or rename one"
            )
    return sheet


def _quantity(text: str) -> re.Match[str] | None:
    if " " in text:
        text = _BETWEEN_THOUSANDS.sub("", text)
    return _QUANTITY.fullmatch(text.lower() if text.isascii() else text.lower().translate(_DASHES))


def _all_rows(path: Path, lines: list[str], separator: str) -> list[Row]:
    try:
        return list(_rows(lines, separator))
    except csv.Error as error:
        raise InputError(f"{path}: is not a CSV table ({error}); check its quotes") from None


def _first_rows(lines: list[str], separator: str) -> list[Row]:
    try:
        return list(islice(_rows(lines, separator), _SEARCHED_LINES))
    except csv.Error:
        return []


def _rows(lines: list[str], separator: str) -> Iterator[Row]:
    """The lines that hold something, numbered and cut into cells."""
    numbered: Iterable[Row]
    if separator == " ":
        numbered = enumerate((_BETWEEN_WORDS.split(line.strip()) for line in lines), start=1)
    else:
        reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        numbered = ((reader.line_num, cells) for cells in reader)
    for number, cells in numbered:
        cells = [" ".join(cell.split()) for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells
