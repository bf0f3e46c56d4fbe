"""A user's beam schedule: ``schedule(steering, aoa_deg)`` returns weights, ``(B, 2, N)``."""

import numpy as np

from isac.drivers.interface.array import ArraySpec
from isac.drivers.support import usercode
from isac.drivers.support.errors import ScheduleError
from isac.testbed.dsp.base import Complex
from isac.testbed.dsp.steering import Manifold
from isac.testbed.scheduler.aim import Aim


def own_beams(name: str, array: ArraySpec, manifold: Manifold, aim: Aim) -> Complex:
    """The function's beams for the paths that are known, or ScheduleError if they are no beams."""
    function = usercode.load(name)
    with usercode.guarded(name):
        returned = function(manifold.vectors, np.array(aim.aoa_deg))
    wanted = (
        f"return numbers shaped (beams, 2, {array.elements}): a weight for each chain and element"
    )
    try:
        weights = np.asarray(returned, dtype=complex)
    except (TypeError, ValueError):
        raise ScheduleError(f"sensing.schedule: {name} returned no array; {wanted}") from None
    if weights.shape[1:] != (2, array.elements) or not len(weights):
        raise ScheduleError(f"sensing.schedule: {name} returned shape {weights.shape}; {wanted}")
    if not np.isfinite(weights).all():
        raise ScheduleError(f"sensing.schedule: {name} returned NaN or infinity; {wanted}")
    if len(deaf := np.argwhere(~(weights * array.wired).any(axis=2))):
        beam, chain = deaf[0]
        raise ScheduleError(
            f"sensing.schedule: in beam {beam} of {name}, chain {chain} has no weight on any of "
            f"its elements {np.flatnonzero(array.wired[chain]).tolist()}; give it some"
        )
    return weights
