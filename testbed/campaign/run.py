"""A campaign from start to end."""

from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed.campaign.disk import require_room
from isac.testbed.campaign.dry_run import Forecast, forecast
from isac.testbed.campaign.folder import CampaignFolder, Manifest
from isac.testbed.campaign.measuring.operator import AtKeyboard, Operator
from isac.testbed.campaign.measuring.point import Measurer
from isac.testbed.campaign.measuring.station import Station
from isac.testbed.campaign.plan.fingerprint import contents, fingerprint
from isac.testbed.campaign.plan.loading import load_campaign
from isac.testbed.campaign.plan.points import Campaign
from isac.testbed.campaign.watching import PeopleRelay
from isac.testbed.sensing import Observer


def run_campaign(
    plan: Campaign | StrPath,
    out: StrPath,
    *,
    method: Code | None = None,
    tracker: Code | None = None,
    retry_failed: bool = False,
    force: bool = False,
    full_reports: bool = False,
    operator: Operator | None = None,
    observers: Sequence[Observer] = (),
    checked: Forecast | None = None,
) -> CampaignFolder:
    """Check every point, measure those that ``out`` lacks, and write the tables and the report.

    A point that keeps failing is recorded, not raised: see ``CampaignFolder.failures``.

    Args:
        method: like ``tracker``, a name or your own function, in place of the plan's.
        retry_failed: also measure the points that an earlier run recorded as failed.
        force: accept a calibration of another board or carrier.
        full_reports: draw every point's figures, and not only those of a few doubtful ones.
        operator: by default, one who is told nothing and is asked in the terminal.
        checked: the plan's ``forecast``, if the caller has made it already.
    """
    from isac.testbed.campaign.bookkeeping import bookkeeping  # a dry run needs no Matplotlib

    code = {"sensing.method": method, "tracking.tracker": tracker}
    campaign = load_campaign(plan, {key: given for key, given in code.items() if given})
    point_bytes = (checked or forecast(campaign, force=force)).largest_point_bytes
    path, operator = Path(out), operator or AtKeyboard()
    manifest = manifest_of(campaign, path)
    with (
        bookkeeping(path, manifest, operator, observers, retry_failed, full_reports) as keeper,
        threadpool_limits(1),  # sums then come out the same whatever the number of cores
        Station(keeper.tell) as station,
    ):
        for warning in campaign.warnings:  # whoever made the forecast has seen them
            (keeper.log if checked else keeper.tell)(f"Warning: {warning}")
        measurer = Measurer(campaign, keeper, station, force, [PeopleRelay(observers)])
        for point in keeper.pending:
            require_room(path, point_bytes)
            outcome, result = measurer.measure(point)
            keeper.record(outcome)
            if result:
                for observer in observers:
                    observer.result(result)
    return keeper.folder


def manifest_of(campaign: Campaign, out: Path) -> Manifest:
    parts, truth = contents(campaign), campaign.plan.truth
    return Manifest(
        name=campaign.name,
        grid=campaign.grid,
        fingerprint=fingerprint(parts),
        contents=parts,
        truth=truth and truth.moved(Path(campaign.source).parent, out),
    )
