"""From a recording, a frames file or a site file to tracks."""

from collections.abc import Iterator, Sequence

from isac.calibration import Calibration
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed.analysis.algorithms import as_recorded, named
from isac.testbed.analysis.inputs import Inputs, Source, open_inputs
from isac.testbed.analysis.trackers import Follower
from isac.testbed.estimator import FramesError
from isac.testbed.formats.bench_tables import SignalSource
from isac.testbed.formats.tracker_names import (
    DEFAULT_TRACKER,
    MOST_PEOPLE,
    SMOOTH_TRACKER,
    check_tracker,
)
from isac.testbed.tracking import Site, Update
from isac.testbed.tracking.site import Area


def track(
    source: Source,
    *,
    site: Site | None = None,
    source_m: float | None = None,
    source_deg: float | None = None,
    area_m: Area | None = None,
    ignore_m: Sequence[Area] | None = None,
    tracker: Code | None = None,
    smooth: bool = False,
    people: int | None = None,
    calibration: Calibration | StrPath | None = None,
    force: bool = False,
    bench: SignalSource | None = None,
    ue: int | None = None,
) -> Iterator[Update]:
    """Follow the people in a run folder, a recording, a frames file, a site file or ``Frames``.

    There are ten or more updates for each second, where the bench's cycles allow. What is not
    given is as the run or the site file states it.

    Args:
        site: the room and its links. With several, ``source`` is a list with an input for each.
        source_m: the source's distance. Tracks have no positions unless this or a site gives it.
        source_deg: the source's direction from broadside; by default that of the line of sight.
        area_m: the walls: the least and greatest x, then y.
        ignore_m: rectangles of the same form, in which nobody is reported.
        tracker: the name of one of ours, or your own as ``module:function`` or as a function.
        smooth: use later frames too. Otherwise no update uses a frame after its ``time_s``.
        people: how many there are, for a baseline that must be told.
        calibration: to use in place of the one stored in the recording.
        force: accept a calibration of another board or carrier.
        bench: for another program's capture, the bench that gives its radio and its waveform.
        ue: use only this UE, counted from 1. By default, each UE that the run places is a link.
    """
    inputs = open_inputs(
        source,
        site=site,
        source_m=source_m,
        source_deg=source_deg,
        area_m=area_m,
        ignore_m=ignore_m,
        calibration=calibration,
        force=force,
        bench=bench,
        ue=ue,
    )
    yield from follow(inputs, choose_tracker(inputs, tracker, smooth), people)


def choose_tracker(inputs: Inputs, tracker: Code | None, smooth: bool) -> Code:
    """The one that is asked for, or else the run's own."""
    if tracker is None and inputs.recorded and not smooth:
        return as_recorded(inputs.recorded.tracker, inputs.name, "tracker")
    if not smooth:
        return tracker or DEFAULT_TRACKER
    name = named(tracker or DEFAULT_TRACKER, check_tracker, "tracker")
    if name not in (DEFAULT_TRACKER, SMOOTH_TRACKER):
        raise InputError(
            f"smooth: is an option of our tracker, and not of {name}; leave it out, or name "
            f"the tracker {SMOOTH_TRACKER}"
        )
    return SMOOTH_TRACKER


def follow(inputs: Inputs, tracker: Code, people: int | None = None) -> Iterator[Update]:
    """One tracker's updates over the whole of the inputs."""
    if people is not None and not 1 <= people <= MOST_PEOPLE:
        raise InputError(f"people: {people} is out of range; give from 1 to {MOST_PEOPLE}")
    update = None
    try:
        follower = Follower(
            tracker, inputs.site, people or (inputs.recorded.people if inputs.recorded else None)
        )
        for update in follower.feed(inputs.pieces()):
            yield update
        yield from (last := follower.finish())
    except FramesError as error:
        raise InputError(f"{inputs.name}: {error}") from None
    if update is None and not last:
        raise InputError(
            f"{inputs.name}: has too few frames to show motion, so the tracker {follower.name} "
            "gave no update; record for longer"
        )
