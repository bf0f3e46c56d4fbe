"""Where the array and the source stand."""

import math
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import turn

Point: TypeAlias = tuple[float, float, float]

# The height of an adult's trunk, and of everything in a flat room.
TRUNK_M = 1.2


@dataclass(frozen=True)
class Placement:
    """
    Attributes:
        facing_deg: the array's broadside, from +y towards +x.
    """

    source_at_m: Point
    array_at_m: Point = (0.0, 0.0, TRUNK_M)
    facing_deg: float = 0.0

    @property
    def distance_m(self) -> float:
        return math.dist(self.source_at_m, self.array_at_m)

    def seen(self, points_m: Real) -> tuple[Real, Real, Real]:
        """How far points ``(3, ...)`` lie from the array: across it, ahead of it, and in all."""
        x_m, y_m, z_m = (axis - at for axis, at in zip(points_m, self.array_at_m, strict=True))
        range_m = np.sqrt(x_m * x_m + y_m * y_m + z_m * z_m)
        if self.facing_deg:
            x_m, y_m = turn(x_m, y_m, self.facing_deg)
        return x_m, y_m, range_m


def apart_m(first_m: Real | Point, second_m: Real | Point) -> Real:
    """The distances between points ``(3, ...)``."""
    x_m, y_m, z_m = (one - other for one, other in zip(first_m, second_m, strict=True))
    return np.asarray(np.sqrt(x_m * x_m + y_m * y_m + z_m * z_m))
