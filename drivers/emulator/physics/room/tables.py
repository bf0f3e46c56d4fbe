"""The ``[room]``, ``[[person]]`` and ``[[move]]`` tables of a scene file."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from isac.drivers.emulator.physics.room.clutter import Clutter
from isac.drivers.emulator.physics.room.furniture import Furniture
from isac.drivers.emulator.physics.room.keys import (
    Area,
    Bearing,
    Bounce,
    Place,
    PlaceOrPoint,
    Seconds,
    point,
)
from isac.drivers.emulator.physics.room.person import ADULT_M, Person
from isac.drivers.emulator.physics.room.placement import Placement
from isac.drivers.emulator.physics.room.room import Room
from isac.drivers.emulator.physics.room.walls import Walls
from isac.drivers.support.userfile import Section

MOST_PEOPLE = 20
_MOST_THINGS = 500
_MOST_POINTS = 10_000
_NEAREST_SOURCE_M = 0.1
_FURNITURE_HEIGHTS_M = (0.3, 1.8)
# The keys that only a room in three dimensions has, and their defaults there.
_SOLID: dict[str, Any] = {
    "array_at_m": (0.0, 0.0),
    "facing_deg": 0.0,
    "ceiling_m": 2.8,
    "near_wall_db": -14.0,
    "floor_db": -10.0,
    "ceiling_db": -14.0,
}
NEEDS_3D = 'a flat room has no use for it; add model = "3d" to [room]'


class ScenePerson(Section):
    """Someone who walks straight legs from the first point at time 0, and stands at the last.

    Attributes:
        pause_s: how long they stand at each point before they go on.
        shadow_db: what a wave loses while they are in its way.
    """

    route_m: tuple[Place, ...] = Field(min_length=1, max_length=_MOST_POINTS)
    speed_m_s: float = Field(1.0, ge=0, le=15)
    pause_s: tuple[Seconds, ...] | None = None
    breath_hz: float = Field(0.25, ge=0, le=2)
    shadow_db: float = Field(17.5, ge=0, le=100)
    height_m: float | None = Field(None, ge=0.5, le=2.5)

    @model_validator(mode="after")
    def _a_pause_for_each_point(self) -> Self:
        if self.pause_s is not None and len(self.pause_s) != len(self.route_m):
            raise ValueError(f"pause_s: give {len(self.route_m)} values, one for each point")
        return self

    def person(self, seed: int, flat: bool) -> Person:
        traits: dict[str, Any] = {"breath_hz": self.breath_hz, "shadow_db": self.shadow_db}
        traits |= {"seed": seed, "height_m": None if flat else self.height_m or ADULT_M}
        if not self.speed_m_s:
            return Person.walking(self.route_m[0], 1.0, **traits)
        return Person.walking(self.route_m, self.speed_m_s, self.pause_s or 0, **traits)


class SceneMove(Section):
    """At ``time_s`` the array is knocked or the source is moved. What is not given stays."""

    time_s: Seconds
    source_at_m: PlaceOrPoint | None = None
    array_at_m: PlaceOrPoint | None = None
    facing_deg: Bearing | None = None

    def applied(self, before: Placement) -> Placement:
        changes: dict[str, Any] = self.model_dump(exclude={"time_s"}, exclude_none=True)
        for key in changes.keys() - {"facing_deg"}:
            changes[key] = (*changes[key], getattr(before, key)[2])[:3]
        return replace(before, **changes)


class SceneRoom(Section):
    """The walls, the antennas and the furniture.

    Attributes:
        model: a flat room lies in one plane, and its people shadow only the LoS.
        furniture: how many things the seed places.
        wall_db: what a wave keeps when the far wall reflects it, and by default a side wall.
    """

    model: Literal["flat", "3d"] = "flat"
    source_at_m: PlaceOrPoint
    area_m: Area = (-3.5, 3.5, 0.0, 7.0)
    furniture: int = Field(0, ge=0, le=_MOST_THINGS)
    wall_db: Bounce = -9.0
    side_wall_db: Bounce | None = None
    array_at_m: PlaceOrPoint | None = None
    facing_deg: Bearing | None = None
    ceiling_m: float | None = Field(None, ge=2, le=100)
    near_wall_db: Bounce | None = None
    floor_db: Bounce | None = None
    ceiling_db: Bounce | None = None

    @model_validator(mode="after")
    def _holds_both_antennas(self) -> Self:
        left, right, near, far = self.area_m
        if self.flat:
            if keys := [key for key in _SOLID if getattr(self, key) is not None]:
                raise ValueError(f"{keys[0]}: {NEEDS_3D}")
            if not (left < 0 < right and near < far and far > 0):
                raise ValueError(
                    "area_m: give [left, right, near, far] around the array at 0, 0: "
                    "left below 0, right above 0, and far beyond both near and 0"
                )
        elif not (left < right and near < far):
            raise ValueError(
                "area_m: give [left, right, near, far], with left under right and near under far"
            )
        else:
            self.check_inside(self._solid("array_at_m"), "array_at_m")
        if self.placement.seen(np.array(self.placement.source_at_m))[1] < _NEAREST_SOURCE_M:
            raise ValueError(
                f"source_at_m: put it at least {_NEAREST_SOURCE_M:g} m in front of the array"
            )
        self.check_inside(self.source_at_m, "source_at_m")
        return self

    @property
    def flat(self) -> bool:
        return self.model == "flat"

    @property
    def placement(self) -> Placement:
        array_m = point(self._solid("array_at_m"))
        return Placement(point(self.source_at_m), array_m, self._solid("facing_deg"))

    def check_inside(self, at_m: tuple[float, ...], key: str) -> None:
        left, right, near, far = self.area_m
        x_m, y_m, z_m = point(at_m)
        if self.flat and len(at_m) == 3:
            raise ValueError(f"{key}: has a height, but {NEEDS_3D}")
        if not (left <= x_m <= right and near <= y_m <= far):
            raise ValueError(
                f"{key}: {list(at_m)} is outside the walls, {list(self.area_m)}; "
                "move it, or widen room.area_m"
            )
        if not 0 <= z_m <= self._solid("ceiling_m"):
            raise ValueError(
                f"{key}: give a height from 0 to room.ceiling_m, {self._solid('ceiling_m'):g} m"
            )

    def moved(self, moves: Sequence[SceneMove]) -> tuple[tuple[float, Placement], ...]:
        """The time of each move, and the placement that it leaves."""
        placed = [(0.0, self.placement)]
        for move in sorted(moves, key=lambda move: move.time_s):
            placed.append((move.time_s, move.applied(placed[-1][1])))
            if placed[-1][1].distance_m < _NEAREST_SOURCE_M:
                raise ValueError(
                    f"move: at {move.time_s:g} s the source is in the array; part them"
                )
        return tuple(placed[1:])

    def furnished(
        self,
        people: Sequence[ScenePerson],
        clutter: Sequence[Clutter],
        moves: Sequence[SceneMove],
        seed: int,
    ) -> Room:
        """The furniture depends on the seed alone, and not on who is in the room."""
        things, bodies = np.random.default_rng([seed, 2]).spawn(2)
        walkers = tuple(one.person(int(bodies.integers(1 << 32)), self.flat) for one in people)
        side_db = self.wall_db if self.side_wall_db is None else self.side_wall_db
        walls = Walls(self.area_m, self._solid("ceiling_m"), side_db, self.wall_db)
        left, right, near, far = self.area_m
        if self.flat:
            area_m, heights_m = (left, right, max(near, 0), far), None
        else:
            area_m, heights_m = self.area_m, _FURNITURE_HEIGHTS_M
            near_db, floor, ceiling = map(self._solid, ("near_wall_db", "floor_db", "ceiling_db"))
            walls = replace(walls, near_db=near_db, floor_db=floor, ceiling_db=ceiling)
        furniture = Furniture.drawn(things, self.furniture, area_m, self.placement, heights_m)
        moved = self.moved(moves)
        return Room(self.placement, walls, walkers, furniture, tuple(clutter), not self.flat, moved)

    def _solid(self, key: str) -> Any:
        return _SOLID[key] if getattr(self, key) is None else getattr(self, key)
