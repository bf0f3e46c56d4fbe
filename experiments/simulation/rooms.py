"""The room benchmark's cases: a furnished room of 7 × 7 m, and who moves in it."""

from typing import Any

import numpy as np

from experiments.simulation.walks import AREA_M, Case, Floor
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room import Person, Placement, Room, Walls
from isac.drivers.emulator.physics.room.arrivals import norm
from isac.drivers.emulator.physics.room.furniture import Furniture
from isac.drivers.emulator.physics.room.keys import point

THINGS = 20
_SOURCE_M = (3.0, 5.0)
_SOURCE_DEG = 30.0
_BREATH_HZ = (0.2, 0.4)
_SHADOW_DB = (15.0, 20.0)


def random_room(rng: np.random.Generator, case: Case = "one", duration_s: float = 3.0) -> Room:
    """A room whose people walk arcs for ``duration_s``, clear of the LoS, and then stand.

    In ``crossing``, one person goes through the LoS in the middle third of the time. In
    ``still`` they stand and breathe. In ``stop`` they stand from a third of the time on, and in
    ``turn`` they go back the way they came at half of it.
    """
    floor = Floor(random_source_m(rng))
    people = [random_person(rng, *walk) for walk in floor.walks(rng, case, duration_s)]
    placement = Placement(point(tuple(floor.source_m)))
    furniture = Furniture.drawn(rng, THINGS, AREA_M, placement)
    return Room(placement, Walls(AREA_M), tuple(people), furniture)


def random_source_m(rng: np.random.Generator, facing_deg: float = 0.0) -> Real:
    """Its place, from the array."""
    aoa = np.radians(facing_deg + rng.uniform(-_SOURCE_DEG, _SOURCE_DEG))
    return np.asarray(rng.uniform(*_SOURCE_M) * np.array([np.sin(aoa), np.cos(aoa)]))


def random_person(rng: np.random.Generator, time_s: Real, route_m: Real) -> Person:
    breath_hz, shadow_db = rng.uniform(*_BREATH_HZ), rng.uniform(*_SHADOW_DB)
    return Person(time_s, route_m, breath_hz, shadow_db, int(rng.integers(1 << 32)))


def person_table(person: Person) -> dict[str, Any]:
    """The same walk as a scene's ``[[person]]``, at one speed."""
    speed_m_s = (norm(np.diff(person.route_m, axis=0)) / np.diff(person.time_s)).max()
    traits = {"breath_hz": person.breath_hz, "shadow_db": person.shadow_db}
    return {"route_m": person.route_m.tolist(), "speed_m_s": speed_m_s, **traits}


def emulator_scene(
    room: Room, rng: np.random.Generator, elements: int = 16, snr_db: float = 20.0
) -> Scene:
    """The same walls, source and walks for an emulator, with 1° rms of error on each element.

    Each person keeps one speed. The emulator's seed places the furniture anew.
    """
    people = [person_table(person) for person in room.people]
    table = {
        "source_at_m": room.source_m,
        "area_m": room.area_m,
        "furniture": len(room.furniture_m),
    }
    errors = {"element_phase_deg": rng.normal(0, 1, elements).tolist()}
    return Scene.model_validate(
        {"snr_db": snr_db, "array": errors, "room": table, "person": people}
    )
