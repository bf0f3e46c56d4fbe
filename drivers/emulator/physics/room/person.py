"""A person as nine point scatterers: limbs that swing, and a chest that breathes."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import norm
from isac.drivers.interface.array import Complex

# Swing is once a stride, and bob once a step. An arm swings against the leg on its side.
_BODY = np.array(
    [
        # section (m²), ahead, to the right, swing, bob, breath (all m)
        [0.25, 0.00, 0.00, 0.00, 0.015, 0.003],  # trunk
        [0.05, 0.04, 0.00, 0.00, 0.015, 0.0005],  # head
        [0.06, -0.03, 0.00, 0.00, 0.005, 0.002],  # hips
        [0.02, 0.00, -0.22, 0.20, 0.0, 0.0],  # hands
        [0.02, 0.00, 0.22, -0.20, 0.0, 0.0],
        [0.03, 0.02, -0.10, -0.15, 0.0, 0.0],  # knees
        [0.03, 0.02, 0.10, 0.15, 0.0, 0.0],
        [0.02, 0.00, -0.10, -0.30, 0.0, 0.0],  # feet
        [0.02, 0.00, 0.10, 0.30, 0.0, 0.0],
    ]
)
SCATTERERS = len(_BODY)
_STRIDE_M = 1.3
# Limbs swing fully from this speed on, and less in proportion below it.
_FULL_SWING_M_S = 0.7
# The body turns, and its limbs come to rest, over this long before a corner or a stop.
_ANTICIPATION_S = 0.4
# Half the width of a body, and so of the strip along the LoS in which it blocks that.
_BODY_M = 0.25


@dataclass(frozen=True, eq=False)
class Person:
    """Someone who goes straight from each place to the next, and then stands.

    Attributes:
        time_s: ``(n,)``, rising: when they are at each place.
        route_m: ``(n, 2)``.
        breath_hz: breaths a second.
        shadow_db: what the LoS loses while they stand in it.
        seed: draws the phases of their stride, breath and scatterers.
    """

    time_s: Real
    route_m: Real
    breath_hz: float = 0.25
    shadow_db: float = 17.5
    seed: int = 0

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
        """The place on the route, ``(..., 2)``, without bob or breath."""
        times = np.asarray(time_s, dtype=float)
        return np.stack([np.interp(times, self.time_s, axis) for axis in self.route_m.T], axis=-1)

    def scatterers_m(self, time_s: Real) -> Real:
        """Where the scatterers are, ``(..., 9, 2)``. The trunk is the first."""
        knots_s, walked_m, heading_integral = self._integrals
        stride_turns, breath_turns = self._turns[:2]

        def coming_mean(integral: Real) -> Real:
            now, later = (np.interp(time_s + s, knots_s, integral) for s in (0, _ANTICIPATION_S))
            return np.asarray((later - now)[..., None] / _ANTICIPATION_S)

        vigour = np.minimum(coming_mean(walked_m) / _FULL_SWING_M_S, 1)
        heading = self._headings[-1] + coming_mean(heading_integral)
        stride = 2 * np.pi * (np.interp(time_s, knots_s, walked_m) / _STRIDE_M + stride_turns)
        breath = np.sin(2 * np.pi * (self.breath_hz * time_s + breath_turns))[..., None]
        _, ahead, right, swing, bob, chest = _BODY.T
        stride = stride[..., None]
        ahead = ahead + vigour * (swing * np.sin(stride) + bob * np.sin(2 * stride))
        sine, cosine = np.sin(heading), np.cos(heading)
        offset_m = np.stack([ahead * sine + right * cosine, ahead * cosine - right * sine], axis=-1)
        trunk_m = self.trunk_m(time_s)[..., None, :]
        # A chest swells on all sides, so the side that the array sees comes towards it.
        shrink = breath * chest / np.maximum(norm(trunk_m), _BODY_M)
        return np.asarray(trunk_m * (1 - shrink)[..., None] + offset_m)

    @cached_property
    def reflectivity(self) -> Complex:
        """Of each scatterer: the root of its cross-section, with a phase."""
        return np.asarray(np.sqrt(_BODY[:, 0]) * np.exp(2j * np.pi * self._turns[2:]))

    def loss_db(self, source_m: Real, time_s: ArrayLike) -> Real:
        """What their body takes from the LoS."""
        return np.asarray(
            self.shadow_db * np.exp(-((off_line_m(self.trunk_m(time_s), source_m) / _BODY_M) ** 4))
        )

    @cached_property
    def _turns(self) -> Real:
        return np.random.default_rng(self.seed).random(2 + SCATTERERS)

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


def off_line_m(place_m: Real, source_m: Real) -> Real:
    """The distance from the straight line between the array and the source."""
    share = np.clip(place_m @ source_m / (source_m @ source_m), 0, 1)
    return norm(place_m - share[..., None] * source_m)
