"""Estimating a campaign's recordings again, into a folder of its own. They are only read."""

import json
import os
import sys
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

from isac.calibration import Calibration
from isac.drivers.support import usercode
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath, replacing
from isac.drivers.support.usercode import Code
from isac.drivers.support.userfile import parse
from isac.testbed.analysis import pipeline as analysis
from isac.testbed.analysis.algorithms import named
from isac.testbed.analysis.corrections import as_calibration
from isac.testbed.analysis.tracks import track
from isac.testbed.campaign.cluster import WorkersLostError
from isac.testbed.campaign.disk import is_full
from isac.testbed.campaign.folder import CampaignFolder, Manifest, open_campaign
from isac.testbed.campaign.formatting import relative
from isac.testbed.campaign.measuring.operator import AtKeyboard, Operator
from isac.testbed.campaign.outcome import Outcome, reason_for
from isac.testbed.campaign.parallel import run_parallel
from isac.testbed.campaign.plan.fingerprint import fingerprint
from isac.testbed.campaign.plan.user_code import digests, look_in
from isac.testbed.estimator.methods import check_method
from isac.testbed.formats import tracks
from isac.testbed.formats.recording import Recording, open_recording
from isac.testbed.formats.results import with_warnings
from isac.testbed.formats.tracker_names import check_tracker
from isac.testbed.scheduler import Plan
from isac.testbed.sensing import Observer
from isac.testbed.tracking.site import Area

# How a warning begins that a point has, but its recording has not.
_STALE_CALIBRATION = "kept the calibration"


def reestimate(
    campaign: StrPath,
    out: StrPath,
    *,
    method: Code | None = None,
    paths: int | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    tracker: Code | None = None,
    people: int | None = None,
    source_m: float | None = None,
    area_m: Area | None = None,
    full_reports: bool = False,
    jobs: int | None = None,
    dask: str | None = None,
    operator: Operator | None = None,
    observers: Sequence[Observer] = (),
) -> CampaignFolder:
    """Estimate and track every point that has ended, and write the tables and report into ``out``.

    The same call resumes, tries failed points again, and adds those measured since.

    Args:
        method: a name, or your own function. Like ``paths`` and ``calibration``, it is by default
            as each point was measured.
        force: accept a calibration of another board or carrier.
        tracker: like ``people``, ``source_m`` and ``area_m``, as for ``track``. With any of them,
            points that were measured without ``[tracking]`` are tracked too.
        full_reports: draw every point's figures, and not only those of a few doubtful ones.
        jobs: how many processes; all cores by default.
        dask: a scheduler's address. Its workers must see the campaign at the same path.
    """
    from isac.testbed.campaign.bookkeeping import bookkeeping  # workers need no Matplotlib

    source, path = open_campaign(campaign), Path(out)
    if source.manifest.recordings:
        home = os.path.normpath(source.path.resolve() / source.manifest.recordings)
        raise InputError(f"{source.path}: is a re-estimation, with no samples; give {home}")
    method = method and named(method, check_method, "method")
    tracker = tracker and named(tracker, check_tracker, "tracker")
    parse(Plan, {"paths": paths}, "re-estimation")
    code = digests([method, tracker])
    if any(map(usercode.is_local, code)):  # no other process has a notebook's function
        jobs, dask = 1, None
    tracking = {"tracker": tracker, "people": people, "source_m": source_m, "area_m": area_m}
    tracking = {key: value for key, value in tracking.items() if value is not None}
    search = tuple(sys.path) if code else ()
    job = _Job(method, paths, as_calibration(calibration), force, tracking, search)
    manifest = _manifest(source, path, job, code)
    operator = operator or AtKeyboard()
    with bookkeeping(path, manifest, operator, observers, True, full_reports) as keeper:
        measured = filter(None, map(source.outcome, keeper.pending))
        tasks = (_Task.of(outcome, source, keeper.folder) for outcome in measured)
        try:
            for outcome in run_parallel(job, tasks, jobs=jobs, dask=dask):
                keeper.record(outcome)
        except WorkersLostError as error:
            error.add_note("The points that ended are kept, and the same command resumes")
            raise
    return keeper.folder


@dataclass(frozen=True)
class _Task:
    """How a point was measured, its run folder if it has samples, and the folder for its tracks."""

    measured: Outcome
    run: Path | None
    out: Path

    @classmethod
    def of(cls, measured: Outcome, source: CampaignFolder, target: CampaignFolder) -> Self:
        run = source.run_folder(measured.point).absolute() if source.recorded(measured) else None
        return cls(measured, run, target.point_folder(measured.point).absolute())


@dataclass(frozen=True)
class _Job:
    """What a worker does with each task. It looks for the user's modules in ``search``."""

    method: str | None
    paths: int | None
    calibration: Calibration | None
    force: bool
    tracking: dict[str, Any]
    search: tuple[str, ...]

    def contents(self) -> dict[str, object]:
        record = self.calibration and self.calibration.to_json()
        kept = {"method": self.method, "paths": self.paths, "calibration": record}
        return kept | {"force": self.force} | self.tracking

    def __call__(self, task: _Task) -> Outcome:
        look_in(self.search)
        measured, began_s = task.measured, time.monotonic()
        if task.run is None:
            return Outcome.of(measured.point, str(measured.error), began_s)
        try:
            recording = open_recording(task.run)
            *_, result = analysis.analyse(
                _last_cycle(recording) if recording.header.tracking else recording,
                *(str(task.run), self.method, self.paths),
                calibration=self.calibration,
                force=self.force,
            )
            if self.tracking or recording.header.tracking:
                self._track(task.run, task.out)
        except Exception as error:  # one bad recording does not stop the rest
            if is_full(error):
                raise
            reason = reason_for(error, task.run, task.run.parents[1])
            return Outcome.of(measured.point, reason, began_s)
        earlier = () if self.calibration else (measured.result or {}).get("warnings", ())
        stale = [text for text in earlier if text.startswith(_STALE_CALIBRATION)]
        return Outcome.of(measured.point, with_warnings(result, stale), began_s)

    def _track(self, run: Path, out: Path) -> None:
        updates = track(run, calibration=self.calibration, force=self.force, **self.tracking)
        out.mkdir(parents=True, exist_ok=True)
        with replacing(out / tracks.TRACKS) as file:
            file.writelines(f"{json.dumps(tracks.to_json(each))}\n".encode() for each in updates)


def _last_cycle(recording: Recording) -> Recording:
    """With the search before it. A point's result is its last cycle's, so the rest are skipped."""
    kept = []
    for stage in reversed(recording.stages):
        if stage.record.kind == "search" or stage.record.cycle == recording.stages[-1].record.cycle:
            kept.append(stage)
        if stage.record.kind == "search":
            break
    return replace(recording, stages=kept[::-1])


def _manifest(source: CampaignFolder, out: Path, job: _Job, code: dict[str, str]) -> Manifest:
    measured = source.manifest
    parts: dict[str, Any] = {"campaign": measured.fingerprint, "re-estimation": job.contents()}
    parts |= {"code": code} if code else {}
    return measured.model_copy(
        update={
            "fingerprint": fingerprint(parts),
            "contents": measured.contents | parts,
            "recordings": relative(source.path.resolve(), out),
            "truth": measured.truth and measured.truth.moved(source.path, out),
        }
    )
