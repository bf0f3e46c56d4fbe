"""What strong paths leave behind on a real bench, which must not be taken for further paths.

An array that is a degree off leaves a trace of each path at that path's own delay and Doppler.
Ripple in a filter leaves one at its angle and Doppler. In C-frames the changing beams repeat each
trace at other Dopplers, and the ratio mirrors it about every other path.
"""

import numpy as np

from isac.testbed.estimator.base import Real
from isac.testbed.estimator.joint.axes import DELAY, DOPPLER, SINE, wrap
from isac.testbed.estimator.joint.fit import Model
from isac.testbed.estimator.joint.ratio import RatioStage
from isac.testbed.estimator.joint.stage import Stage, power

# The traces that are tolerated, as shares of their parent's power.
_ARRAY_ERROR = 10**-2.8
_RIPPLE = 10**-3.6
_ANYWHERE = 10**-1.8  # Of the array error.
_REPEATED = 3.0  # A trace's repeats are never worth fitting, so their bar is higher than its own.

_WORST_ARRAY_ERROR = 0.15
TWIN_CELLS = np.array([0.06, 0.015])  # In Doppler and delay.


def leftovers(model: Model, stage: Stage, position: Real) -> Real:
    """The power, relative to the anchor, that the paths may leave at each of ``position``."""
    layout, strength = stage.layout, np.minimum(power(model.stages[0].gain), 1)
    apart = position[:, None] - model.position
    sine = sidelobes(apart[..., SINE], layout.aperture.cell, layout.aperture.period)
    doppler = sidelobes(apart[..., DOPPLER], layout.time.cell, layout.time.period)
    delay = sidelobes(apart[..., DELAY], layout.band.cell, layout.band.period)
    trace = delay * doppler
    if isinstance(stage, RatioStage):
        about = apart[:, :, None] + model.position
        mirrors = sidelobes(about[..., DELAY], layout.band.cell, layout.band.period)
        mirrors *= layout.scan_spectrum(about[..., DOPPLER]) * np.minimum(20 * strength, 1)
        mirrors[:, :, 0] *= 1 - doppler * (1 - 1 / _REPEATED)  # About the anchor: the trace itself.
        trace = np.maximum(trace, _REPEATED * mirrors.max(axis=2))
    share = _array_error(model) * (trace + _ANYWHERE) + _RIPPLE * sine * doppler
    return np.asarray(share @ strength)


def _array_error(model: Model) -> float:
    """More than a calibrated array's, once the anchor has two twins that only mend its beam."""
    cells = abs(model.position[1:, [DOPPLER, DELAY]]) / model.cell[[DOPPLER, DELAY]]
    twins = power(model.stages[0].gain)[1:][(cells < TWIN_CELLS).all(axis=1)]
    if len(twins) < 2 or np.isinf(model.cell[DELAY]):
        return _ARRAY_ERROR
    return float(np.clip(twins.sum() / 2, _ARRAY_ERROR, _WORST_ARRAY_ERROR))


def sidelobes(offset: Real, cell: float, period: float | None) -> Real:
    """The envelope of a rectangular window's response, at about twice its sidelobes' height."""
    return np.asarray(1 / (1 + (2 * wrap(offset, period) / cell) ** 2))
