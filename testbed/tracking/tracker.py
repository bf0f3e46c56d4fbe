"""The tracker: the cutter, each link's front end and views, and the crowd, put together."""

import time
from collections.abc import Iterable
from dataclasses import replace

from isac.testbed.dsp.frames import Frames
from isac.testbed.frontend import Block, Cutter
from isac.testbed.tracking.crowd import Crowd
from isac.testbed.tracking.links import LinkState
from isac.testbed.tracking.reporting import Step, Viewpoint, sightings, spectrum_span_m_s
from isac.testbed.tracking.result import Update
from isac.testbed.tracking.site import Site
from isac.testbed.tracking.smoothing import Smoother
from isac.testbed.tracking.target import Target
from isac.testbed.tracking.view import View

_NO_GEOMETRY = "no angles or positions: the beams are fixed or their geometry is unknown"
_NO_DISTANCE = "no positions: the source's distance is not given"


class Tracker:
    """Follows people through the frames of a site's links.

    Args:
        smooth: use later frames too. Updates then come some seconds late. Without it, an update
            uses no frame that comes after it.
    """

    def __init__(self, site: Site, *, smooth: bool = False) -> None:
        self._site, self._cutter = site, Cutter(len(site.links))
        self._links = [LinkState(site, number) for number in range(len(site.links))]
        self._has_sources = all(link.has_source for link in self._links)
        if len(site.links) > 1 and not self._has_sources:
            raise ValueError("source_at_m: with several links, give each one's source")
        self._crowd = Crowd()
        self._smoother = Smoother() if smooth else None
        self._view: View | None = None

    def feed(self, frames: Frames, link: int = 0) -> list[Update]:
        """The updates that these frames complete.

        Each link's frames come in order of time, in pieces of any size. The links share a clock,
        and take turns so that none is over ten seconds behind.
        """
        return self._updates(self._cutter.feed(frames, link))

    def finish(self) -> list[Update]:
        """Say that the input has ended, and get every update that is left."""
        updates = self._updates(self._cutter.finish())
        rest = self._smoother.finish() if self._smoother else []
        return updates + [step.reported(self._site) for step in rest]

    def _updates(self, blocks: Iterable[Block]) -> list[Update]:
        updates, began_s = [], time.perf_counter()
        for block in blocks:
            step = self._step(block)
            if self._smoother is None:
                update = step.reported(self._site)
                updates.append(replace(update, elapsed_s=time.perf_counter() - began_s))
            else:
                update = replace(step.update, elapsed_s=time.perf_counter() - began_s)
                ready = self._smoother.feed(replace(step, update=update))
                updates += [each.reported(self._site) for each in ready]
            began_s = time.perf_counter()
        return updates

    def _step(self, block: Block) -> Step:
        links, crowd = self._links, self._crowd
        both = zip(links, block.frames, strict=True)
        views = [view for link, frames in both for view in link.views(frames, block.time_s)]
        middle_s = min((view.window.time_s for view in views), default=block.time_s - 0.03)
        crowd.step(middle_s, views, self._in_the_way())

        own = [view for view in views if view.key[0] == 0]
        view = self._view = own[0] if own else self._view or next(iter(views), None)
        first = links[0]
        update = Update(
            block.time_s,
            warnings=self._warnings(block),
            los_aoa_deg=first.look.los_deg if first.has_angles else None,
            source_at_m=first.plan().source_at_m,
            area_m=self._site.area_m,
            shadowed=any(link.look.shadowed for link in links),
            links=tuple(link.plan() for link in links),
            ignore_m=self._site.ignore_m,
        )
        if view is None:
            return Step(update, crowd.time_s, None, {})
        wavelength_m, link = view.window.axes.wavelength_m, links[view.key[0]]
        targets = [target for target in crowd.targets if target.id or self._smoother]
        placed = self._has_places()
        return Step(
            replace(update, doppler_span_hz=spectrum_span_m_s(view.window) / wavelength_m),
            crowd.time_s,
            Viewpoint(
                link.geometry,
                wavelength_m,
                link.has_angles or placed,
                view.resolves or placed,
                placed,
            ),
            dict(zip(targets, sightings(targets, view, view in views), strict=True)),
        )

    def _has_places(self) -> bool:
        """Two links give positions by their Dopplers alone."""
        return self._has_sources and (len(self._links) > 1 or self._links[0].has_angles)

    def _in_the_way(self) -> list[Target]:
        shadowed = [link.geometry for link in self._links if link.look.shadowed]
        return [
            target
            for geometry in shadowed
            for target in self._crowd.targets
            if geometry.is_on_los(target.place)
        ]

    def _warnings(self, block: Block) -> tuple[str, ...]:
        found = []
        if not self._has_places():
            found.append(_NO_DISTANCE if self._links[0].has_angles else _NO_GEOMETRY)
        for number, link in enumerate(self._links, start=1):
            name = f"link {number}: " * (len(self._links) > 1)
            found += [name + text for text in link.warnings(block.time_s)]
        if block.passed_over:
            found.append(
                f"passed over {block.passed_over} frames whose times repeat or run backwards"
            )
        return tuple(found)
