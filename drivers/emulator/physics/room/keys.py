"""The kinds of value in a scene's room, with their limits."""

from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field

from isac.drivers.emulator.physics.room.placement import TRUNK_M, Point

_FURTHEST_M = 500.0


def _listing(form: str, *lengths: int) -> BeforeValidator:
    def check(value: Any) -> Any:
        listed = isinstance(value, list | tuple | np.ndarray) and len(value) in lengths
        if not listed or any(isinstance(item, bool) for item in value):
            raise ValueError(
                f"give {form} in metres, with points and not commas in decimals; "
                f"found {value!r:.60}"
            )
        return value

    return BeforeValidator(check)


Metres = Annotated[float, Field(ge=-_FURTHEST_M, le=_FURTHEST_M)]
Place = Annotated[tuple[Metres, Metres], _listing("[x, y]", 2)]
PlaceOrPoint = Annotated[tuple[Metres, ...], _listing("[x, y] or [x, y, height]", 2, 3)]
Area = Annotated[tuple[Metres, Metres, Metres, Metres], _listing("[left, right, near, far]", 4)]
Bearing = Annotated[float, Field(ge=-360, le=360)]
Seconds = Annotated[float, Field(ge=0, le=1e6)]
Bounce = Annotated[float, Field(ge=-200, le=0)]
CrossSection = Annotated[float, Field(gt=0, le=100)]


def point(at_m: tuple[float, ...]) -> Point:
    """What is given no height stands at that of a trunk."""
    x_m, y_m, z_m, *_ = *at_m, TRUNK_M
    return x_m, y_m, z_m
