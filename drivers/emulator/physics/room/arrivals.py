"""Spherical waves that reach the array, and what each element sees of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.interface.array import Complex


@dataclass(frozen=True, eq=False)
class Arrivals:
    """``L`` waves, each spreading from the last point that it seems to come from.

    Attributes:
        origin_m: ``(..., L, 2)``: the source, a scatterer, or the image of either in a wall.
        lead_m: ``(..., L)``: how far the wave has come when it leaves that point.
        gain: ``(..., L)``: its amplitude against the unshadowed LoS, without the phase of its
            length.
    """

    origin_m: Real
    lead_m: Real
    gain: Complex

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """All the waves of several sets that have the same leading axes."""
        return cls(
            np.concatenate([part.origin_m for part in parts], axis=-2),
            np.concatenate([part.lead_m for part in parts], axis=-1),
            np.concatenate([part.gain for part in parts], axis=-1),
        )

    def __getitem__(self, times: int | slice) -> Self:
        """Part of the first axis."""
        return type(self)(self.origin_m[times], self.lead_m[times], self.gain[times])

    @property
    def length_m(self) -> Real:
        """From the source to the array's middle."""
        return np.asarray(self.lead_m + norm(self.origin_m))

    @property
    def aoa_deg(self) -> Real:
        return np.asarray(np.degrees(np.arctan2(self.origin_m[..., 0], self.origin_m[..., 1])))

    def excess_m(self, element_m: Real, azimuth_deg: float = 0.0) -> Real:
        """How much further each wave goes to each element than to the middle, ``(..., N, L)``.

        ``azimuth_deg`` is where broadside points. An element further along ``element_m`` hears a
        wave from a positive angle later, so that axis runs against ``x``.
        """
        azimuth = np.radians(azimuth_deg)
        along_m = (self.origin_m @ [np.cos(azimuth), -np.sin(azimuth)]).astype(np.float32)
        range_m = norm(self.origin_m).astype(np.float32)[..., None, :]
        offset_m = (element_m - (element_m.min() + element_m.max()) / 2).astype(np.float32)[:, None]
        # The difference of the two distances, in a form that keeps its digits in single precision.
        squares = offset_m * (offset_m + 2 * along_m[..., None, :])
        both_m = np.sqrt(abs(range_m * range_m + squares)) + range_m
        return np.asarray(squares / np.maximum(both_m, np.finfo(np.float32).tiny))


def norm(vector: Real) -> Real:
    """The length of ``(..., 2)`` vectors."""
    return np.asarray(np.sqrt(vector[..., 0] ** 2 + vector[..., 1] ** 2))
