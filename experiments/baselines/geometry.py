"""One bistatic link in the plane: the array at the origin, and the source somewhere before it.

A place or a velocity is the complex number ``x + j y``.
"""

import math
from dataclasses import dataclass
from typing import Any, TypeVar

from isac.testbed.dsp.base import Complex
from isac.testbed.tracking.site import Area

Places = TypeVar("Places", complex, Complex)


def direction(aoa_rad: float) -> complex:
    return complex(math.sin(aoa_rad), math.cos(aoa_rad))


def bearing_rad(place: complex) -> float:
    return math.atan2(place.real, place.imag)


def unit(vector: Places) -> Places:
    return vector / (abs(vector) + 1e-9)


def dot(one: Places, other: Places) -> Any:
    return (one * other.conjugate()).real


@dataclass(frozen=True)
class BistaticGeometry:
    source: complex
    area_m: Area | None = None

    def path_m(self, place: Places) -> Any:
        """How much longer than the LoS the path by way of a place is."""
        return abs(place) + abs(place - self.source) - abs(self.source)

    def gradient(self, place: Places) -> Places:
        """Of the path's length. It is zero on the LoS, where range is lost."""
        return unit(place) + unit(place - self.source)

    def place(self, aoa_rad: float, path_m: float) -> complex:
        """Where a path from this angle, so much longer than the LoS, was scattered."""
        towards, source_m = direction(aoa_rad), abs(self.source)
        whole_m = source_m + max(path_m, 1e-6)
        range_m: float = (whole_m**2 - source_m**2) / (2 * (whole_m - dot(towards, self.source)))
        return towards * range_m

    def power_per_m2(self, place: complex) -> float:
        """An echo's power relative to the LoS, for 1 m², by the bistatic radar equation."""
        legs_m2 = abs(place) * abs(place - self.source) + 1e-9
        return (abs(self.source) / legs_m2) ** 2 / (4 * math.pi)

    def inside_m(self, place: complex) -> float:
        """The distance to the nearest wall: negative outside, and infinite without walls."""
        if self.area_m is None:
            return math.inf
        left, right, near, far = self.area_m
        return min(place.real - left, right - place.real, place.imag - near, far - place.imag)

    def off_los_m(self, place: complex) -> float:
        """The distance from the direct line between array and source."""
        along = min(max((place / self.source).real, 0.0), 1.0)
        return abs(place - along * self.source)
