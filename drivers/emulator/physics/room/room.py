"""Walls, furniture and people, and the waves that they send to the array."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isac.drivers.emulator.physics.numerics import Real, rotation
from isac.drivers.emulator.physics.room.arrivals import Arrivals, norm
from isac.drivers.emulator.physics.room.person import SCATTERERS, Person
from isac.drivers.interface.array import LIGHT_M_S, Complex

# Each scatterer is reached directly, by one of three walls before it, or by one after it.
WAYS = 7
PERSON_ARRIVALS = WAYS * SCATTERERS

# The range of the furniture's radar cross-sections.
_LEAST_M2, _MOST_M2 = 0.01, 0.3
# The radar equation holds far from a scatterer; nearer than its size, power stops growing.
_NEAREST_M = 0.3
# Furniture stands this far from both antennas, where the room allows.
_CLEARANCE_M = 1.0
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
    """The left, right and far walls reflect. The array stands at the near one, or before it.

    Attributes:
        area_m: the walls: left, right, near, far.
        furniture_m: ``(things, 2)``.
        reflectivity: ``(things,)``: the root of each cross-section, with a phase.
        wall_db: what a wave keeps at each bounce.
    """

    source_m: Real
    area_m: tuple[float, float, float, float] = (-3.5, 3.5, 0.0, 7.0)
    people: tuple[Person, ...] = ()
    furniture_m: Real = field(default_factory=lambda: np.zeros((0, 2)))
    reflectivity: Complex = field(default_factory=lambda: np.zeros(0, dtype=complex))
    wall_db: float = -9.0

    @classmethod
    def furnished(
        cls,
        rng: np.random.Generator,
        source_m: ArrayLike,
        area_m: tuple[float, float, float, float],
        things: int,
        people: Sequence[Person] = (),
        wall_db: float = -9.0,
    ) -> Self:
        """With things at random places, whose cross-sections are uniform in decibels."""
        source = np.asarray(source_m, dtype=float)
        left, right, near, far = area_m
        drawn_m = rng.uniform([left, max(near, 0)], [right, far], (4 * things, 2))
        crowding = np.minimum(norm(drawn_m), norm(drawn_m - source)) < _CLEARANCE_M
        furniture_m = drawn_m[np.argsort(crowding, kind="stable")[:things]]
        section_m2 = np.exp(rng.uniform(np.log(_LEAST_M2), np.log(_MOST_M2), things))
        reflectivity = np.sqrt(section_m2) * np.exp(2j * np.pi * rng.random(things))
        return cls(source, area_m, tuple(people), furniture_m, reflectivity, wall_db)

    @property
    def distance_m(self) -> float:
        """The length of the LoS."""
        return float(norm(self.source_m))

    @cached_property
    def los(self) -> Arrivals:
        """The direct wave, with nobody in its way."""
        return Arrivals(self.source_m[None], np.zeros(1), np.ones(1, dtype=complex))

    @cached_property
    def echoes(self) -> Arrivals:
        """The static waves but the LoS: the walls to second order, and then the furniture."""
        once = self._images(self.source_m)
        twice = self._images(once)
        # A corner gives one image, whichever of its walls is met first.
        images_m = np.concatenate([once, twice[[1, 0, 2, 2], [0, 1, 0, 1]]])
        gain = self._bounce ** np.repeat([1, 2], [3, 4]) * self.distance_m / norm(images_m)
        walls = Arrivals(images_m, np.zeros(len(gain)), gain.astype(complex))
        return Arrivals.joined([walls, self._scattered(self.furniture_m, self.reflectivity)])

    def moving(self, time_s: ArrayLike) -> Arrivals:
        """The waves from people, ``(..., 63 people)``. Each person's first is the trunk's own."""
        times = np.asarray(time_s, dtype=float)
        if not self.people:
            return self._scattered(np.zeros((*times.shape, 0, 2)), np.zeros(0, dtype=complex))
        return Arrivals.joined(
            [self._scattered(one.scatterers_m(times), one.reflectivity) for one in self.people]
        )

    def shadow_db(self, time_s: ArrayLike) -> Real:
        """What the LoS loses to the person who is most in its way."""
        losses = [person.loss_db(self.source_m, time_s) for person in self.people]
        return np.asarray(np.max([np.zeros(np.shape(time_s)), *losses], axis=0))

    def trunks(self, time_s: ArrayLike, carrier_hz: float) -> Trunks:
        """The truth that tracks are scored against: the routes, without bob or breath."""
        times = np.add.outer([0, _DIFFERENCE_S], np.asarray(time_s, dtype=float))
        place_m = np.zeros((*times.shape, len(self.people), 2))
        for index, person in enumerate(self.people):
            place_m[..., index, :] = person.trunk_m(times)
        delay_s = (norm(place_m) + norm(place_m - self.source_m) - self.distance_m) / LIGHT_M_S
        return Trunks(
            place_m[0],
            (place_m[1] - place_m[0]) / _DIFFERENCE_S,
            np.degrees(np.arctan2(place_m[0, ..., 0], place_m[0, ..., 1])),
            (delay_s[0] - delay_s[1]) / _DIFFERENCE_S * carrier_hz,
            delay_s[0],
        )

    def table(self, time_s: float, carrier_hz: float) -> Real:
        """Every path at one time: the LoS, the ``echoes``, and then the ``moving`` ones.

        The columns are angle, Doppler, delay, power against the unshadowed LoS, and phase.
        """
        now, later = (
            Arrivals.joined([self.los, self.echoes, self.moving(time_s + step_s)])
            for step_s in (0, _DIFFERENCE_S)
        )
        delay_s = (now.length_m - self.distance_m) / LIGHT_M_S
        doppler_hz = (now.length_m - later.length_m) / _DIFFERENCE_S * carrier_hz / LIGHT_M_S
        power_db = 20 * np.log10(abs(now.gain))
        power_db[0] -= self.shadow_db(time_s)
        phase_deg = np.angle(now.gain * rotation(-delay_s * carrier_hz), deg=True)
        return np.column_stack([now.aoa_deg, doppler_hz, delay_s, power_db, phase_deg])

    @property
    def _bounce(self) -> float:
        return float(-(10 ** (self.wall_db / 20)))

    def _images(self, place_m: Real) -> Real:
        """The mirror images in the left, right and far walls, ``(3, ..., 2)``."""
        left, right, _, far = self.area_m
        x_flipped = place_m * [-1, 1]
        shifts = np.array([[2 * left, 0], [2 * right, 0], [0, 2 * far]])
        return np.stack([x_flipped + shifts[0], x_flipped + shifts[1], shifts[2] - x_flipped])

    def _scattered(self, place_m: Real, reflectivity: Complex) -> Arrivals:
        """By the bistatic radar equation: directly, by a wall before, and by a wall after."""
        lit_m = [norm(place_m - source) for source in (self.source_m, *self._images(self.source_m))]
        lead_m = np.concatenate(lit_m + 3 * lit_m[:1], axis=-1)
        origin_m = np.concatenate([*(4 * [place_m]), *self._images(place_m)], axis=-2)
        strength = np.outer([1, *(WAYS - 1) * [self._bounce]], reflectivity).ravel()
        spreading = np.maximum(lead_m, _NEAREST_M) * np.maximum(norm(origin_m), _NEAREST_M)
        gain = strength * (self.distance_m / np.sqrt(4 * np.pi) / spreading)
        return Arrivals(origin_m, lead_m, gain)
