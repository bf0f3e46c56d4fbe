"""Campaigns: many measurements from one plan, written point by point so that they resume."""

from isac.testbed.campaign.dry_run import forecast
from isac.testbed.campaign.folder import CampaignFolder, open_campaign
from isac.testbed.campaign.outcome import Outcome
from isac.testbed.campaign.reestimation import reestimate
from isac.testbed.campaign.run import run_campaign

__all__ = [
    "CampaignFolder",
    "Outcome",
    "forecast",
    "open_campaign",
    "reestimate",
    "run_campaign",
]
