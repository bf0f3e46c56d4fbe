"""The trackers that a command or a bench file may name. Each is imported when it is first used."""

from dataclasses import dataclass

MOST_PEOPLE = 20


@dataclass(frozen=True)
class TrackerSpec:
    """
    Attributes:
        function: where it lives, as ``module:name``.
        smooth: it is made with ``smooth=True``.
        counted: it is told how many people there are.
    """

    function: str
    smooth: bool = False
    counted: bool = False


DEFAULT_TRACKER, SMOOTH_TRACKER = "isac", "isac-smooth"
TRACKERS = {
    DEFAULT_TRACKER: TrackerSpec("isac.testbed.tracking:Tracker"),
    SMOOTH_TRACKER: TrackerSpec("isac.testbed.tracking:Tracker", smooth=True),
    "widar2": TrackerSpec("isac.testbed.baselines.trackers:Widar2", counted=True),
    "jump": TrackerSpec("isac.testbed.baselines.trackers:Jump", counted=True),
    "indotrack": TrackerSpec("isac.testbed.baselines.trackers:IndoTrack", counted=True),
    "farsense": TrackerSpec("isac.testbed.baselines.trackers:FarSense", counted=True),
}


def check_tracker(name: str) -> str:
    """The name as it is stored: that of one of our trackers, or a user's ``module:function``."""
    name = name.strip()
    if ":" not in name and (name := name.lower()) not in TRACKERS:
        raise ValueError(
            f"there is no tracker {name!r}; choose from {', '.join(TRACKERS)}, "
            "or give MODULE:FUNCTION"
        )
    return name
