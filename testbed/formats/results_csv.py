"""Results as CSV, with a row for each path."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from isac.testbed.formats.csv_table import CsvTable, as_text, csv_lines
from isac.testbed.formats.results import Result

__all__ = [
    "LINK_COLUMNS",
    "PATH_COLUMNS",
    "RATE_COLUMNS",
    "ResultsCsv",
    "as_text",
    "csv_lines",
    "path_records",
]

PATH_COLUMNS = (
    *("kind", "aoa_deg", "doppler_hz", "delay_s", "power_db"),
    *("aoa_std_deg", "doppler_std_hz", "delay_std_s"),
)
RATE_COLUMNS = ("doppler_rate_hz_s", "doppler_rate_std_hz_s")
LINK_COLUMNS = ("evm_percent", "bits", "bit_errors")
_COLUMNS = (
    *("input", "time_s", "path", *PATH_COLUMNS, *RATE_COLUMNS),
    *("method", "start_s", "end_s", "carrier_hz", "snr_db", "misfit", "turntable_deg"),
    *("peak_dbfs", "clipped", "emulated", *LINK_COLUMNS, "warnings"),
)


class ResultsCsv(CsvTable):
    """An observer that adds each result to a table as it comes."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, _COLUMNS)

    def progress(self, label: str, done: int, total: int) -> None:
        pass

    def result(self, result: Result) -> None:
        self.append(path_records(result.to_json()))


def path_records(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """A result's JSON as one flat record for each path, or one record if it has no path."""
    shared = {**result, **(result.get("link") or {})}
    shared["warnings"] = " | ".join(result.get("warnings", ()))
    numbered = [{**path, "path": n} for n, path in enumerate(result.get("paths", ()), start=1)]
    return (shared | path for path in numbered or [{}])
