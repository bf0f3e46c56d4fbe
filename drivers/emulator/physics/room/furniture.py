"""Things that stand still."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import norm
from isac.drivers.emulator.physics.room.placement import TRUNK_M, Placement
from isac.drivers.emulator.physics.room.walls import Area
from isac.drivers.interface.array import Complex

# The range of their radar cross-sections.
_LEAST_M2, _MOST_M2 = 0.01, 0.3
# They stand this far from both antennas, where the room allows.
_CLEARANCE_M = 1.0


@dataclass(frozen=True, eq=False)
class Furniture:
    """
    Attributes:
        points_m: ``(3, things)``.
        reflectivity: ``(things,)``: the root of each cross-section, with a phase.
    """

    points_m: Real = field(default_factory=lambda: np.zeros((3, 0)))
    reflectivity: Complex = field(default_factory=lambda: np.zeros(0, dtype=complex))

    @classmethod
    def drawn(
        cls,
        rng: np.random.Generator,
        things: int,
        area_m: Area,
        placement: Placement,
        heights_m: tuple[float, float] | None = None,
    ) -> Self:
        """At random positions, with cross-sections that are uniform in decibels."""
        drawn_m = rng.uniform(area_m[::2], area_m[1::2], (4 * things, 2))
        antennas_m = np.array([placement.array_at_m, placement.source_at_m])[:, None, :2]
        crowding = norm(drawn_m - antennas_m).min(axis=0) < _CLEARANCE_M
        places_m = drawn_m[np.argsort(crowding, kind="stable")[:things]]
        section_m2 = np.exp(rng.uniform(np.log(_LEAST_M2), np.log(_MOST_M2), things))
        reflectivity = np.sqrt(section_m2) * np.exp(2j * np.pi * rng.random(things))
        height_m = rng.uniform(*heights_m, things) if heights_m else np.full(things, TRUNK_M)
        return cls(np.vstack([places_m.T, height_m]), reflectivity)
