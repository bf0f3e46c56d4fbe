"""The ways from the source to the array: by the walls alone, or by a scatterer."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import Arrivals
from isac.drivers.emulator.physics.room.placement import Placement, apart_m
from isac.drivers.emulator.physics.room.shadows import Rays
from isac.drivers.emulator.physics.room.walls import Walls
from isac.drivers.interface.array import Complex

# The radar equation holds far from a scatterer; nearer than its size, power stops growing.
_NEAREST_M = 0.3


@dataclass(frozen=True)
class Waves:
    """One pair of antennas between walls."""

    walls: Walls
    placement: Placement

    def reflected(self) -> Arrivals:
        """The LoS, and the source's images to second order."""
        mirrors = self.walls.twice
        across_m, ahead_m, range_m = self.placement.seen(mirrors.images(self._source_m)[..., 0])
        gain = mirrors.gain * self.placement.distance_m / range_m
        return Arrivals(across_m, ahead_m, range_m, 0 * range_m, gain.astype(complex))

    def scattered(self, points_m: Real, reflectivity: Complex) -> Arrivals:
        """By the bistatic radar equation: directly, by a bounce before, and by a bounce after."""
        mirrors, (before, after) = self.walls.once, self._bounces
        lead_m = apart_m(points_m[..., None, :], mirrors.images(self._source_m))[..., before, :]
        seen = [each[..., after, :] for each in self.placement.seen(mirrors.images(points_m))]
        kept = mirrors.gain[before] * mirrors.gain[after] * self.placement.distance_m
        spreading = np.maximum(lead_m, _NEAREST_M) * np.maximum(seen[-1], _NEAREST_M)
        gain = reflectivity[..., None, :] * (kept[:, None] / np.sqrt(4 * np.pi) / spreading)
        shape = (*lead_m.shape[:-2], len(before) * points_m.shape[-1])
        across_m, ahead_m, range_m, lead_m = (each.reshape(shape) for each in (*seen, lead_m))
        return Arrivals(across_m, ahead_m, range_m, lead_m, gain.reshape(shape))

    def rays(self, points_m: Real) -> tuple[Rays, NDArray[np.intp]]:
        """The rays of the ``reflected`` waves, and then of those ``scattered`` by fixed points.

        With them comes the number of the ray before and after the scatterer, ``(2, L)``. The
        first ray lies out of everyone's reach; it stands in where there is no scatterer.
        """
        walls, array_m = self.walls, np.array(self.placement.array_at_m)[:, None, None]
        things_m = walls.once.images(points_m)
        corners_m = [
            np.full((3, 4, 1), 1e4),
            walls.folded(array_m, walls.twice.images(self._source_m)),
            walls.folded(self._source_m[..., None], things_m),
            walls.folded(array_m, things_m),
        ]
        reflected, (before, after) = len(walls.twice.gain), self._bounces
        lit = 1 + reflected + np.arange(things_m[0].size).reshape(things_m[0].shape)
        legs = (
            np.r_[np.zeros(reflected, dtype=np.intp), lit[before].ravel()],
            np.r_[1 + np.arange(reflected), lit.size + lit[after].ravel()],
        )
        flat_m = [each.reshape(3, 4, -1) for each in corners_m]
        return Rays(np.concatenate(flat_m, axis=-1)), np.array(legs)

    @property
    def _source_m(self) -> Real:
        return np.array(self.placement.source_at_m)[:, None]

    @property
    def _bounces(self) -> tuple[list[int], list[int]]:
        """For each way by a scatterer, the mirror before it and the one after it. 0 is none."""
        mirrors = list(range(1, len(self.walls.once.gain)))
        none = [0] * len(mirrors)
        return [0, *mirrors, *none], [0, *none, *mirrors]
