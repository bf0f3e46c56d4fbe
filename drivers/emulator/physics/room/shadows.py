"""What people's bodies take from the waves that pass through them."""

from collections.abc import Sequence

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import norm
from isac.drivers.emulator.physics.room.person import BODY_M, Person

# Further from a body's middle, a ray loses less than a millionth of a decibel.
_CLEAR_M = 2.1 * BODY_M


class Rays:
    """``R`` rays, each of a few straight pieces, from their corners ``(3, corners, R)``."""

    def __init__(self, corners_m: Real) -> None:
        start_m, step_m = corners_m[:, :-1], np.diff(corners_m, axis=1)
        square_m2 = np.maximum(step_m[0] ** 2 + step_m[1] ** 2, 1e-12)
        self._pieces = np.array([*start_m, *step_m, square_m2], dtype=np.float32)

    def loss_db(self, people: Sequence[Person], time_s: Real) -> Real:
        """What each ray loses to the person who is most in its way, ``(..., R)``."""
        loss_db = np.zeros((time_s.size, self._pieces.shape[-1]), dtype=np.float32)
        for person in people if time_s.size else ():
            place_m = person.trunk_m(time_s.ravel()).astype(np.float32)
            middle_m = place_m[[len(place_m) // 2]]
            reach_m = _CLEAR_M + norm(place_m - middle_m).max()
            (near,) = np.nonzero(_squares_m2(self._pieces, middle_m, np.inf)[0] < reach_m**2)
            if len(near):
                squares_m2 = _squares_m2(self._pieces[..., near], place_m, person.top_m - BODY_M)
                share = np.exp(-((np.minimum(squares_m2, _CLEAR_M**2) / BODY_M**2) ** 2))
                loss_db[:, near] = np.maximum(loss_db[:, near], float(person.shadow_db) * share)
        return loss_db.reshape(*time_s.shape, self._pieces.shape[-1])


def _squares_m2(pieces: Real, place_m: Real, height_m: float) -> Real:
    """The squared distance from each ray to an upright line at each position, ``(places, R)``."""
    x_m, y_m, z_m, dx_m, dy_m, dz_m, square_m2 = pieces
    off_x, off_y = place_m[:, 0, None, None] - x_m, place_m[:, 1, None, None] - y_m
    share = np.clip((off_x * dx_m + off_y * dy_m) / square_m2, 0, 1)
    above_m = np.maximum(z_m - height_m + share * dz_m, 0)
    squares_m2 = (off_x - share * dx_m) ** 2 + (off_y - share * dy_m) ** 2 + above_m**2
    return np.asarray(squares_m2.min(axis=1))
