"""Things that move or flicker but are not people. Each is a table of a scene file.

Each has a radar cross-section, ``section_m2``, which its scatterers share equally.
"""

from typing import TypeAlias

import numpy as np
from pydantic import Field

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.keys import (
    Bearing,
    CrossSection,
    Place,
    PlaceOrPoint,
    Seconds,
    point,
)
from isac.drivers.emulator.physics.room.placement import Point
from isac.drivers.interface.array import Complex
from isac.drivers.support.userfile import Section

Scatterers: TypeAlias = tuple[Real, Complex]
"""Points ``(3, ..., S)``, and the roots of their cross-sections, ``(S,)`` or ``(..., S)``."""

# Three blades, each with a scatterer at its tip and one further in.
_BLADE_TURNS, _BLADE_SHARES = np.tile(np.arange(3) / 3, 2), np.repeat([1.0, 0.55], 3)
# The scatterers of a door or a curtain: their shares of its width, and their heights.
_SHEET_SHARES = np.array([1.0, 0.85, 0.65, 0.5, 0.3, 0.15])
_SHEET_HEIGHTS_M = np.array([1.05, 1.7, 0.6, 1.35, 1.9, 0.9])
# A draught is two waves along the cloth whose rates share no period.
_SECOND_WAVE = 0.618


class Fan(Section):
    """Three blades that turn about a level axis, which points towards ``facing_deg``."""

    at_m: PlaceOrPoint
    facing_deg: Bearing = 0.0
    turn_hz: float = Field(10.0, ge=0, le=50)
    radius_m: float = Field(0.15, gt=0, le=1)
    section_m2: CrossSection = 0.06

    def scatterers(self, time_s: Real, _array_m: Point) -> Scatterers:
        angle = 2 * np.pi * np.add.outer(self.turn_hz * time_s, _BLADE_TURNS)
        beside_m, above_m = (self.radius_m * _BLADE_SHARES * f(angle) for f in (np.cos, np.sin))
        (x_m, y_m, z_m), facing = point(self.at_m), np.radians(self.facing_deg)
        points = x_m + beside_m * np.cos(facing), y_m - beside_m * np.sin(facing), z_m + above_m
        return _sharing(self.section_m2, *points)


class Door(Section):
    """A leaf hinged at ``at_m``. It points towards ``from_deg``, and swings once to ``to_deg``."""

    at_m: Place
    from_deg: Bearing
    to_deg: Bearing
    start_s: Seconds = 0.0
    swing_s: float = Field(1.5, ge=0.1, le=1e3)
    width_m: float = Field(0.85, gt=0, le=5)
    section_m2: CrossSection = 0.5

    def scatterers(self, time_s: Real, _array_m: Point) -> Scatterers:
        done = np.sin(np.pi / 2 * np.clip((time_s - self.start_s) / self.swing_s, 0, 1)) ** 2
        angle = np.radians(self.from_deg + (self.to_deg - self.from_deg) * done)[..., None]
        (x_m, y_m), out_m = self.at_m, self.width_m * _SHEET_SHARES
        points = x_m + out_m * np.sin(angle), y_m + out_m * np.cos(angle), _SHEET_HEIGHTS_M
        return _sharing(self.section_m2, *points)


class Curtain(Section):
    """Cloth around ``at_m``, which a draught moves to and fro along ``facing_deg``."""

    at_m: Place
    facing_deg: Bearing = 0.0
    width_m: float = Field(1.5, gt=0, le=20)
    swing_m: float = Field(0.06, ge=0, le=0.5)
    swing_hz: float = Field(0.6, ge=0, le=5)
    section_m2: CrossSection = 0.15

    def scatterers(self, time_s: Real, _array_m: Point) -> Scatterers:
        turns = np.subtract.outer(self.swing_hz * time_s, _SHEET_SHARES / 2)
        waves = np.sin(2 * np.pi * turns) + np.sin(2 * np.pi * _SECOND_WAVE * turns + 1)
        out_m, beside_m = self.swing_m / 2 * waves, self.width_m * (_SHEET_SHARES - 0.5)
        sine, cosine = np.sin(np.radians(self.facing_deg)), np.cos(np.radians(self.facing_deg))
        x_m = self.at_m[0] + out_m * sine + beside_m * cosine
        y_m = self.at_m[1] + out_m * cosine - beside_m * sine
        return _sharing(self.section_m2, x_m, y_m, _SHEET_HEIGHTS_M)


class Lamp(Section):
    """A discharge lamp, which reflects while its gas conducts: twice in each cycle of the mains."""

    at_m: PlaceOrPoint
    flicker_hz: float = Field(100.0, ge=0, le=120)
    section_m2: CrossSection = 0.1

    def scatterers(self, time_s: Real, _array_m: Point) -> Scatterers:
        lit = np.sin(np.pi * self.flicker_hz * time_s)[..., None] ** 2
        axes_m = (np.full_like(lit, at_m) for at_m in point(self.at_m))
        points_m, reflectivity = _sharing(self.section_m2, *axes_m)
        return points_m, reflectivity * lit


Clutter: TypeAlias = Fan | Door | Curtain | Lamp


def _sharing(section_m2: float, *axes_m: Real | float) -> Scatterers:
    points_m = np.stack(np.broadcast_arrays(*axes_m))
    count = points_m.shape[-1]
    return points_m, np.full(count, np.sqrt(section_m2 / count), dtype=complex)
