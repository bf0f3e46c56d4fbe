"""Spherical waves that reach the array, and what each element sees of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.interface.array import Complex


@dataclass(frozen=True, eq=False)
class Arrivals:
    """``L`` waves, each spreading from the last point that it seems to come from.

    That point is the source, a scatterer, or the image of either in a wall.

    Attributes:
        across_m: ``(..., L)``: how far the point lies from the array's middle towards positive
            angles.
        ahead_m: the same along broadside.
        range_m: its distance from the array's middle.
        lead_m: how far the wave has come when it leaves the point.
        gain: its amplitude against the unshadowed LoS, without the phase of its length.
    """

    across_m: Real
    ahead_m: Real
    range_m: Real
    lead_m: Real
    gain: Complex

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the waves of several sets that have the same leading axes."""
        columns = zip(*(part._columns for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def __getitem__(self, index: Any) -> Self:
        return type(self)(*(column[index] for column in self._columns))

    @cached_property
    def length_m(self) -> Real:
        """From the source to the array's middle."""
        return np.asarray(self.lead_m + self.range_m)

    @property
    def aoa_deg(self) -> Real:
        """The angle that a line of elements measures. It is beyond ±90° for a wave from behind."""
        beside_m = np.sqrt(abs(self.range_m**2 - self.across_m**2))
        return np.asarray(
            np.degrees(np.arctan2(self.across_m, np.copysign(beside_m, self.ahead_m)))
        )

    @property
    def cosine(self) -> Real:
        """Of the angle between broadside and each wave."""
        return np.asarray(self.ahead_m / np.maximum(self.range_m, np.finfo(np.float32).tiny))

    def turned(self, azimuth_deg: float) -> Self:
        """As the array sees them once its broadside has turned towards positive angles."""
        if not azimuth_deg:
            return self
        return type(self)(*turn(self.across_m, self.ahead_m, azimuth_deg), *self._columns[2:])

    def excess_m(self, element_m: Real) -> Real:
        """How much further each wave goes to each element than to the middle, ``(..., N, L)``.

        An element further along ``element_m`` hears a wave from a positive angle later, so that
        axis runs against ``across_m``.
        """
        across_m, range_m = (
            each.astype(np.float32)[..., None, :] for each in (self.across_m, self.range_m)
        )
        offset_m = (element_m - (element_m.min() + element_m.max()) / 2).astype(np.float32)[:, None]
        # The difference of the two distances, in a form that keeps its digits in single precision.
        squares = offset_m * (offset_m + 2 * across_m)
        both_m = np.sqrt(abs(range_m * range_m + squares))
        both_m += range_m + np.finfo(np.float32).tiny
        return np.asarray(squares / both_m)

    @property
    def _columns(self) -> tuple[Any, ...]:
        return self.across_m, self.ahead_m, self.range_m, self.lead_m, self.gain


def turn(x_m: Real, y_m: Real, angle_deg: float) -> tuple[Real, Real]:
    """Coordinates on axes whose ``y`` has turned towards ``x``."""
    sine, cosine = np.sin(np.radians(angle_deg)), np.cos(np.radians(angle_deg))
    return x_m * cosine - y_m * sine, x_m * sine + y_m * cosine


def norm(vector: Real) -> Real:
    """The length of ``(..., 2)`` vectors."""
    return np.asarray(np.sqrt(vector[..., 0] ** 2 + vector[..., 1] ** 2))
