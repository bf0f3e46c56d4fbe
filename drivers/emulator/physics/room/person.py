"""A person as point scatterers: limbs that swing, and a chest that breathes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import norm
from isac.drivers.emulator.physics.room.placement import TRUNK_M, Point
from isac.drivers.interface.array import Complex

# Swing is once a stride, and bob once a step. An arm swings against the leg on its side.
_BODY = np.array(
    [
        # section (m²), ahead, to the right, height, swing, bob, breath (all m)
        [0.25, 0.00, 0.00, TRUNK_M, 0.00, 0.015, 0.003],  # trunk
        [0.05, 0.04, 0.00, 1.65, 0.00, 0.015, 0.0005],  # head
        [0.06, -0.03, 0.00, 0.90, 0.00, 0.005, 0.002],  # hips
        [0.02, 0.00, -0.22, 0.85, 0.20, 0.0, 0.0],  # hands
        [0.02, 0.00, 0.22, 0.85, -0.20, 0.0, 0.0],
        [0.03, 0.02, -0.10, 0.50, -0.15, 0.0, 0.0],  # knees
        [0.03, 0.02, 0.10, 0.50, 0.15, 0.0, 0.0],
        [0.02, 0.00, -0.10, 0.08, -0.30, 0.0, 0.0],  # feet
        [0.02, 0.00, 0.10, 0.08, 0.30, 0.0, 0.0],
    ]
)
ADULT_M = 1.75
# A trunk with a height is this many scatterers, spread over this depth, width and height.
_TRUNK_SCATTERERS, _TRUNK_SIZE_M = 6, (0.16, 0.35, 0.6)
# The shoulders turn with the arms.
_TWIST_RAD = 0.07
_STRIDE_M = 1.3
# Limbs swing fully from this speed on, and less in proportion below it.
_FULL_SWING_M_S = 0.7
# The body turns, and its limbs come to rest, over this long before a corner or a stop.
_ANTICIPATION_S = 0.4
# Half the width of a body, and so of the strip along a ray in which it blocks that.
BODY_M = 0.25


@dataclass(frozen=True, eq=False)
class Person:
    """Someone who goes straight from each position to the next, and then stands.

    Attributes:
        time_s: ``(n,)``, rising: when they are at each position.
        route_m: ``(n, 2)``.
        breath_hz: breaths a second.
        shadow_db: what a wave loses while they stand in its way.
        seed: draws the phases of their stride, breath and scatterers, and their trunk's shape.
        height_m: without it they are flat: nine scatterers, all at the height of a trunk.
    """

    time_s: Real
    route_m: Real
    breath_hz: float = 0.25
    shadow_db: float = 17.5
    seed: int = 0
    height_m: float | None = None

    @classmethod
    def walking(
        cls, route_m: ArrayLike, speed_m_s: float, pause_s: ArrayLike = 0.0, **traits: Any
    ) -> Self:
        """From the first point at time 0, standing for ``pause_s`` at each point."""
        points = np.asarray(route_m, dtype=float).reshape(-1, 2)
        legs_s = np.r_[0.0, norm(np.diff(points, axis=0)) / speed_m_s]
        steps_s = np.column_stack(np.broadcast_arrays(legs_s, pause_s)).ravel()
        time_s, first = np.unique(np.cumsum(steps_s), return_index=True)
        return cls(time_s, np.repeat(points, 2, axis=0)[first], **traits)

    def trunk_m(self, time_s: ArrayLike) -> Real:
        """The position on the route, ``(..., 2)``, without bob or breath."""
        times = np.asarray(time_s, dtype=float)
        return np.stack([np.interp(times, self.time_s, axis) for axis in self.route_m.T], axis=-1)

    @property
    def top_m(self) -> float:
        return float(self.height_m or ADULT_M)

    @property
    def trunk_height_m(self) -> float:
        return TRUNK_M * self.top_m / ADULT_M

    def scatterers(self, time_s: Real, array_m: Point) -> tuple[Real, Complex]:
        """Their points ``(3, ..., S)``, the trunk's first, and each one's reflectivity."""
        knots_s, walked_m, heading_integral = self._integrals
        (stride_turns, breath_turns), body, reflectivity = self._drawn

        def coming_mean(integral: Real) -> Real:
            now, later = (np.interp(time_s + s, knots_s, integral) for s in (0, _ANTICIPATION_S))
            return np.asarray((later - now)[..., None] / _ANTICIPATION_S)

        vigour = np.minimum(coming_mean(walked_m) / _FULL_SWING_M_S, 1)
        heading = self._headings[-1] + coming_mean(heading_integral)
        strides = np.interp(time_s, knots_s, walked_m) / (_STRIDE_M * self.top_m / ADULT_M)
        stride = 2 * np.pi * (strides + stride_turns)[..., None]
        breath = np.sin(2 * np.pi * (self.breath_hz * time_s + breath_turns))[..., None]
        ahead, right, height, swing, bob, chest = body
        ahead = ahead + vigour * (swing * np.sin(stride) + bob * np.sin(2 * stride))
        sine, cosine = np.sin(heading), np.cos(heading)
        from_array_m = (self.trunk_m(time_s) - array_m[:2])[..., None, :]
        # A chest swells on all sides, so the side that the array sees comes towards it.
        kept = 1 - breath * chest / np.maximum(norm(from_array_m), BODY_M)
        x_m = array_m[0] + from_array_m[..., 0] * kept + ahead * sine + right * cosine
        y_m = array_m[1] + from_array_m[..., 1] * kept + ahead * cosine - right * sine
        return np.stack([x_m, y_m, np.broadcast_to(height, x_m.shape)]), reflectivity

    @cached_property
    def _drawn(self) -> tuple[Real, Real, Complex]:
        """The turns of stride and breath, their own columns of lengths, and their reflectivity."""
        rng, body = np.random.default_rng(self.seed), _BODY.copy()
        turns = rng.random(2)
        if self.height_m is None:
            body[:, 3] = TRUNK_M
        else:
            trunk = np.tile(body[0], (_TRUNK_SCATTERERS, 1))
            trunk[:, 0] /= _TRUNK_SCATTERERS
            even = np.outer(_TRUNK_SIZE_M, np.linspace(-0.5, 0.5, _TRUNK_SCATTERERS))
            trunk[:, 1:4] += rng.permuted(even, axis=1).T
            trunk[:, 4] = -_TWIST_RAD * trunk[:, 2]
            body = np.concatenate([trunk, body[1:]])
        scale = self.top_m / ADULT_M
        phases = np.exp(2j * np.pi * rng.random(len(body)))
        return turns, scale * body.T[1:], scale * np.sqrt(body[:, 0]) * phases

    @cached_property
    def _headings(self) -> Real:
        """On each leg, and after the last, in radians from ``y``. A pause keeps the heading."""
        legs_m = np.diff(self.route_m, axis=0, append=self.route_m[-1:])
        moving = np.flatnonzero(norm(legs_m))
        if len(moving) == 0:
            return np.zeros(len(legs_m))
        latest = np.searchsorted(moving, np.arange(len(legs_m)), side="right") - 1
        return np.asarray(np.unwrap(np.arctan2(*legs_m[moving].T))[latest.clip(0)])

    @cached_property
    def _integrals(self) -> tuple[Real, Real, Real]:
        """The route's times, and up to each the integrals of speed and of heading less the last."""
        turned = (self._headings[:-1] - self._headings[-1]) * np.diff(self.time_s)
        walked = norm(np.diff(self.route_m, axis=0))
        return self.time_s, np.r_[0.0, np.cumsum(walked)], np.r_[0.0, np.cumsum(turned)]
