"""Finding the bottom of a null, which is far narrower than the steps of a cut."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

Look: TypeAlias = Callable[[float], tuple[float, float]]
"""Given an angle, returns the angle that was reached and the beam's amplitude there."""

_FINEST_STEP_DEG = 0.002
_MOST_ROUNDS = 24
_FLAT = 2**0.5
"""If both neighbours are within 3 dB of the lowest point, that is within 0.6 dB of the bottom."""


@dataclass(frozen=True)
class Bottom:
    """The lowest amplitude found in a null. Unless it is ``resolved``, the null may be deeper."""

    amplitude: float
    resolved: bool = True


def find_bottom(look: Look, start_deg: float, widest_step_deg: float, noise: float) -> Bottom:
    """Walk downhill in ever smaller steps, until the null is flat or has sunk into the noise.

    The angles lie on one fixed grid, so the result does not depend on the cut's own steps.
    """
    step_deg = min(2.0 ** math.floor(math.log2(widest_step_deg)), 1.0)
    centre_deg = round(start_deg / step_deg) * step_deg
    lowest = math.inf
    for _ in range(_MOST_ROUNDS):
        seen = dict(look(centre_deg + side * step_deg) for side in (-1, 0, 1))
        best_deg = min(seen, key=seen.__getitem__)
        lowest = min(lowest, seen[best_deg])
        if lowest <= noise:
            return Bottom(noise)
        if len(seen) < 3:
            break  # The turntable makes no finer steps, or its travel ends here.
        if min(seen) < best_deg < max(seen):
            if max(seen.values()) <= _FLAT * lowest or step_deg < _FINEST_STEP_DEG:
                return Bottom(lowest)
            step_deg /= 2
        else:
            centre_deg = best_deg
    return Bottom(lowest, resolved=False)
