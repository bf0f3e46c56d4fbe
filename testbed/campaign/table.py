"""A campaign's CSV tables. Two runs of one seeded plan give the same, but for times in UTC."""

import csv
import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from isac.drivers.support.storage import (
    GrowingFile,
    HeldOpenError,
    keep_copy,
    replacing,
)
from isac.testbed.campaign.assessment import Assessment
from isac.testbed.campaign.folder import POINTS_TABLE, RESULTS, TRACKS_TABLE, CampaignFolder
from isac.testbed.formats import tracks
from isac.testbed.formats.csv_table import csv_lines
from isac.testbed.formats.results_csv import LINK_COLUMNS, PATH_COLUMNS, RATE_COLUMNS, path_records

Record: TypeAlias = Mapping[str, Any]

_BEFORE = ("point", "repeat")
# What was measured is renamed where it would share a name with what was asked for.
_RENAMED = {"measured_snr_db": "snr_db", "measured_turntable_deg": "turntable_deg"}
_ERRORS = {"aoa_error_deg": 1.0, "doppler_error_hz": 1.0, "delay_error_s": 1e-9}
_SCORES = (
    *("followed", "clean_updates", "median_error_m", "rmse_m"),
    *("within_2_std", "id_switches", "gospa_m"),
)
_LONGEST_HEADING_BYTES = 1 << 16


@dataclass(frozen=True)
class Kind:
    """A table. New ``columns`` go last, so that a script that counts them keeps working."""

    name: str
    columns: Sequence[str]
    records: Callable[[CampaignFolder, Assessment], Iterable[Record]]


def _paths(folder: CampaignFolder, point: Assessment) -> Iterator[Record]:
    outcome = folder.outcome(point.point)
    assert outcome is not None
    own = {
        "status": outcome.status,
        "standing": point.standing,
        "seed": folder.grid.seed_of(outcome.point),
        "error": None if outcome.result else point.reason,
    }
    every = point.errors.tolist() or [[math.nan] * len(_ERRORS)]
    for record, errors in zip(path_records(outcome.result or {}), every, strict=True):
        renamed = {name: record.get(key) for name, key in _RENAMED.items()}
        scaled = zip(_ERRORS.items(), errors, strict=True)
        known = {name: error * unit for (name, unit), error in scaled if math.isfinite(error)}
        yield record | renamed | own | known


def _points(folder: CampaignFolder, point: Assessment) -> Iterator[Record]:
    record: dict[str, Any] = {"standing": point.standing, "reason": point.reason}
    record |= {"paths_found": point.paths, "paths_missed": point.missed}
    record["measured_snr_db"] = point.snr_db
    if people := point.people:
        record |= {"tracks": people.tracks, "most_at_once": people.most_at_once}
    yield record | (point.score.figures() if point.score else {})


def _tracks(folder: CampaignFolder, point: Assessment) -> Iterator[Record]:
    for update in folder.updates(point.point) if point.people else ():
        yield from tracks.records(update)


PATHS = Kind(
    RESULTS,
    (
        *("status", "path", *PATH_COLUMNS, "method", *_RENAMED, "misfit", "peak_dbfs", "clipped"),
        *("emulated", *LINK_COLUMNS, "seed", "warnings", "error", *RATE_COLUMNS),
        *(*_ERRORS, "standing"),
    ),
    _paths,
)
POINTS = Kind(
    POINTS_TABLE,
    (
        *("standing", "paths_found", "paths_missed", "measured_snr_db", "tracks", "most_at_once"),
        *(*_SCORES, "reason"),
    ),
    _points,
)
TRACKS = Kind(TRACKS_TABLE, [c for c in tracks.CSV_COLUMNS if c != "input"], _tracks)


class Table:
    """Made anew from the points that have ended, and then extended for those who watch it.

    Excel locks a file that it shows. That must not end the night, so ``tell`` hears what is stale.
    """

    def __init__(
        self,
        kind: Kind,
        folder: CampaignFolder,
        points: Collection[Assessment],
        tell: Callable[[str], None],
    ) -> None:
        self._kind, self._folder = kind, folder
        path, own = folder.path / kind.name, (*_BEFORE, *kind.columns)
        swept = [axis.key if axis.name in own else axis.name for axis in folder.grid.axes]
        heading, unwritten = csv_lines([[*_BEFORE, *swept, *kind.columns]]), None
        if _has_other_columns(path, heading):
            kept = keep_copy(path, "edited")
            tell(f"{path.name} had columns of your own, so it is kept as {kept.name}")
        try:
            with replacing(path) as file:
                file.write(heading)
                file.writelines(map(self._lines, points))
        except HeldOpenError as error:
            tell(str(error))
            unwritten = b"".join([heading, *map(self._lines, points)])
        self._file = GrowingFile(path, unwritten, tell)

    def append(self, point: Assessment) -> None:
        self._file.append(self._lines(point))

    def _lines(self, point: Assessment) -> bytes:
        grid, number = self._folder.grid, point.point
        before = (number, grid.repeat(number), *grid.values(number).values())
        records = self._kind.records(self._folder, point)
        return csv_lines([*before, *map(record.get, self._kind.columns)] for record in records)


def _has_other_columns(path: Path, heading: bytes) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        lines = (file.readline(_LONGEST_HEADING_BYTES), heading)
    found, ours = (next(csv.reader(_text(line).splitlines()), []) for line in lines)
    return not set(found) <= set(ours)


def _text(line: bytes) -> str:
    return line.decode("utf-8-sig", "replace").replace("\n", " ").strip()
