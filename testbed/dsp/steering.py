"""What the array's elements see from each direction."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import LIGHT_M_S, Complex, FramesError, Real


@dataclass(frozen=True, eq=False)
class SteeringTable:
    """Measured element responses: ``response`` is ``(G, N)`` at the ``G`` rising ``aoa_deg``."""

    aoa_deg: Real
    response: Complex

    def __post_init__(self) -> None:
        if self.aoa_deg.ndim != 1 or len(self.aoa_deg) < 4 or not all(np.diff(self.aoa_deg) > 0):
            raise FramesError("steering_deg: give at least four angles, in rising order")
        if self.response.ndim != 2 or len(self.response) != len(self.aoa_deg):
            raise FramesError("steering: give one row of elements for each angle in steering_deg")
        if not (np.isfinite(self.response).all() and np.isfinite(self.aoa_deg).all()):
            raise FramesError("steering: holds NaN or infinity; remove those angles")


@dataclass(frozen=True, eq=False)
class Manifold:
    """Steering vectors of a linear array: ideal, or interpolated from a measured table."""

    element_m: Real
    carrier_hz: float
    table: SteeringTable | None = None

    @classmethod
    def of_table(cls, table: SteeringTable, carrier_hz: float) -> Self:
        """With the positions that the table's phases imply. They only steady its interpolation."""
        turn = table.response[1:] * table.response[:-1].conj()
        # From each live element to the next, since a far one can turn by over half a cycle a row.
        live = np.flatnonzero(turn.any(axis=0))
        turn = turn[:, live[1:]] * turn[:, live[:-1]].conj()
        sine_steps = np.maximum(np.diff(np.sin(np.radians(table.aoa_deg))), 1e-6)
        by_sine = np.angle(turn) / sine_steps[:, None]
        weight = abs(turn) * np.cos(np.radians(table.aoa_deg[1:]))[:, None] ** 2 + 1e-300
        cycles = np.zeros(table.response.shape[1])
        slopes_rad = (by_sine * weight).sum(axis=0) / weight.sum(axis=0)
        cycles[live[1:]] = -np.cumsum(slopes_rad) / (2 * np.pi)
        return cls(cycles * LIGHT_M_S / carrier_hz, carrier_hz, table)

    def vectors(self, aoa_deg: ArrayLike) -> Complex:
        """``exp(-j 2π x sin(θ) / λ)``, shaped ``(..., N)``, times the table's departure from it."""
        angles = np.asarray(aoa_deg, dtype=float)
        if self.table is None:
            return self._ideal(angles)
        return np.asarray(self._ideal(angles) * self.departure(angles))

    def departure(self, aoa_deg: Real) -> Complex:
        """The table over the ideal array, ``(..., N)``, held constant past the table's ends."""
        assert self.table is not None
        return self._spline(np.clip(aoa_deg, self.table.aoa_deg[0], self.table.aoa_deg[-1]))

    def _ideal(self, aoa_deg: Real) -> Complex:
        cycles = self.element_m * (self.carrier_hz / LIGHT_M_S)
        return np.asarray(np.exp(-2j * np.pi * np.sin(np.radians(aoa_deg))[..., None] * cycles))

    @cached_property
    def _spline(self) -> Callable[[Real], Complex]:
        from scipy.interpolate import CubicSpline

        # The geometric phase turns too fast to interpolate; what is left of the table is smooth.
        assert self.table is not None
        ratio = self.table.response / self._ideal(self.table.aoa_deg)
        spline = CubicSpline(self.table.aoa_deg, ratio.astype(np.complex128))
        return lambda aoa_deg: np.asarray(spline(aoa_deg))
