"""Estimating a campaign's recordings again, into a folder of its own. They are only read."""

import os
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.userfile import parse
from isac.testbed.analysis import pipeline as analysis
from isac.testbed.analysis.corrections import as_calibration
from isac.testbed.campaign.bookkeeping import bookkeeping
from isac.testbed.campaign.cluster import WorkersLostError
from isac.testbed.campaign.folder import CampaignFolder, open_campaign
from isac.testbed.campaign.measuring.operator import AtKeyboard, Operator
from isac.testbed.campaign.outcome import Outcome, reason_for
from isac.testbed.campaign.parallel import run_parallel
from isac.testbed.campaign.plan.fingerprint import fingerprint
from isac.testbed.estimator.methods import Method
from isac.testbed.scheduler import Plan
from isac.testbed.sensing import Observer


def reestimate(
    campaign: StrPath,
    out: StrPath,
    *,
    method: Method | None = None,
    paths: int | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    jobs: int | None = None,
    dask: str | None = None,
    operator: Operator | None = None,
    observers: Sequence[Observer] = (),
) -> CampaignFolder:
    """Estimate every point that has ended, and write results.csv and the report into ``out``.

    The same call resumes, tries failed points again, and adds those measured since.

    Args:
        method: like ``paths`` and ``calibration``, by default as each point was measured.
        force: accept a calibration of another board or carrier.
        jobs: how many processes; all cores by default.
        dask: a scheduler's address. Its workers must see the campaign at the same path.
    """
    source, path = open_campaign(campaign), Path(out)
    if source.manifest.recordings:
        home = os.path.normpath(source.path.resolve() / source.manifest.recordings)
        raise InputError(f"{source.path}: is a re-estimation, with no samples; give {home}")
    parse(Plan, {"method": method or Plan().method, "paths": paths}, "re-estimation")
    job = _Job(method, paths, as_calibration(calibration), force)
    parts = {"campaign": source.manifest.fingerprint, "re-estimation": job.contents()}
    manifest = source.manifest.model_copy(
        update={
            "fingerprint": fingerprint(parts),
            "contents": source.manifest.contents | parts,
            "recordings": Path(os.path.relpath(source.path.resolve(), path.resolve())).as_posix(),
        }
    )
    with bookkeeping(
        path, manifest, operator or AtKeyboard(), observers, retry_failed=True
    ) as keeper:
        measured = filter(None, map(source.outcome, keeper.pending))
        tasks = ((o.point, source.run_folder(o.point).absolute(), o.error) for o in measured)
        try:
            for outcome in run_parallel(job, tasks, jobs=jobs, dask=dask):
                keeper.record(outcome)
        except WorkersLostError as error:
            error.add_note("The points that ended are kept, and the same command resumes")
            raise
    return keeper.folder


@dataclass(frozen=True)
class _Job:
    """What a worker does with a point's number, its folder and its error, if it has one."""

    method: Method | None
    paths: int | None
    calibration: Calibration | None
    force: bool

    def contents(self) -> dict[str, object]:
        return vars(self) | {"calibration": self.calibration and self.calibration.to_json()}

    def __call__(self, task: tuple[int, Path, str | None]) -> Outcome:
        point, folder, earlier_error = task
        began_s = time.monotonic()
        if earlier_error:
            return Outcome.of(point, earlier_error, began_s)
        try:
            *_, result = analysis.estimate(folder, **vars(self))  # a tracked point has many
        except Exception as error:  # one bad recording does not stop the rest
            return Outcome.of(point, reason_for(error, folder, folder.parents[1]), began_s)
        return Outcome.of(point, result, began_s)
