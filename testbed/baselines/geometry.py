"""One link in the plane of its array, as the baselines assume it. Heights are not used.

A position or a velocity is the complex number ``x + j y``, with the array at the origin and ``y``
along its broadside.
"""

import cmath
import math
from dataclasses import dataclass, replace
from typing import Self

from isac.testbed.tracking import Site, Track
from isac.testbed.tracking.site import Area


def direction(aoa_rad: float) -> complex:
    return complex(math.sin(aoa_rad), math.cos(aoa_rad))


@dataclass(frozen=True)
class Geometry:
    """
    Attributes:
        area_m: the walls, in the room's coordinates.
        array: its position in the room. The factor ``turn`` turns its axes to the room's.
    """

    source: complex
    area_m: Area | None = None
    array: complex = 0j
    turn: complex = 1 + 0j

    @classmethod
    def of(cls, site: Site, link: int = 0, los_deg: float = 0.0) -> Self | None:
        """None without the source's distance. ``los_deg`` is its direction, if that is unstated."""
        stated = site.links[link]
        array = complex(*stated.array_at_m[:2])
        turn = cmath.exp(-1j * math.radians(stated.facing_deg))
        if stated.source_at_m:
            return cls((complex(*stated.source_at_m[:2]) - array) / turn, site.area_m, array, turn)
        if stated.source_m is None:
            return None
        source_deg = los_deg if stated.source_deg is None else stated.source_deg
        return cls(stated.source_m * direction(math.radians(source_deg)), site.area_m, array, turn)

    def path_m(self, place: complex) -> float:
        """How much longer than the LoS the path by way of a position is."""
        return abs(place) + abs(place - self.source) - abs(self.source)

    def gradient(self, place: complex) -> complex:
        """Of the path's length. It is zero on the LoS, where range is lost."""
        return sum(leg / (abs(leg) + 1e-9) for leg in (place, place - self.source))

    def position(self, aoa_rad: float, path_m: float) -> complex:
        """Where a path from this angle, so much longer than the LoS, was scattered."""
        towards, source_m = direction(aoa_rad), abs(self.source)
        whole_m = source_m + max(path_m, 1e-6)
        along_m = (towards * self.source.conjugate()).real
        return towards * (whole_m**2 - source_m**2) / (2 * (whole_m - along_m))

    def spreading(self, place: complex) -> float:
        """How an echo's power depends on its position, by the bistatic radar equation."""
        return 1 / (abs(place) * abs(place - self.source) + 1e-9) ** 2

    def inside_m(self, place: complex) -> float:
        """The distance to the nearest wall: negative outside, and infinite without walls."""
        if self.area_m is None:
            return math.inf
        (left, right, near, far), at = self.area_m, self.in_room(place)
        return min(at.real - left, right - at.real, at.imag - near, far - at.imag)

    def in_room(self, place: complex) -> complex:
        return self.array + self.turn * place

    def track_in_room(self, track: Track) -> Track:
        """With its position and velocity in the room's coordinates."""
        if track.x_m is not None and track.y_m is not None:
            place = self.in_room(complex(track.x_m, track.y_m))
            track = replace(track, x_m=place.real, y_m=place.imag)
        if track.vx_m_s is not None and track.vy_m_s is not None:
            velocity = self.turn * complex(track.vx_m_s, track.vy_m_s)
            track = replace(track, vx_m_s=velocity.real, vy_m_s=velocity.imag)
        return track
