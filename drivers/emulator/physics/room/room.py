"""Walls, furniture and people, and the waves that they send to the array."""

from bisect import bisect_right
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isac.drivers.emulator.physics.numerics import Real, rotation
from isac.drivers.emulator.physics.room.arrivals import Arrivals
from isac.drivers.emulator.physics.room.clutter import Clutter
from isac.drivers.emulator.physics.room.furniture import Furniture
from isac.drivers.emulator.physics.room.person import Person
from isac.drivers.emulator.physics.room.placement import Placement, apart_m
from isac.drivers.emulator.physics.room.shadows import Rays
from isac.drivers.emulator.physics.room.walls import Area, Walls
from isac.drivers.emulator.physics.room.waves import Waves
from isac.drivers.interface.array import LIGHT_M_S, Complex

_DIFFERENCE_S = 1e-5


@dataclass(frozen=True, eq=False)
class Trunks:
    """Where people are, and the direct path by way of each. The axes are ``(..., people)``."""

    place_m: Real
    velocity_m_s: Real
    aoa_deg: Real
    doppler_hz: Real
    delay_s: Real


@dataclass(frozen=True, eq=False)
class Room:
    """The waves are those of the first placement; ``at`` gives the room of a later one.

    Attributes:
        echoes_shadowed: whether people shadow the echoes of walls and furniture too.
        moves: times, rising, and the placement that holds from each on.
    """

    placement: Placement
    walls: Walls = field(default_factory=Walls)
    people: tuple[Person, ...] = ()
    furniture: Furniture = field(default_factory=Furniture)
    clutter: tuple[Clutter, ...] = ()
    echoes_shadowed: bool = False
    moves: tuple[tuple[float, Placement], ...] = ()

    @property
    def area_m(self) -> Area:
        return self.walls.area_m

    @property
    def source_m(self) -> Real:
        return np.array(self.placement.source_at_m[:2])

    @property
    def distance_m(self) -> float:
        """The length of the LoS."""
        return self.placement.distance_m

    @property
    def furniture_m(self) -> Real:
        """The things' positions, ``(things, 2)``."""
        return self.furniture.points_m[:2].T

    @property
    def reflectivity(self) -> Complex:
        return self.furniture.reflectivity

    def at(self, time_s: float) -> Self:
        """The room with the array and the source where they stand at this time."""
        return self._placed[bisect_right(self.moves, time_s, key=lambda move: move[0])]

    @cached_property
    def static(self) -> Arrivals:
        """The LoS, the walls to second order, and then the furniture, with nobody in their way."""
        things = self._waves.scattered(self.furniture.points_m, self.furniture.reflectivity)
        return Arrivals.joined([self._waves.reflected(), things])

    @property
    def los(self) -> Arrivals:
        return self.static[:1]

    @property
    def echoes(self) -> Arrivals:
        return self.static[1:]

    def moving(self, time_s: ArrayLike) -> Arrivals:
        """The waves from each person and then from the clutter, ``(..., L)``."""
        times = np.asarray(time_s, dtype=float)
        parts = [
            self._waves.scattered(*mover.scatterers(times, self.placement.array_at_m))
            for mover in (*self.people, *self.clutter)
        ]
        if not parts:
            return self._waves.scattered(np.zeros((3, *times.shape, 0)), np.zeros(0, dtype=complex))
        return Arrivals.joined(parts)

    def shadow_db(self, time_s: ArrayLike) -> Real:
        """What the LoS loses to the person who is most in its way."""
        return self._los_ray.loss_db(self.people, np.asarray(time_s, dtype=float))[..., 0]

    def unshadowed(self, time_s: Real) -> Real:
        """The share of its amplitude that each ``static`` wave keeps, ``(..., L)``."""
        if self.echoes_shadowed:
            rays, legs = self._static_rays
            by_ray_db = rays.loss_db(self.people, time_s)
            loss_db = by_ray_db[..., legs[0]] + by_ray_db[..., legs[1]]
        else:
            loss_db = np.zeros((*time_s.shape, len(self.static.gain)), dtype=np.float32)
            loss_db[..., 0] = self.shadow_db(time_s)
        return np.asarray(np.exp(loss_db * np.float32(-np.log(10) / 20)))

    def trunks(self, time_s: ArrayLike, carrier_hz: float) -> Trunks:
        """The truth that tracks are scored against: the routes, without bob or breath."""
        times = np.add.outer([0, _DIFFERENCE_S], np.asarray(time_s, dtype=float))
        place_m = np.zeros((*times.shape, len(self.people), 2))
        for index, person in enumerate(self.people):
            place_m[..., index, :] = person.trunk_m(times)
        height_m = np.broadcast_to([one.trunk_height_m for one in self.people], place_m.shape[:-1])
        points_m = np.stack([place_m[..., 0], place_m[..., 1], height_m])
        aoa_deg = delay_s = 0 * height_m
        for since_s, placement in ((-np.inf, self.placement), *self.moves):
            lead_m = apart_m(points_m, placement.source_at_m)
            waves = Arrivals(*placement.seen(points_m), lead_m, lead_m + 0j)
            holds = (times[0] >= since_s)[..., None]
            aoa_deg = np.where(holds, waves.aoa_deg, aoa_deg)
            delay_s = np.where(holds, (waves.length_m - placement.distance_m) / LIGHT_M_S, delay_s)
        velocity_m_s = (place_m[1] - place_m[0]) / _DIFFERENCE_S
        doppler_hz = (delay_s[0] - delay_s[1]) / _DIFFERENCE_S * carrier_hz
        return Trunks(place_m[0], velocity_m_s, aoa_deg[0], doppler_hz, delay_s[0])

    def table(self, time_s: float, carrier_hz: float, azimuth_deg: float = 0.0) -> Real:
        """Every path at one time: the ``static`` ones, and then the ``moving`` ones.

        The columns are angle, Doppler, delay, power against the unshadowed LoS, and phase.
        """
        room = self.at(time_s)
        now, later = (
            Arrivals.joined([room.static, room.moving(time_s + step_s)])
            for step_s in (0, _DIFFERENCE_S)
        )
        delay_s = (now.length_m - room.distance_m) / LIGHT_M_S
        doppler_hz = (now.length_m - later.length_m) / _DIFFERENCE_S * carrier_hz / LIGHT_M_S
        amplitude = abs(now.gain)
        amplitude[: len(room.static.gain)] *= room.unshadowed(np.asarray(time_s))
        power_db = 20 * np.log10(np.maximum(amplitude, np.finfo(float).tiny))
        phase_deg = np.angle(now.gain * rotation(-delay_s * carrier_hz), deg=True)
        return np.column_stack(
            [now.turned(azimuth_deg).aoa_deg, doppler_hz, delay_s, power_db, phase_deg]
        )

    @cached_property
    def trunk_rows(self) -> list[int]:
        """The row of the ``table`` that holds the direct wave from each person's trunk."""
        counts = (
            len(replace(self, people=(one,), clutter=()).moving(0).gain) for one in self.people
        )
        return [int(row) for row in np.cumsum([len(self.static.gain), *counts])[:-1]]

    @cached_property
    def _placed(self) -> list[Self]:
        return [self, *(replace(self, placement=later, moves=()) for _, later in self.moves)]

    @cached_property
    def _waves(self) -> Waves:
        return Waves(self.walls, self.placement)

    @cached_property
    def _los_ray(self) -> Rays:
        return Rays(np.array([self.placement.array_at_m, self.placement.source_at_m]).T[..., None])

    @cached_property
    def _static_rays(self) -> tuple[Rays, NDArray[np.intp]]:
        return self._waves.rays(self.furniture.points_m)
