"""A campaign's folder, as docs/campaigns.md describes it.

A point is done when its ``point.json`` exists. That file is written last, and atomically, so
whenever the process dies a point is either whole or still to be measured. The tables and the
report can always be made again from the points' folders.
"""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath, patiently
from isac.drivers.support.userfile import parse
from isac.testbed.campaign.formatting import first_change
from isac.testbed.campaign.outcome import Outcome
from isac.testbed.campaign.plan.fingerprint import fingerprint
from isac.testbed.campaign.plan.grid import Grid
from isac.testbed.campaign.plan.truth_files import TruthFiles
from isac.testbed.formats import run_folder
from isac.testbed.formats.recording import open_recording
from isac.testbed.formats.recording.metadata import META_SUFFIX, STEM
from isac.testbed.formats.tracks import TRACKS, read_tracks
from isac.testbed.formats.versioned import read_json, write_json
from isac.testbed.tracking import Update

# Format 2 added truth files, and tracks in a re-estimation. Format 1 is a subset of it.
FORMAT = 2
MANIFEST = "campaign.json"
RESULTS, POINTS_TABLE, TRACKS_TABLE = "results.csv", "points.csv", "tracks.csv"
REPORT = "report.html"
POINT_PAGE = "point.html"
LOG = "log.txt"
CALIBRATIONS = "calibrations"

_POINTS, _OUTCOME, _LOCK = "points", "point.json", ".lock"
_EARLIER, _TRUTH = "earlier", "truth.csv"
_MADE_AGAIN = {
    _OUTCOME,
    POINT_PAGE,
    TRACKS,
    run_folder.RESULTS,
    run_folder.REPORT,
    run_folder.TRUTH,
}


class Manifest(BaseModel):
    """What the folder holds. Paths are relative to it.

    Attributes:
        recordings: leads from a re-estimation to its campaign.
        truth: is no part of the fingerprint, so that it can be added after the measurement.
    """

    model_config = ConfigDict(frozen=True)

    name: str
    grid: Grid
    fingerprint: dict[str, str]
    contents: dict[str, Any]
    recordings: str | None = None
    truth: TruthFiles | None = None


@dataclass(frozen=True)
class CampaignFolder:
    """A campaign on disk, from ``open_campaign``. It may be read while the campaign runs."""

    path: Path
    manifest: Manifest

    @property
    def grid(self) -> Grid:
        return self.manifest.grid

    def point_folder(self, point: int) -> Path:
        return self.path / _POINTS / f"{point:06d}"

    def run_folder(self, point: int) -> Path:
        """The point's recording, for ``estimate`` and ``load_frames``."""
        home = self.path.resolve() / self.manifest.recordings if self.manifest.recordings else None
        return (home or self.path) / self.point_folder(point).relative_to(self.path)

    def recorded(self, outcome: Outcome) -> bool:
        """Whether the point has samples to use. One that failed in a user's code has them too."""
        try:
            run = self.run_folder(outcome.point)
            return not outcome.error or open_recording(run).ended == "complete"
        except (InputError, OSError):
            return False

    def has_tracks(self, point: int) -> bool:
        return (self.point_folder(point) / TRACKS).is_file()

    def updates(self, point: int) -> Iterator[Update]:
        """The tracker's updates at this point. There are none if it did not follow people."""
        return (
            read_tracks(self.point_folder(point) / TRACKS) if self.has_tracks(point) else iter(())
        )

    def truth_file(self, point: int) -> Path | None:
        """The point's own ``truth.csv``, or else the plan's file for it, which may be missing."""
        if (own := self.run_folder(point) / _TRUTH).is_file():
            return own
        if truth := self.manifest.truth:
            return Path(os.path.normpath(self.path.resolve() / truth.name_for(self.grid, point)))
        return None

    def outcome(self, point: int) -> Outcome | None:
        """How the point ended, or None if it has not ended yet."""
        path = self.point_folder(point) / _OUTCOME
        if not path.exists():
            return None
        stored = read_json(path, FORMAT, "restore it, or delete it and the point is done again")
        return parse(Outcome, stored, f"{path}: is damaged")

    def outcomes(self) -> Iterator[Outcome]:
        """The outcomes of all points that have ended, in order."""
        return filter(None, map(self.outcome, self.grid.points))

    def failures(self) -> list[Outcome]:
        return [outcome for outcome in self.outcomes() if outcome.status == "failed"]

    def pending(self, failed_too: bool) -> list[int]:
        done = {o.point for o in self.outcomes() if not (failed_too and o.status == "failed")}
        return [point for point in self.grid.points if point not in done]

    def commit(self, outcome: Outcome) -> None:
        folder = self.point_folder(outcome.point)
        folder.mkdir(parents=True, exist_ok=True)
        write_json(folder / _OUTCOME, FORMAT, outcome.model_dump(mode="json"))

    def set_aside(self, point: int) -> Path | None:
        """Clear the point's folder for a new attempt. Returns where its content went, if kept.

        Samples of real devices and a user's own files are kept, since they cannot be made again.
        """
        folder = self.point_folder(point)
        if not folder.exists():
            return None
        if all(_can_be_made_again(item) for item in folder.iterdir()):
            # The outcome goes first, so that it never outlives its samples.
            patiently(lambda: (folder / _OUTCOME).unlink(missing_ok=True))
            patiently(lambda: shutil.rmtree(folder))
            return None
        names = (self.path / _EARLIER / f"{folder.name}-{attempt}" for attempt in count(1))
        kept = next(name for name in names if not name.exists())
        kept.parent.mkdir(exist_ok=True)
        patiently(lambda: folder.rename(kept))
        return kept


