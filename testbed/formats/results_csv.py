"""Results as CSV, with a row for each path."""

from pathlib import Path

from isac.testbed.formats.csv_table import CsvTable, as_text, csv_lines
from isac.testbed.formats.results import (
    COLUMNS,
    LINK_COLUMNS,
    PATH_COLUMNS,
    RATE_COLUMNS,
    Result,
    path_records,
)

__all__ = [
    "LINK_COLUMNS",
    "PATH_COLUMNS",
    "RATE_COLUMNS",
    "ResultsCsv",
    "as_text",
    "csv_lines",
    "path_records",
]


class ResultsCsv(CsvTable):
    """An observer that adds each result to a table as it comes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, COLUMNS)

    def progress(self, label: str, done: int, total: int) -> None:
        pass

    def result(self, result: Result) -> None:
        self.append(result.to_table())
