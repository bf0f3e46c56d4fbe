"""A result as users get it: in Python, and as a line of JSON."""

import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, PositiveFloat

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import parse
from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.formats.json_lines import json_lines
from isac.testbed.formats.link_quality import LinkQuality
from isac.testbed.formats.versioned import check_version
from isac.testbed.nr.events import ROUTINE
from isac.testbed.scheduler.timeline import Timing

FORMAT = 1
PATH_COLUMNS = (
    *("kind", "aoa_deg", "doppler_hz", "delay_s", "power_db"),
    *("aoa_std_deg", "doppler_std_hz", "delay_std_s"),
)
RATE_COLUMNS = ("doppler_rate_hz_s", "doppler_rate_std_hz_s")
LINK_COLUMNS = ("evm_percent", "bits", "bit_errors")
COLUMNS = (
    *("input", "time_s", "path", *PATH_COLUMNS, *RATE_COLUMNS),
    *("method", "start_s", "end_s", "carrier_hz", "snr_db", "misfit", "turntable_deg"),
    *("peak_dbfs", "clipped", "emulated", *LINK_COLUMNS, "warnings"),
)
_NO_POINTS = np.zeros(0, dtype=complex)


@dataclass(frozen=True)
class Result:
    """The estimate for one input, or for one window or cycle of it.

    Attributes:
        elapsed_s: the time that the estimation alone took.
        start_s: like ``end_s``, the stretch of the input that was used, on the input's clock.
        emulated: like all that follows, None for a frames file, which does not say.
        peak_dbfs: the highest I or Q value, against the converter's full scale.
        clipped: how many I or Q values lay on the converter's rails.
    """

    input: str
    method: str
    estimate: Estimate
    elapsed_s: float
    carrier_hz: float
    start_s: float
    end_s: float
    emulated: bool | None = None
    timing: Timing | None = None
    turntable_deg: float | None = None
    peak_dbfs: float | None = None
    clipped: int | None = None
    link: LinkQuality | None = None

    @property
    def paths(self) -> tuple[PathEstimate, ...]:
        return self.estimate.paths

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.estimate.warnings

    @property
    def time_s(self) -> float:
        """The middle of the stretch."""
        return (self.start_s + self.end_s) / 2

    def __repr__(self) -> str:
        stretch = f"{self.start_s:.3f} to {self.end_s:.3f} s"
        return f"<Result of {self.input}, {stretch}, by {self.method}: {self.estimate!r}>"

    def to_table(self) -> list[dict[str, Any]]:
        """A row for each path, with the columns of ``--csv``. ``pandas.DataFrame`` takes it."""
        return [{name: row.get(name) for name in COLUMNS} for row in path_records(self.to_json())]

    def to_json(self) -> dict[str, Any]:
        """Plain values, as ``--json`` prints them. JSON has no NaN or infinity: they are None."""
        fields = asdict(without_points(self), dict_factory=_finite)
        estimate, link = fields.pop("estimate"), fields.pop("link")
        if link:
            del link["points"]
            link = None if None in link.values() else link
        lists = {key: list(estimate[key]) for key in ("paths", "warnings")}
        return {
            "format": FORMAT,
            **fields,
            "time_s": self.time_s,
            **estimate,
            **lists,
            "link": link,
        }

    @classmethod
    def from_json(cls, stored: object, source: str = "result") -> Self:
        """The inverse of ``to_json``, but for the link's points. ``source`` is named in errors."""
        version = stored.get("format") if isinstance(stored, Mapping) else None
        if not isinstance(stored, Mapping) or version is None:
            raise InputError(f"{source}: format: missing; give a result as --json prints it")
        check_version(version, FORMAT, source)
        fields = dict(parse(_Stored, stored, source))
        estimate = Estimate(**{key: fields.pop(key) for key in asdict(Estimate())})
        link = fields.pop("link")
        link = link and LinkQuality(**dict(link), points=_NO_POINTS)
        return cls(**fields, estimate=estimate, link=link)


def path_records(result: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """A result's JSON as one flat record for each path, or one record if it has no path."""
    shared = {**result, **(result.get("link") or {})}
    shared["warnings"] = " | ".join(result.get("warnings", ()))
    numbered = [{**path, "path": n} for n, path in enumerate(result.get("paths", ()), start=1)]
    return (shared | path for path in numbered or [{}])


def with_warnings(result: Result, warnings: Sequence[str]) -> Result:
    """With these before its own."""
    estimate = replace(result.estimate, warnings=(*warnings, *result.warnings))
    return replace(result, estimate=estimate)


def doubtful(warnings: Iterable[str]) -> list[str]:
    """Without those that only count what is routine."""
    return [text for text in warnings if ROUTINE not in text]


def without_numbers(text: str) -> str:
    """What messages about one link or UE have in common, if they differ only in their numbers."""
    return re.sub(r"(?<!link )(?<!UE )-?\d[\d.,e+-]*", "#", text)


def without_points(result: Result) -> Result:
    """Without the link's constellation, which is most of a result's size in memory."""
    return replace(result, link=result.link and replace(result.link, points=_NO_POINTS))


def _finite(items: list[tuple[str, Any]]) -> dict[str, Any]:
    return {
        key: None if isinstance(value, float) and not math.isfinite(value) else value
        for key, value in items
    }


class _StoredLink(BaseModel):
    evm_percent: float
    bits: int
    bit_errors: int
    carrier_offset_hz: float


class _Stored(BaseModel):
    """One line of JSON. Unknown keys are passed over, so that a format can gain some."""

    model_config = ConfigDict(allow_inf_nan=False)

    input: str
    method: str
    elapsed_s: float
    carrier_hz: PositiveFloat
    start_s: float
    end_s: float
    emulated: bool | None
    timing: Timing | None
    turntable_deg: float | None
    peak_dbfs: float | None
    clipped: int | None
    paths: tuple[PathEstimate, ...]
    warnings: tuple[str, ...]
    snr_db: float | None
    misfit: float | None
    doppler_alias_hz: float | None
    delay_alias_s: float | None
    link: _StoredLink | None


def read_results(path: Path) -> Iterator[Result]:
    """The results in a file of JSON lines. A last line that a crash cut short is passed over."""
    return (Result.from_json(*line) for line in json_lines(path))
