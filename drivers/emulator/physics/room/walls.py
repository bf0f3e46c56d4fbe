"""The walls, floor and ceiling of a box, as mirrors."""

from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from isac.drivers.emulator.physics.numerics import Real

Area: TypeAlias = tuple[float, float, float, float]

_MOST_BOUNCES = 2


class Mirrors(NamedTuple):
    """``M`` ways to be reflected. The first is not to be.

    Attributes:
        sign: ``(3, M)``, like ``shift_m``: a point's image is ``sign * point + shift_m``.
        gain: ``(M,)``: what a wave keeps.
    """

    sign: Real
    shift_m: Real
    gain: Real

    def images(self, points_m: Real) -> Real:
        """``(3, ..., M, S)`` for points ``(3, ..., S)``."""
        shape = (3, *[1] * (points_m.ndim - 2), -1, 1)
        return self.sign.reshape(shape) * points_m[..., None, :] + self.shift_m.reshape(shape)


@dataclass(frozen=True)
class Walls:
    """
    Attributes:
        area_m: left, right, near, far.
        side_db: like the other levels, what a wave keeps at a bounce. None does not reflect.
    """

    area_m: Area = (-3.5, 3.5, 0.0, 7.0)
    ceiling_m: float = 2.8
    side_db: float | None = -9.0
    far_db: float | None = -9.0
    near_db: float | None = None
    floor_db: float | None = None
    ceiling_db: float | None = None

    @cached_property
    def once(self) -> Mirrors:
        return self._mirrors(1)

    @cached_property
    def twice(self) -> Mirrors:
        return self._mirrors(_MOST_BOUNCES)

    def folded(self, start_m: Real, image_m: Real) -> Real:
        """The corners of the ways from points in the box to images, ``(3, 4, ...)``.

        A way with fewer than two bounces repeats its last point.
        """
        low_m, high_m = self._bounds_m.reshape(2, 3, *[1] * (image_m.ndim - 1))
        size_m, step_m = high_m - low_m, image_m - start_m
        planes_m = np.stack([low_m - size_m, low_m, high_m, high_m + size_m])
        shares = (planes_m - start_m) / np.where(step_m, step_m, np.nan)
        shares = np.where((shares > 0) & (shares < 1), shares, 1)
        bounces = np.sort(np.concatenate(shares), axis=0)[:_MOST_BOUNCES]
        corners = np.concatenate([0 * bounces[:1], bounces, 0 * bounces[:1] + 1])
        inside_m = (start_m - low_m)[:, None] + corners * step_m[:, None]
        size_m = size_m[:, None]
        return np.asarray(high_m[:, None] - abs(inside_m % (2 * size_m) - size_m))

    @property
    def _bounds_m(self) -> Real:
        left, right, near, far = self.area_m
        return np.array([[left, near, 0.0], [right, far, self.ceiling_m]])

    def _mirrors(self, most: int) -> Mirrors:
        """The axes reflect independently: at a corner, either wall may come first."""
        levels_db = (
            (self.side_db, self.side_db),
            (self.near_db, self.far_db),
            (self.floor_db, self.ceiling_db),
        )
        axes = []
        for planes_m, both_db in zip(self._bounds_m.T, levels_db, strict=True):
            low, high = (0.0 if db is None else -(10 ** (db / 20)) for db in both_db)
            across_m = 2 * (planes_m[1] - planes_m[0])
            axes.append(
                [
                    # bounces, sign, shift, gain
                    (0, 1, 0.0, 1.0),
                    (1, -1, 2 * planes_m[0], low),
                    (1, -1, 2 * planes_m[1], high),
                    (2, 1, across_m, low * high),
                    (2, 1, -across_m, low * high),
                ]
            )
        bounces, sign, shift_m, gains = np.array(list(product(*axes))).T
        gain = gains.prod(axis=0)
        kept = (bounces.sum(axis=0) <= most) & (gain != 0)
        return Mirrors(sign[:, kept], shift_m[:, kept], gain[kept])
