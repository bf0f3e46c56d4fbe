"""The site that the tracker was given. Every position rests on it, so a report states it."""

import math
from collections.abc import Iterator

import numpy as np

from isac.drivers.emulator.physics.room import Room
from isac.testbed.report.style import signed
from isac.testbed.report.tracks.layout import Position, links_of
from isac.testbed.report.tracks.trails import Trails
from isac.testbed.report.tracks.verdict import Doubt
from isac.testbed.tracking.result import LinkPlan
from isac.testbed.tracking.site import Area

_TRIED_ERROR = 0.1
# A tape measure does better than this.
_WRONG_M = 0.15


def site_facts(trails: Trails) -> Iterator[tuple[str, str]]:
    layout, links = trails.layout, links_of(trails.layout)
    for number, link in enumerate(links, start=1):
        array = f"at {_spelled(link.array_at_m)}, facing {signed(link.facing_deg)}°"
        if len(links) > 1:
            yield f"Link {number}", f"array {array}; source {_source(link)}"
            continue
        yield "Array", array
        shift_m = shift_from_source_error_m(trails, link)
        effect = f". If that is 10 % wrong, positions move by {shift_m:.2f} m" if shift_m else ""
        yield "Source", _source(link) + effect
    yield "Walls", _bounds(layout.area_m) if layout.area_m else "not given"
    if layout.ignore_m:
        yield "Ignored", "; ".join(map(_bounds, layout.ignore_m))
    if len(trails.kept) > 1 and (span_s := trails.kept[-1].time_s - trails.kept[0].time_s) > 0:
        rate_hz = (len(trails.kept) - 1) * trails.stride / span_s
        yield "Updates", f"{trails.count:,} over {span_s:,.1f} s, or {rate_hz:.1f} each second"


def shift_from_source_error_m(trails: Trails, link: LinkPlan) -> float | None:
    """How far the tracks would move, as a median, if the source were a tenth further away.

    The tracker measures a person's direction, and how much longer their path is than the LoS.
    """
    places = [
        complex(t.x_m, t.y_m or 0) for u in trails.kept for t in u.tracks if t.x_m is not None
    ]
    if not places or link.source_at_m in (None, link.array_at_m):
        return None
    assert link.source_at_m is not None
    array = complex(*link.array_at_m)
    person, source = np.array(places) - array, complex(*link.source_at_m) - array
    further_m = (1 + _TRIED_ERROR) * abs(source)
    path_m = abs(person) + abs(person - source) - abs(source) + further_m
    along_m = further_m * np.cos(np.angle(person / source))
    range_m = (path_m**2 - further_m**2) / np.maximum(2 * (path_m - along_m), 1e-9)
    return float(np.median(abs(range_m - abs(person))))


def site_doubts(trails: Trails, room: Room | None) -> Iterator[Doubt]:
    """What is plainly wrong with the site, judged by its walls and by an emulated room."""
    links, area_m = links_of(trails.layout), trails.layout.area_m
    if not (source_m := links[0].source_at_m):
        return
    if room:
        given_m = math.dist(source_m, links[0].array_at_m)
        true_m = math.dist(room.placement.source_at_m[:2], room.placement.array_at_m[:2])
        # A user who states no heights measures the distance through the air.
        if min(abs(given_m - true_m), abs(given_m - room.placement.distance_m)) > _WRONG_M:
            text = (
                f"The source was given as {given_m:.2f} m away, but the scene has it at "
                f"{true_m:.2f} m. The positions are wrong; track again with the right distance."
            )
            yield Doubt("wrong source", text, "bad")
    elif area_m and not _inside(source_m, area_m):
        text = "The source stands outside the walls. Check its distance, and the area."
        yield Doubt("source outside", text)


def shares_coordinates(trails: Trails, room: Room) -> bool:
    """False if the tracks are relative to an array that does not stand at the room's origin."""
    link, placed = links_of(trails.layout)[0], room.placement
    relative = not any((*link.array_at_m, link.facing_deg))
    return not (relative and any((*placed.array_at_m[:2], placed.facing_deg)))


def _inside(at_m: Position, area_m: Area) -> bool:
    return all(
        low - _WRONG_M <= value <= high + _WRONG_M
        for value, low, high in zip(at_m, area_m[::2], area_m[1::2], strict=True)
    )


def _source(link: LinkPlan) -> str:
    if link.source_at_m is None:
        return "no position: its distance was not given, or the LoS was never heard"
    away_m = math.dist(link.source_at_m, link.array_at_m)
    return f"at {_spelled(link.source_at_m)}, {away_m:.2f} m from the array"


def _spelled(at_m: Position) -> str:
    return f"({signed(at_m[0], 2)}, {signed(at_m[1], 2)}) m"


def _bounds(area_m: Area) -> str:
    left, right, near, far = (f"{edge:g}".replace("-", "−") for edge in area_m)
    return f"x from {left} to {right} m, y from {near} to {far} m"
