"""A room and its links, in the room's own coordinates. Heights are above the floor."""

import math
from dataclasses import dataclass
from typing import TypeAlias

Area: TypeAlias = tuple[float, float, float, float]
Point: TypeAlias = tuple[float, float, float]

# The height of an adult's trunk, and of whatever is given no height.
TRUNK_M = 1.2
# Far beyond any link that hears a person; a larger figure is in the wrong unit.
FURTHEST_M = 1000.0


@dataclass(frozen=True)
class Link:
    """One array, and the source that it hears.

    Attributes:
        facing_deg: the array's broadside, from +y towards +x.
        source_at_m: where the source stands. Without it, ``source_m`` gives its distance, and its
            direction is ``source_deg`` from broadside, or else that of the line of sight.
    """

    array_at_m: Point = (0.0, 0.0, TRUNK_M)
    facing_deg: float = 0.0
    source_at_m: Point | None = None
    source_m: float | None = None
    source_deg: float | None = None

    def __post_init__(self) -> None:
        for key, point in (("array_at_m", self.array_at_m), ("source_at_m", self.source_at_m)):
            if point is not None and not (len(point) == 3 and all(map(math.isfinite, point))):
                raise ValueError(f"{key}: give x, y and the height, as numbers in metres")
        if not abs(self.facing_deg) <= 360:
            raise ValueError("facing_deg: give an angle from -360 to 360 degrees")
        if self.source_at_m is not None and (self.source_m, self.source_deg) != (None, None):
            raise ValueError("source_at_m: give either it, or source_m and source_deg")
        if self.source_at_m and not math.dist(self.source_at_m, self.array_at_m) <= FURTHEST_M:
            raise ValueError(
                f"source_at_m: is over {FURTHEST_M:g} m from the array; give both in metres"
            )
        if self.source_m is not None and not 0 < self.source_m <= FURTHEST_M:
            raise ValueError(
                f"source_m: {self.source_m:g} is not the source's distance; "
                f"give it in metres, over 0 and up to {FURTHEST_M:g}"
            )
        if self.source_deg is not None and not abs(self.source_deg) <= 90:
            raise ValueError("source_deg: give an angle from broadside, from -90 to 90 degrees")

    @property
    def has_source(self) -> bool:
        """Whether the source's distance is known, which positions need."""
        return self.source_at_m is not None or self.source_m is not None


@dataclass(frozen=True)
class Site:
    """Where people are followed.

    Attributes:
        area_m: the walls: the least and greatest x, then y. Nobody is reported outside them.
        ignore_m: rectangles of the same form, in which nobody is reported.
    """

    links: tuple[Link, ...] = (Link(),)
    area_m: Area | None = None
    ignore_m: tuple[Area, ...] = ()

    def __post_init__(self) -> None:
        if not self.links:
            raise ValueError("link: give at least one")
        for rectangle in self.ignore_m:
            _check_rectangle("ignore_m", rectangle)
        if self.area_m is not None:
            _check_rectangle("area_m", self.area_m)
            if not any(_faces(link, self.area_m) for link in self.links):
                raise ValueError(
                    f"area_m: {_spelled(self.area_m)} holds nothing before the array; "
                    "give LEFT,RIGHT,NEAR,FAR of the room that the array faces"
                )


def _check_rectangle(key: str, rectangle: Area) -> None:
    if len(rectangle) != 4 or not all(map(math.isfinite, rectangle)):
        raise ValueError(f"{key}: give four numbers in metres: LEFT,RIGHT,NEAR,FAR")
    left, right, near, far = rectangle
    if not (left < right and near < far):
        raise ValueError(
            f"{key}: {_spelled(rectangle)} is empty; "
            "give LEFT,RIGHT,NEAR,FAR with LEFT under RIGHT, and NEAR under FAR"
        )
    if max(right - left, far - near) > FURTHEST_M:
        raise ValueError(f"{key}: is over {FURTHEST_M:g} m across; give it in metres")


def _faces(link: Link, area_m: Area) -> bool:
    facing, (x_m, y_m, _) = math.radians(link.facing_deg), link.array_at_m
    return any(
        (x - x_m) * math.sin(facing) + (y - y_m) * math.cos(facing) > 0
        for x in area_m[:2]
        for y in area_m[2:]
    )


def _spelled(rectangle: Area) -> str:
    return ",".join(f"{edge:g}" for edge in rectangle)