def _can_be_made_again(item: Path) -> bool:
    """Only the in-process emulator stores its scene, and its seed gives the same samples again."""
    if item.name.startswith(f"{STEM}."):
        emulated = item.with_name(run_folder.TRUTH).exists()
        return emulated or item.suffix == META_SUFFIX or not item.stat().st_size
    return item.name in _MADE_AGAIN or item.suffix == ".part"


def open_campaign(path: StrPath) -> CampaignFolder:
    """Open the folder of a campaign, or of a re-estimation, to read it."""
    folder = Path(path)
    if not (folder / MANIFEST).is_file():
        raise InputError(f"{folder}: has no {MANIFEST}; give a folder that isac campaign wrote")
    stored = read_json(folder / MANIFEST, FORMAT, "restore it")
    return CampaignFolder(folder, parse(Manifest, stored, f"{folder / MANIFEST}: is damaged"))


def existing(path: Path, manifest: Manifest) -> CampaignFolder | None:
    """The folder, if it holds this campaign; None if it is free. Anything else is refused."""
    if not (path / MANIFEST).is_file():
        ours = (_LOCK, f".{MANIFEST}.")
        if path.exists() and not (
            path.is_dir() and all(item.name.startswith(ours) for item in path.iterdir())
        ):
            raise InputError(f"{path}: already exists and is not a campaign; name a new folder")
        return None
    folder = open_campaign(path)
    then, now = _migrated_fingerprint(folder), manifest.fingerprint
    if then != now:
        parts = [part for part in now if then.get(part, now[part]) != now[part]]
        why = f"its {' and '.join(parts)} changed" if parts else "another command wrote it"
        before, after = (m.model_dump(mode="json")["contents"] for m in (folder.manifest, manifest))
        if parts and (change := first_change(before.get(parts[0]), after.get(parts[0]))):
            why += f": {change}"
        raise InputError(
            f"{path}: was made by a different plan ({why}); name a new folder, or restore the "
            f"values that {MANIFEST} lists"
        )
    return folder


def _migrated_fingerprint(folder: CampaignFolder) -> dict[str, str]:
    """A calibration record of an older format counts as what it becomes when it is read."""
    stored, contents = folder.manifest.fingerprint, folder.manifest.contents

    def migrated(record: Any) -> Any:
        return record and Calibration.from_json(record, str(folder.path / MANIFEST)).to_json()

    if again := contents.get("re-estimation"):
        return stored | fingerprint(
            {"re-estimation": again | {"calibration": migrated(again["calibration"])}}
        )
    return stored | fingerprint({"calibration": list(map(migrated, contents["calibration"]))})


@contextmanager
def claimed(path: Path, manifest: Manifest) -> Iterator[CampaignFolder]:
    """Create or reopen the folder, as its only writer. The lock dies with this process."""
    existing(path, manifest)  # before the lock file is put into what may be someone else's folder
    path.mkdir(parents=True, exist_ok=True)
    lock = FileLock(path / _LOCK)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"{path}: another isac run is writing here; wait for that run, or stop it"
        ) from None
    try:
        folder = existing(path, manifest)
        for draft in (*path.glob(".*.part"), *path.glob(f"{CALIBRATIONS}/.*.part")):
            with suppress(PermissionError):
                draft.unlink()
        kept = folder.manifest.model_copy(update={"truth": manifest.truth}) if folder else manifest
        if folder is None or kept != folder.manifest:
            write_json(path / MANIFEST, FORMAT, kept.model_dump(mode="json"))
        yield CampaignFolder(path, kept)
    finally:
        lock.release()
