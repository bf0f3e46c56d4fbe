"""A campaign from start to end."""

from collections.abc import Sequence
from pathlib import Path

from threadpoolctl import threadpool_limits

from isac.drivers.support.storage import StrPath
from isac.testbed.campaign.bookkeeping import Bookkeeper, bookkeeping
from isac.testbed.campaign.disk import is_full, require_room
from isac.testbed.campaign.dry_run import Forecast, forecast
from isac.testbed.campaign.folder import CampaignFolder, Manifest
from isac.testbed.campaign.measuring.operator import AtKeyboard, Operator
from isac.testbed.campaign.measuring.point import Measurer
from isac.testbed.campaign.measuring.station import Station
from isac.testbed.campaign.plan.fingerprint import contents, fingerprint
from isac.testbed.campaign.plan.loading import load_campaign
from isac.testbed.campaign.plan.points import Campaign
from isac.testbed.sensing import Observer


def run_campaign(
    plan: Campaign | StrPath,
    out: StrPath,
    *,
    retry_failed: bool = False,
    force: bool = False,
    operator: Operator | None = None,
    observers: Sequence[Observer] = (),
    checked: Forecast | None = None,
) -> CampaignFolder:
    """Check every point, measure those that ``out`` lacks, and write results.csv and the report.

    A point that keeps failing is recorded, not raised: see ``CampaignFolder.failures``.

    Args:
        retry_failed: also measure the points that an earlier run recorded as failed.
        force: accept a calibration of another board or carrier.
        operator: by default, one who is told nothing and is asked in the terminal.
        checked: the plan's ``forecast``, if the caller has made it already.
    """
    campaign = load_campaign(plan)
    point_bytes = (checked or forecast(campaign, force=force)).largest_point_bytes
    manifest, operator = manifest_of(campaign), operator or AtKeyboard()
    with (
        bookkeeping(Path(out), manifest, operator, observers, retry_failed) as keeper,
        threadpool_limits(1),  # sums then come out the same whatever the number of cores
        Station(keeper.tell) as station,
    ):
        for warning in campaign.warnings:  # whoever made the forecast has seen them
            (keeper.log if checked else keeper.tell)(f"Warning: {warning}")
        measurer = Measurer(campaign, keeper.folder, station, keeper, force)
        for point in keeper.pending:
            require_room(keeper.folder.path, point_bytes)
            _measure(measurer, keeper, point)
    return keeper.folder


def manifest_of(campaign: Campaign) -> Manifest:
    parts = contents(campaign)
    return Manifest(
        name=campaign.name, grid=campaign.grid, fingerprint=fingerprint(parts), contents=parts
    )


def _measure(measurer: Measurer, keeper: Bookkeeper, point: int) -> None:
    try:
        outcome, result = measurer.measure(point)
    except OSError as error:
        if is_full(error):
            keeper.folder.discard(point)
        raise
    keeper.record(outcome)
    if result:
        for observer in keeper.observers:
            observer.result(result)
