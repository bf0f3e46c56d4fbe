"""Telling people from their images in the walls.

An image is later and weaker than the person. One by way of a wall *before* the person lies at the
person's own angle. One by way of a wall *after* them comes from their mirror image, which is
outside the room.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.detection.scan import PATH, Scan
from isac.testbed.tracking.geometry import BistaticGeometry, bearing_rad, direction, dot, unit
from isac.testbed.tracking.target import Target

# A wall loses at least this much. An echo that would need a better mirror is no image.
WALL_DB = -3.0
# Against the largest person's cross-section: images by way of walls that no rule knows lie under
# this. The user's area removes those, so that much smaller people can be admitted.
SMALLEST_DB, SMALLEST_IN_AREA_DB = -9.0, -11.0
# Without places there are no cross-sections, and this holds for the echo's power.
FAINTEST_DB = -8.0
# So far past a threshold, one scan counts in full.
_CLEAR_DB = 3.0
# A person's own echo may fade for a second while their images do not. They are taken to have
# an adult's cross-section, if that is at most 6 dB more than they show.
_ADULT_M2, _DEEPEST_FADE = 0.5, 4.0
# How far an image strays from where geometry puts it: with a limb, and with an error of angle.
_STRAY_M, _STRAY_RAD, _STRAY_M_S = 0.15, math.radians(1.5), 0.7
# A trunk's centre keeps this far from a wall. Images often land just beyond one.
_CLEARANCE_M = 0.15
# With the walls known, a mirror is believed only this close to one.
_FURNITURE_M = 0.7


def support(
    value: Real,
    power: float,
    others: Sequence[Target],
    geometry: BistaticGeometry | None,
    scan: Scan,
) -> float:
    """How far an echo speaks for a person of its own (up to 1), or for an image (down to -1)."""
    aoa_rad, path_m, rate_m_s = value.tolist()
    if geometry is None:
        margins = [
            (_db(power / other.walking_power) - FAINTEST_DB) / _CLEAR_DB
            for other in others
            if other.state.mean[PATH] < path_m or scan.path_cell_m is None
        ]
    else:
        echo = _Echo(aoa_rad, path_m, rate_m_s, power, geometry.place(aoa_rad, path_m))
        margins = [geometry.inside_m(echo.place) / _CLEARANCE_M - 1]
        if margins[0] > -1:
            margins += [_margin_db(echo, other, geometry) / _CLEAR_DB for other in others]
    return max(min([*margins, 1.0]), -1.0)


class _Echo(NamedTuple):
    aoa_rad: float
    path_m: float
    rate_m_s: float
    power: float
    place: complex


def _margin_db(echo: _Echo, other: Target, geometry: BistaticGeometry) -> float:
    """By how much the echo is too strong to be an image of the other."""
    place, power = other.place, other.walking_power
    later_m, per_m2 = echo.path_m - geometry.path_m(place), geometry.power_per_m2(place)
    size_db = _db(echo.power / geometry.power_per_m2(echo.place)) - _db(power / per_m2)
    margin_db = size_db - (SMALLEST_IN_AREA_DB if geometry.area_m else SMALLEST_DB)
    if later_m < 0:
        return max(margin_db, _db(echo.power / power) - 2 * FAINTEST_DB)
    legs_m = []
    if abs(echo.aoa_rad - bearing_rad(place)) < _STRAY_RAD + _STRAY_M / abs(place):
        legs_m.append(abs(place - geometry.source))
    if _is_mirrored(echo, abs(place) + later_m, other, geometry):
        legs_m.append(abs(place))
    loss = echo.power / min(max(_ADULT_M2 * per_m2, power), _DEEPEST_FADE * power)
    return min([margin_db, *(_db(loss * (1 + later_m / leg) ** 2) - WALL_DB for leg in legs_m)])


def _is_mirrored(echo: _Echo, range_m: float, other: Target, geometry: BistaticGeometry) -> bool:
    """Whether a wall along or across the array would show the other at this angle and range."""
    towards, place = direction(echo.aoa_rad), other.place
    apart = range_m * towards - place
    sideways = abs(apart.real) > abs(apart.imag)
    normal = unit(complex(apart.real, 0) if sideways else complex(0, apart.imag))
    spread = other.state.covariance.diagonal()
    if (
        abs((apart / normal).imag)
        > 2 * (_STRAY_M + math.sqrt(spread[:2].sum())) + _STRAY_RAD * range_m
    ):
        return False
    wall_m = dot(place + apart / 2, normal)
    if wall_m < max(dot(geometry.source, normal), 0):
        return False
    if geometry.inside_m(place + apart / 2) > _FURNITURE_M and geometry.area_m:
        return False
    slope = towards - 2 * dot(towards, normal) * normal + unit(place - geometry.source)
    doubt_m_s = _STRAY_M_S + abs(slope) * math.sqrt(spread[2:].sum())
    return bool(abs(echo.rate_m_s - dot(slope, other.velocity)) < doubt_m_s)


def _db(ratio: float) -> float:
    return 10 * math.log10(max(ratio, 1e-30))
