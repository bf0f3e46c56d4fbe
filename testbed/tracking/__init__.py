"""Offline tracking: frames in, people out. It needs NumPy, SciPy and the front end only."""

from isac.testbed.tracking.result import Track, Update
from isac.testbed.tracking.site import Link, Site
from isac.testbed.tracking.tracker import Tracker

__all__ = ["Link", "Site", "Track", "Tracker", "Update"]
