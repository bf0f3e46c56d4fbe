"""The hard room's cases, as scenes that any emulator takes.

It is the room benchmark in three dimensions. Unless the case says otherwise, one person walks an
arc, and the array stands 0.1 m before the middle of the near wall.
"""

from typing import Any, Literal, TypeAlias, get_args

import numpy as np

from experiments.simulation import walks
from experiments.simulation.rooms import THINGS, person_table, random_person, random_source_m
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import norm
from isac.drivers.emulator.physics.room.person import ADULT_M
from isac.drivers.emulator.physics.room.placement import TRUNK_M

Case: TypeAlias = Literal[
    "plain",
    "metal",  # The side walls reflect at -1 dB.
    "high",  # The array is at 2.3 m, and the source at 0.8 m.
    "corner",  # The array stands in a corner, at 45° to the walls.
    "passing",  # Two people pass, 0.7 m apart.
    "abreast",  # They walk side by side, 0.7 m apart.
    "child",  # So do an adult and a child of 0.6 times the height.
    "fan",  # Nobody is there in this case and the next three.
    "door",  # It starts to swing within the first second, and has stopped after 2.5 s.
    "curtain",
    "lamp",
    "fan-and-door",  # With a walker.
    "knocked",  # At a third of the time, the array turns by 3° to 10°.
    "moved",  # At a third of the time, the source moves by 0.3 to 0.6 m.
    "nobody",  # The rest are the room benchmark's.
    "two",
    "four",
    "crossing",
    "still",
    "stop",
    "turn",
]
CASES: tuple[Case, ...] = get_args(Case)
AREA_M = (-3.5, 3.5, -0.1, 7.0)
SNR_DB, ELEMENT_ERROR_DEG, PATTERN_EXPONENT = 20.0, 1.0, 0.25

_CHILD_M = 0.6 * ADULT_M
_WALKS: dict[Case, walks.Case] = {
    **dict.fromkeys(("fan", "door", "curtain", "lamp"), "nobody"),
    **{case: case for case in walks.CASES if case != "one"},
}


def hard_scene(case: Case, seed: int, duration_s: float = 3.0, elements: int = 16) -> Scene:
    """People walk for ``duration_s``, and then stand. The emulator's seed places the furniture."""
    if case not in CASES:
        raise ValueError(f"case: choose from {', '.join(CASES)}")
    rng = np.random.default_rng([seed, CASES.index(case)])
    side = float(rng.choice([-1, 1]))
    array_m, facing_deg = ((3.4 * side, 0.0), -45 * side) if case == "corner" else ((0.0, 0.0), 0.0)
    floor = walks.Floor(array_m + random_source_m(rng, facing_deg), np.array(array_m))
    array_height_m, source_height_m = (2.3, 0.8) if case == "high" else (TRUNK_M, TRUNK_M)
    room = {
        "model": "3d",
        "area_m": AREA_M,
        "array_at_m": (*array_m, array_height_m),
        "facing_deg": facing_deg,
        "source_at_m": (*floor.source_m, source_height_m),
        "furniture": THINGS,
        "side_wall_db": -1.0 if case == "metal" else None,
    }
    if case in ("passing", "abreast", "child"):
        routes = floor.pair(rng, case == "passing", duration_s)
    else:
        routes = floor.walks(rng, _WALKS.get(case, "one"), duration_s)
    people = [person_table(random_person(rng, *walk)) for walk in routes]
    if case == "child":
        people[rng.integers(2)]["height_m"] = _CHILD_M
    tables: dict[str, Any] = {"snr_db": SNR_DB, "room": room, "person": people}
    for kind in case.split("-and-"):
        tables |= _happenings(rng, kind, floor, side, duration_s)
    errors_deg = rng.normal(0, ELEMENT_ERROR_DEG, elements).tolist()
    tables["array"] = {"element_phase_deg": errors_deg, "pattern_exponent": PATTERN_EXPONENT}
    return Scene.model_validate(tables)


def _happenings(
    rng: np.random.Generator, kind: str, floor: walks.Floor, side: float, duration_s: float
) -> dict[str, list[dict[str, Any]]]:
    """The tables of what moves, people aside."""
    match kind:
        case "fan":
            at_m = (*_free_place_m(rng, floor), rng.uniform(0.8, 1.4))
            turning = {"facing_deg": rng.uniform(0, 360), "turn_hz": rng.uniform(8, 13)}
            return {"fan": [{"at_m": at_m, **turning}]}
        case "door":
            angles_deg = rng.permutation([0, -side * rng.uniform(60, 100)])
            swing = dict(zip(("from_deg", "to_deg"), angles_deg, strict=True))
            timing = {"start_s": rng.uniform(0.3, 1), "swing_s": rng.uniform(1, 1.5)}
            return {"door": [{"at_m": (3.45 * side, rng.uniform(1.5, 5.5)), **swing, **timing}]}
        case "curtain":
            draught = {"swing_m": rng.uniform(0.03, 0.1), "swing_hz": rng.uniform(0.4, 1)}
            at_m = (3.3 * side, rng.uniform(2, 6))
            return {"curtain": [{"at_m": at_m, "facing_deg": 90, **draught}]}
        case "lamp":
            return {"lamp": [{"at_m": (*_free_place_m(rng, floor), 2.6)} for _ in range(2)]}
        case "knocked":
            return {"move": [{"time_s": duration_s / 3, "facing_deg": side * rng.uniform(3, 10)}]}
        case "moved":
            bearing = rng.uniform(0, 2 * np.pi)
            step_m = rng.uniform(0.3, 0.6) * np.array([np.sin(bearing), np.cos(bearing)])
            return {"move": [{"time_s": duration_s / 3, "source_at_m": floor.source_m + step_m}]}
    return {}


def _free_place_m(rng: np.random.Generator, floor: walks.Floor) -> Real:
    """At least a metre from both antennas."""
    while True:
        place_m = rng.uniform([-3, 1], [3, 6.5])
        if norm(place_m - floor.source_m) > 1:
            return place_m
