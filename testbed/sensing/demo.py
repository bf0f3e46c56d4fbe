"""The bench and the scene of ``isac demo --room``."""

from isac.drivers.emulator import Scene
from isac.testbed.bench import BenchFile, parse_bench

_AREA_M = (-3.5, 3.5, 0.0, 7.0)


def room_demo() -> tuple[BenchFile, Scene]:
    """The paper's array, and two people who walk, one round a corner."""
    scene = Scene.model_validate(
        {
            "snr_db": 20,
            "room": {"source_at_m": (0.5, 4.0), "area_m": _AREA_M, "furniture": 20},
            "person": [
                {"route_m": [(-2.4, 2.2), (-1.6, 6.2)], "speed_m_s": 1.15},
                {"route_m": [(1.7, 6.0), (2.8, 4.0), (1.8, 2.0)], "speed_m_s": 1.25},
            ],
        }
    )
    tables = {
        "name": "emulator",
        "array": {"driver": "emulator"},
        "tracking": {"source_m": 4.03, "area_m": _AREA_M, "duration_s": 3.2},
    }
    return parse_bench(tables, "demo"), scene
