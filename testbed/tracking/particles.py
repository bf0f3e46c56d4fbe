"""Each person's position and velocity as a cloud of particles, shaped ``(people, particles)``."""

import math
from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.tracking.site import Area

# How a walker's velocity (m/s) and position (m) stray in a second, and how long a velocity lasts.
_ACCELERATION, _WANDER, _VELOCITY_S = 0.7, 0.04, 3.0
# This share of the particles strays so many times as far, and so follows a sharp turn.
_TURNING, _TURN = 0.1, 3.7


@dataclass(frozen=True, eq=False)
class Clouds:
    place: Complex
    velocity: Complex

    def __getitem__(self, people: list[int]) -> "Clouds":
        return Clouds(self.place[people], self.velocity[people])

    def joined(self, other: "Clouds") -> "Clouds":
        return Clouds(
            np.concatenate([self.place, other.place]),
            np.concatenate([self.velocity, other.velocity]),
        )

    def moved(self, step_s: float, resolved: bool, rng: np.random.Generator) -> "Clouds":
        """Where multipath is not ``resolved``, Dopplers tell less of positions and turns."""
        kicks = normal(rng, (2, *self.place.shape)) * math.sqrt(step_s)
        kicks[0, :, : int(self.place.shape[1] * _TURNING)] *= _TURN if resolved else _TURN / 2
        velocity = self.velocity * math.exp(-step_s / _VELOCITY_S) + _ACCELERATION * kicks[0]
        place = self.place + step_s / 2 * (velocity + self.velocity)
        place += _WANDER * (1 if resolved else 2) * kicks[1]
        return Clouds(place, velocity)

    def moments(self, weight: Real) -> tuple[Real, Real]:
        """Each cloud's mean ``(people, 4)`` and covariance, of x, y and their rates."""
        states = np.stack([self.place, self.velocity], axis=2).view(np.float32)
        mean = weight[:, None] @ states
        apart = states - mean
        covariance = (apart * weight[..., None]).swapaxes(1, 2) @ apart
        return mean[:, 0].astype(float), covariance.astype(float)

    def resampled(self, weight: Real, rng: np.random.Generator) -> "Clouds":
        """Systematically, and in a random order."""
        people, count = weight.shape
        edges = weight.cumsum(axis=1, dtype=float)
        edges = np.floor(edges * (count / edges[:, -1:]) + 0.999 * rng.random() + 1e-6).astype(int)
        copies = np.diff(edges, axis=1, prepend=0).ravel()
        chosen = np.arange(people * count).repeat(copies).reshape(people, count)
        chosen = chosen[:, rng.permutation(count)]
        return Clouds(self.place.ravel()[chosen], self.velocity.ravel()[chosen])


def motion(step_s: float) -> tuple[Real, Real]:
    """The same motion as a linear model of x, y and their rates: its matrix and its noise."""
    kept = math.exp(-step_s / _VELOCITY_S)
    kick = np.array([step_s / 2, 1]) * _ACCELERATION
    noise = np.outer(kick, kick) * (1 + _TURNING * (_TURN**2 - 1)) + np.diag([_WANDER**2, 0])
    matrix = [[1, step_s * (1 + kept) / 2], [0, kept]]
    return np.kron(matrix, np.eye(2)), np.kron(noise * step_s, np.eye(2))


def normal(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """With a standard deviation of one along each axis of the plan."""
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


def anywhere(rng: np.random.Generator, area_m: Area, shape: tuple[int, ...]) -> Complex:
    places = rng.uniform(area_m[::2], area_m[1::2], (*shape, 2)).astype(np.float32)
    return places.view(np.complex64)[..., 0]
