"""How people move, and what the link measures of it.

A state is two coordinates and their rates. A measurement is angle, path length and its rate.
"""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.detection.scan import ANGLE, PATH, RATE
from isac.testbed.tracking.geometry import BistaticGeometry, direction, dot

# The deviation of each component of a newcomer's velocity.
WALKING_M_S = 1.0
# Stands in for the range where there is none, to turn metres into angles.
_TYPICAL_RANGE_M = 3.0
# Nobody stands closer to the array, and angles would be meaningless there.
NEAREST_M = 0.3
_RANGE_STEPS = 400


@dataclass(frozen=True, eq=False)
class State:
    mean: Real
    covariance: Real


class Motion(Protocol):
    @property
    def per_metre(self) -> Real:
        """How far each of the two coordinates changes when someone moves a metre."""

    def measure(self, states: Real) -> Real:
        """The angle, path length and its rate ``(..., 3)`` that states ``(..., 4)`` would show."""

    def sensitivity(self, state: Real) -> Real:
        """How far angle and path length change when someone there moves a metre."""

    def start(self, value: Real, variance: Real) -> State:
        """From a first measurement, whose rate is left to the updater."""


@dataclass(frozen=True)
class PlaneMotion:
    """Places in the plane: ``x``, ``y`` and their rates."""

    geometry: BistaticGeometry

    @property
    def per_metre(self) -> Real:
        return np.ones(2)

    def measure(self, states: Real) -> Real:
        place, velocity = np.ascontiguousarray(states).view(complex).T
        values = np.empty((*states.shape[:-1], 3))
        values[..., ANGLE] = np.arctan2(place.real, place.imag)
        values[..., PATH] = self.geometry.path_m(place)
        values[..., RATE] = dot(self.geometry.gradient(place), velocity)
        return values

    def sensitivity(self, state: Real) -> Real:
        place = complex(*state[:2])
        return np.array([1 / max(abs(place), NEAREST_M), abs(self.geometry.gradient(place))])

    def start(self, value: Real, variance: Real) -> State:
        """Weighs every range along the bearing, since near the LoS many fit the same delay."""
        along = direction(value[ANGLE])
        furthest = self.geometry.place(value[ANGLE], value[PATH] + 4 * np.sqrt(variance[PATH]))
        ranges_m = np.linspace(0, abs(furthest), _RANGE_STEPS)
        misfit = (self.geometry.path_m(ranges_m * along) - value[PATH]) ** 2
        weights = np.exp(-0.5 * (misfit - misfit.min()) / variance[PATH])
        weights /= weights.sum()
        range_m = float(weights @ ranges_m)
        range_m2 = weights @ (ranges_m - range_m) ** 2 + ranges_m[1] ** 2
        # An error of angle moves the place along the ellipse of its path length.
        slope = self.geometry.gradient(range_m * along) / along
        swing = range_m * along * complex(min(max(slope.imag / (slope.real + 1e-9), -5), 5), -1)
        covariance = WALKING_M_S**2 * np.eye(4)
        covariance[:2, :2] = range_m2 * outer(along) + variance[ANGLE] * outer(swing)
        return State(np.array([range_m * along, 0]).view(float), covariance)


def outer(vector: complex) -> Real:
    """The covariance of an error along this vector."""
    return np.outer([vector.real, vector.imag], [vector.real, vector.imag])


class BearingMotion:
    """Where there are no places: angle, path length, and their rates."""

    @property
    def per_metre(self) -> Real:
        return np.array([1 / _TYPICAL_RANGE_M, 1.5])

    def measure(self, states: Real) -> Real:
        return states[..., [0, 1, 3]]

    def sensitivity(self, state: Real) -> Real:
        return self.per_metre

    def start(self, value: Real, variance: Real) -> State:
        spread = np.concatenate([variance[:RATE], (WALKING_M_S * self.per_metre) ** 2])
        return State(np.concatenate([value[:RATE], np.zeros(2)]), np.diag(spread))
