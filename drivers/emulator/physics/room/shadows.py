"""What people's bodies take from the waves that pass through them."""

from collections.abc import Sequence

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.person import BODY_M, Person

# Further out, the loss is too small for single precision, whose underflow is slow.
_CLEAR = 6.0


class Rays:
    """``R`` rays, each of a few straight pieces, from their corners ``(3, corners, R)``."""

    def __init__(self, corners_m: Real) -> None:
        self._start_m = corners_m[:, :-1].astype(np.float32)
        self._step_m = np.diff(corners_m, axis=1).astype(np.float32)
        self._square_m2 = np.maximum(self._step_m[0] ** 2 + self._step_m[1] ** 2, 1e-12)

    def loss_db(self, people: Sequence[Person], time_s: Real) -> Real:
        """What each ray loses to the person who is most in its way, ``(..., R)``."""
        loss_db = np.zeros((*time_s.shape, self._start_m.shape[-1]), dtype=np.float32)
        (x_m, y_m, z_m), (dx_m, dy_m, dz_m) = self._start_m, self._step_m
        for person in people:
            place_m = person.trunk_m(time_s).astype(np.float32)[..., None, None]
            off_x, off_y = place_m[..., 0, :, :] - x_m, place_m[..., 1, :, :] - y_m
            share = np.clip((off_x * dx_m + off_y * dy_m) / self._square_m2, 0, 1)
            above_m = np.maximum(z_m - (person.top_m - BODY_M) + share * dz_m, 0)
            squares = (off_x - share * dx_m) ** 2 + (off_y - share * dy_m) ** 2 + above_m**2
            nearest = np.minimum(squares.min(axis=-2) / BODY_M**2, _CLEAR)
            np.maximum(loss_db, float(person.shadow_db) * np.exp(-(nearest**2)), out=loss_db)
        return loss_db
