"""What one link measures of a person: the sine of the angle, the path's length, and its rate.

A position or a velocity on the plan is the complex number ``x + j y``.
"""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.tracking.site import TRUNK_M, Area, Link, Point

# A source of unknown distance is put here. Angles and Dopplers then hold, and positions do not.
_ASSUMED_SOURCE_M = 4.0
_CEILING_M = 2.8
# The most power that a bounce keeps: at a wall, which may be metal, and at the floor or ceiling.
_WALL, _FLOOR = 0.8, 0.15
# Of that, a path that bounces both before and after the person keeps this share.
_TWICE = 0.15
# The radar equation holds no nearer than this to an antenna.
_NEAREST_M = 1.0
_BESIDE_LOS_M = 0.35


@dataclass(frozen=True)
class Geometry:
    array_m: Point
    facing_rad: float
    source_m: Point
    area_m: Area | None

    @classmethod
    def of(cls, link: Link, area_m: Area | None, los_deg: float) -> Self:
        """``los_deg`` is the source's direction, unless the link gives it."""
        facing_rad = math.radians(link.facing_deg)
        source_m = link.source_at_m
        if source_m is None:
            (x_m, y_m, height_m), distance_m = link.array_at_m, link.source_m or _ASSUMED_SOURCE_M
            rad = facing_rad + math.radians(los_deg if link.source_deg is None else link.source_deg)
            source_m = x_m + distance_m * math.sin(rad), y_m + distance_m * math.cos(rad), height_m
        return cls(link.array_at_m, facing_rad, source_m, area_m)

    @cached_property
    def los_m(self) -> float:
        return math.dist(self.array_m, self.source_m)

    @cached_property
    def array(self) -> complex:
        return complex(*self.array_m[:2])

    @cached_property
    def source(self) -> complex:
        return complex(*self.source_m[:2])

    @cached_property
    def axis(self) -> complex:
        """The direction in which the elements lie."""
        return cmath.exp(-1j * self.facing_rad)

    @property
    def los_sine(self) -> float:
        return ((self.source - self.array) / self.axis).real / max(self.los_m, 1e-9)

    def measure(self, place: Complex, velocity: Complex) -> Real:
        """Of the direct path, shaped ``(3, ...)``."""
        out, out_m, out_rate = _leg(place, velocity, self.array, self.array_m[2])
        _, in_m, in_rate = _leg(place, velocity, self.source, self.source_m[2])
        sine = (out * self.axis.conjugate()).real / out_m
        return np.array([sine, out_m + in_m - self.los_m, out_rate + in_rate])

    def images(self, place: Complex, velocity: Complex) -> tuple[Real, Real]:
        """Of the paths by way of the walls, floor and ceiling, ``(3, people, paths)``.

        With them comes the most power that each can have, over the direct path's.
        """
        (arrays, array_heights, axes, keeps), (sources, source_heights, _, _) = self._mirrors
        out, out_m, out_rate = _leg(place[:, None], velocity[:, None], arrays, array_heights)
        _, in_m, in_rate = _leg(place[:, None], velocity[:, None], sources, source_heights)
        sine = (out * axes.conj()).real / out_m
        value = np.empty((3, len(place), len(keeps), len(keeps)), np.float32)
        value[0] = sine[..., None]
        value[1] = out_m[..., None] + in_m[:, None] - self.los_m
        value[2] = out_rate[..., None] + in_rate[:, None]
        out_gain, in_gain = (keeps * (each[:, :1] / each) ** 2 for each in (out_m, in_m))
        gain = out_gain[..., None] * in_gain[:, None]
        gain[:, 1:, 1:] *= _TWICE
        return value.reshape(3, len(place), -1)[..., 1:], gain.reshape(len(place), -1)[:, 1:]

    def place(self, sine: Real, path_m: Real) -> Complex:
        """Where a trunk in front of the array gives this angle and path."""
        drop_m, whole_m = self.array_m[2] - TRUNK_M, self.los_m + np.maximum(path_m, 0.01)
        source = (self.source - self.array) / self.axis
        sine, range_m = sine.clip(-0.999, 0.999), whole_m / 2
        for _ in range(1 if drop_m == 0 else 4):
            down = np.minimum(abs(drop_m) / range_m, 0.95) * np.sign(drop_m)
            ahead = np.sqrt(np.maximum(1 - sine**2 - down**2, 1e-4))
            along = sine * source.real + ahead * source.imag
            along -= down * (self.source_m[2] - self.array_m[2])
            range_m = (whole_m**2 - self.los_m**2) / (2 * np.maximum(whole_m - along, 1e-3))
        return np.asarray(self.array + self.axis * range_m * (sine + 1j * ahead))

    def is_on_los(self, place: complex) -> bool:
        """Whether a body there would stand in the line of sight (LoS), or close beside it."""
        line = self.source - self.array + 1e-9
        along = min(max(((place - self.array) / line).real, 0.0), 1.0)
        return abs(place - self.array - along * line) < _BESIDE_LOS_M

    def gradient(self, place: Complex) -> Complex:
        """Of the path's length. It is zero on the LoS, where range is lost."""
        legs = [_leg(place, place, complex(*at[:2]), at[2]) for at in (self.array_m, self.source_m)]
        return np.asarray(sum(leg / length_m for leg, length_m, _ in legs))

    def power_per_m2(self, place: Complex) -> Real:
        """An echo's power over the LoS's, for 1 m², by the bistatic radar equation."""
        out_m, in_m = (np.maximum(abs(place - at), _NEAREST_M) for at in (self.array, self.source))
        return np.asarray((max(self.los_m, _NEAREST_M) / (out_m * in_m)) ** 2 / (4 * math.pi))

    @property
    def longest_path_m(self) -> float | None:
        """The most by which a path by way of a position in the room can exceed the LoS."""
        if self.area_m is None:
            return None
        corners = [complex(x, y) for x in self.area_m[:2] for y in self.area_m[2:]]
        return 2 * max(abs(corner - self.array) for corner in corners)

    @cached_property
    def _mirrors(self) -> list[tuple[Complex, Real, Complex, Real]]:
        return [self._mirrored(at_m) for at_m in (self.array_m, self.source_m)]

    def _mirrored(self, at_m: Point) -> tuple[Complex, Real, Complex, Real]:
        """A point and its images: their positions, heights, array axes and shares of the power."""
        x_m, y_m, height_m = at_m
        here, axis = complex(x_m, y_m), self.axis
        rows = [(here, height_m, axis, 1.0)]
        rows += [
            (here, image_m, axis, _FLOOR) for image_m in (-height_m, 2 * _CEILING_M - height_m)
        ]
        if self.area_m is not None:
            across, along = -axis.conjugate(), axis.conjugate()
            rows += [(complex(2 * x - x_m, y_m), height_m, across, _WALL) for x in self.area_m[:2]]
            rows += [(complex(x_m, 2 * y - y_m), height_m, along, _WALL) for y in self.area_m[2:]]
        places, heights_m, axes, keeps = np.array(rows, np.complex64).T
        return places, heights_m.real, axes, keeps.real


def inside_m(area_m: Area | None, place: Complex) -> Real:
    """The distance to the nearest wall: negative outside, and infinite without walls."""
    if area_m is None:
        return np.full(np.shape(place), np.inf)
    left, right, near, far = area_m
    x_m, y_m = place.real, place.imag
    return np.asarray(
        np.minimum(np.minimum(x_m - left, right - x_m), np.minimum(y_m - near, far - y_m))
    )


def _leg(
    place: Complex, velocity: Complex, end: complex | Complex, height_m: float | Real
) -> tuple[Complex, Real, Real]:
    """From an antenna to a trunk: the step on the plan, the length, and the length's rate."""
    step = place - end
    length_m = np.sqrt(step.real**2 + step.imag**2 + ((height_m - TRUNK_M) ** 2 + 1e-4))
    return step, length_m, (step * velocity.conj()).real / length_m
