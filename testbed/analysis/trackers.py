"""Making a tracker from its name or its function, and feeding it.

A tracker is a class that is made from the site and fed with frames, as ours is. A user may write a
plain function in its place, which is called for each block of frames.
"""

import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any

from threadpoolctl import ThreadpoolController

from isac.drivers.support import usercode
from isac.drivers.support.usercode import Code, UserCodeError
from isac.testbed.analysis.algorithms import checked, named
from isac.testbed.analysis.streams import Piece, cut, span_s
from isac.testbed.analysis.windows import join
from isac.testbed.estimator import Frames, FramesError
from isac.testbed.formats.tracker_names import TRACKERS, TrackerSpec, check_tracker
from isac.testbed.nr.events import Events
from isac.testbed.tracking import Link, Site, Update
from isac.testbed.tracking.result import LinkPlan

BLOCK_S = 0.1


class Follower:
    """Runs one tracker, and adds to its updates what only the input knows: faults and UTC.

    Args:
        people: how many there are, for a tracker that must be told.
    """

    def __init__(self, tracker: Code, site: Site, people: int | None = None) -> None:
        self.name, self._site = named(tracker, check_tracker, "tracker"), site
        spec = TRACKERS.get(self.name, TrackerSpec(self.name))
        make = usercode.load(spec.function)
        if usercode.is_user_code(self.name):
            self._tracker = _UsersTracker(self.name, make, site)
        else:
            options = {"smooth": True} if spec.smooth else {}
            self._tracker = make(site, **({"people": people} if spec.counted else options))
        self._pools = ThreadpoolController()
        self._epoch: datetime | None = None
        self._latest: dict[int, tuple[str, ...]] = {}
        self._untold: dict[str, None] = {}
        self._events = defaultdict[int, Events](Events)

    def feed(self, pieces: Iterable[Piece]) -> Iterator[Update]:
        for piece in pieces:
            self._latest[piece.link] = piece.warnings
            self._untold |= dict.fromkeys(piece.warnings)
            self._events[piece.link] += piece.events
            self._epoch = piece.epoch or self._epoch
            yield from self._run(self._tracker.feed, piece.frames, piece.link)

    def finish(self) -> list[Update]:
        """The input has ended."""
        return self._run(self._tracker.finish)

    def _run(self, step: Callable[..., list[Update]], *arguments: object) -> list[Update]:
        with self._pools.limit(limits=1):  # the matrices are small, and more threads slow them down
            updates = step(*arguments)
        if not updates:
            return []
        lasting = (text for texts in self._latest.values() for text in texts)
        faults, self._untold = [*self._untold | dict.fromkeys(lasting)], {}
        for link, events in sorted(self._events.items()):
            name = f"link {link + 1}: " * (len(self._site.links) > 1)
            faults += [name + text for text in events.sentences()]
        self._events.clear()
        return [self._completed(update, faults) for update in updates]

    def _completed(self, update: Update, faults: Iterable[str]) -> Update:
        """A tracker need not repeat the site, though reports draw it."""
        site = self._site
        return replace(
            update,
            warnings=(*faults, *update.warnings),
            area_m=update.area_m or site.area_m,
            ignore_m=update.ignore_m or site.ignore_m,
            links=update.links or tuple(_plan(each, update.los_aoa_deg) for each in site.links),
            utc=self._epoch and self._epoch + timedelta(0, update.time_s),
        )


def _plan(link: Link, los_deg: float | None) -> LinkPlan:
    (x_m, y_m, _), source = link.array_at_m, link.source_at_m and link.source_at_m[:2]
    angle_deg = los_deg if link.source_deg is None else link.source_deg
    if link.source_m and angle_deg is not None:
        angle = math.radians(link.facing_deg + angle_deg)
        source = x_m + link.source_m * math.sin(angle), y_m + link.source_m * math.cos(angle)
    return LinkPlan((x_m, y_m), link.facing_deg, source)


class _UsersTracker:
    """A user's class or function, guarded. Only ``feed`` is required of a class."""

    def __init__(self, name: str, make: Callable[..., Any], site: Site) -> None:
        self._name = name
        with usercode.guarded(name):
            is_class = isinstance(getattr(make, "func", make), type)  # perhaps with its arguments
            self._inner = make(site) if is_class else _InBlocks(make, site)
        if not hasattr(self._inner, "feed"):
            raise UserCodeError(f"{name} is a class with no feed(frames, link); add that method")

    def feed(self, frames: Frames, link: int) -> list[Update]:
        return self._call("feed", frames, link)

    def finish(self) -> list[Update]:
        return self._call("finish")

    def _call(self, method: str, *arguments: object) -> list[Update]:
        if not hasattr(self._inner, method):
            return []
        with usercode.guarded(self._name, FramesError):
            found = getattr(self._inner, method)(*arguments)
            updates = list(found) if isinstance(found, Iterable) else [found] if found else []
        return [checked(update, Update, self._name) for update in updates]


class _InBlocks:
    """Calls ``function(frames, site, link, memory)`` for each ``BLOCK_S`` of each link.

    It returns the tracks at the block's end, or None for no update.
    """

    def __init__(self, function: Callable[..., Any], site: Site) -> None:
        self._function, self._site = function, site
        self._memory: dict[Any, Any] = {}
        self._origin_s: float | None = None
        self._open: dict[int, tuple[int, list[Frames]]] = {}

    def feed(self, frames: Frames, link: int) -> Iterator[Update]:
        if self._origin_s is None:
            self._origin_s = span_s(frames)[0] - 1e-6  # so that rounding moves no frame
        for number, part in cut(frames, BLOCK_S, self._origin_s):
            if link in self._open and self._open[link][0] != number:
                yield from self._update(join(self._open.pop(link)[1], every_sweep=True), link)
            self._open.setdefault(link, (number, []))[1].append(part)

    def finish(self) -> Iterator[Update]:
        """A last block that is cut short is left out, so that the function never gets a stub."""
        for link, (_, parts) in self._open.items():
            first_s, last_s = span_s(block := join(parts, every_sweep=True))
            if last_s - first_s > 0.9 * BLOCK_S:
                yield from self._update(block, link)

    def _update(self, block: Frames, link: int) -> Iterator[Update]:
        began_s = time.perf_counter()
        tracks = self._function(block, self._site, link, self._memory)
        if tracks is not None:
            people = tuple(tracks) if isinstance(tracks, Iterable) else (tracks,)
            yield Update(span_s(block)[1], time.perf_counter() - began_s, tracks=people)
