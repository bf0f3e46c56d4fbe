"""What the tracker asks of one window of one link."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.tracking.geometry import Geometry, inside_m
from isac.testbed.tracking.matched import Window
from isac.testbed.tracking.particles import Clouds, normal

# The evidence of one update is this share of the log of a power ratio, within these limits.
_GAIN, _LEAST, _MOST = 0.5, -0.65, 1.1
_USUAL_SPEED_M_S, _FASTEST_M_S = 0.7, 2.5


@dataclass(frozen=True, eq=False)
class Weighing:
    """What a view says of each person.

    Attributes:
        log: the likelihood of each particle.
        evidence: for them, or against if negative.
        level: the power of their echo, over the LoS's.
        rate_m_s: their trunk's, as this view alone measures it, or NaN.
        by_rate: ``(people, J)``, the shares of their power at the view's rates.
        explained: what all of them together explain at each of those.
    """

    log: Real
    evidence: Real
    level: Real
    rate_m_s: Real
    by_rate: Real
    explained: Real


class View(Protocol):
    """
    Attributes:
        key: the link's number and the stage.
        particles: how many it takes to cover what this view leaves open.
        resolves: it tells a person's direct echo from the room's multipath.
        rate_m_s: the rates at which it has found power.
        slowest_m_s: a rate under this is not told from standing still.
    """

    key: tuple[int, str]
    window: Window
    geometry: Geometry
    particles: int
    resolves: bool
    rate_m_s: Real
    slowest_m_s: float

    def weigh(self, clouds: Clouds, step_s: float, levels: Real, beliefs: Real) -> Weighing:
        """The clouds are those of the window's middle, with the best established person first.

        ``levels`` are the people's usual powers, or zero, and ``beliefs`` run from 0 to 1.
        """

    def newcomers(self, explained: Real, count: int, rng: np.random.Generator) -> Iterator[Clouds]:
        """A cloud of ``count`` particles for each echo that nobody explains, strongest first."""

    def bias_m(self, place: complex) -> tuple[float, float]:
        """The errors along and across the bearing that do not average out."""


def evidence(heard: Real, otherwise: Real) -> Real:
    """From the power at a person's position, and that which would be there without them."""
    return np.asarray((_GAIN * np.log(heard / otherwise + 1e-30)).clip(_LEAST, _MOST))


def shares(weights: Real) -> Real:
    """Each row over its sum."""
    return np.asarray(weights / (weights.sum(axis=1, keepdims=True) + 1e-30))


def cloud_at(
    geometry: Geometry,
    place: Complex,
    rate_m_s: Real,
    error_m_s: float,
    weight: Real,
    count: int,
    rng: np.random.Generator,
) -> Clouds:
    """Draw from among these positions, each with a velocity that gives its path about its rate."""
    slope, velocity = geometry.gradient(place), _USUAL_SPEED_M_S * normal(rng, place.shape)
    missing_m_s = rate_m_s - (slope.conj() * velocity).real
    doubt = (2 * error_m_s / _USUAL_SPEED_M_S) ** 2
    velocity = velocity + slope * missing_m_s / (abs(slope) ** 2 + doubt)
    possible = (inside_m(geometry.area_m, place) > 0.1) & (abs(velocity) < _FASTEST_M_S)
    edges = np.cumsum(weight * possible + 1e-6)
    chosen = edges.searchsorted(edges[-1] * rng.random((1, count)))
    return Clouds(place[chosen].astype(np.complex64), velocity[chosen].astype(np.complex64))
