"""What stands on a room's plan. The report and the live view both draw from this."""

import math
from dataclasses import dataclass, replace
from typing import TypeAlias

from isac.testbed.tracking import Track, Update
from isac.testbed.tracking.result import LinkPlan

Position: TypeAlias = tuple[float, float]

# Antennas that stand closer together than this share a label.
_TOGETHER_M = 0.4


@dataclass(frozen=True)
class Label:
    """``side`` is 1 for text above the position, and -1 for text below it."""

    text: str
    at_m: Position
    side: int


def links_of(update: Update) -> tuple[LinkPlan, ...]:
    """An update that names no links has one array, at the origin and facing along y."""
    first, *others = update.links or (LinkPlan((0.0, 0.0), 0.0, None),)
    return replace(first, source_at_m=first.source_at_m or update.source_at_m), *others


def has_source(update: Update) -> bool:
    return any(link.source_at_m for link in links_of(update))


def labels_of(update: Update) -> list[Label]:
    """A name for each array, behind it, and for each source. Numbers are those of the links."""
    links = links_of(update)
    arrays = _grouped("array", [link.array_at_m for link in links])
    sources = _grouped("source", [link.source_at_m for link in links])
    labels = []
    for at_m, text in arrays.items():
        facing_deg = next(link.facing_deg for link in links if link.array_at_m == at_m)
        beside = [each for each in sources if math.dist(each, at_m) < _TOGETHER_M]
        text = ", ".join([text, *map(sources.pop, beside)])
        labels.append(Label(text, at_m, 1 if math.cos(math.radians(facing_deg)) < -0.1 else -1))
    return [*labels, *(Label(text, at_m, 1) for at_m, text in sources.items())]


def _grouped(noun: str, positions: list[Position | None]) -> dict[Position, str]:
    numbers: dict[Position, list[str]] = {}
    for number, at_m in enumerate(positions, start=1):
        if at_m is not None:
            first = next((each for each in numbers if math.dist(each, at_m) < _TOGETHER_M), at_m)
            numbers.setdefault(first, []).append(str(number))
    if len(numbers) == 1:
        return dict.fromkeys(numbers, noun)
    return {at_m: f"{noun} {'+'.join(links)}" for at_m, links in numbers.items()}


def covariance_of(track: Track) -> tuple[float, float, float] | None:
    """Of its position. A track that states only a deviation is as uncertain in each direction."""
    if track.covariance_m2 or track.position_std_m is None:
        return track.covariance_m2
    return track.position_std_m**2 / 2, 0.0, track.position_std_m**2 / 2
