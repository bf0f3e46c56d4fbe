"""The background: the static channel that the paths leave, for which there is no model.

Frames with the same beams see the same static channel. So their mean residual holds all dense
multipath and all array error, and what is left about that mean holds the movers alone. The mean
is weighted down, delay by delay, by the power measured in it, as in Richter's RiMAX. Static paths
then get error bars that include it, and it cannot pull at a mover.

A ``mean`` is ``(G, K)``, for ``G`` rows or groups of frames, scaled so that its noise is one.
"""

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from isac.testbed.dsp.base import Complex, Real, power

_BY_CHANCE = 1e-5  # Of taking noise for a background, which would cost a little accuracy.
_HIDDEN = 2.0  # The fitted paths absorb about half of the dense power around them.
_SPILL = 0.25  # Of a neighbour's power, at least: an echo between delay cells leaks into both.


def measure(mean: Complex, frames: Real) -> Real | None:
    """The weights ``(G, K)`` of the mean's delay cells, or None if it holds only noise.

    ``frames`` is how many frames each row sums: the background grows with it, and noise does not.
    """
    rows, cells = mean.shape
    profile = power(_by_delay(mean)).sum(axis=0)
    in_a_cell = profile.max() > gammainccinv(rows, _BY_CHANCE / cells)
    if not (in_a_cell or profile.sum() > gammainccinv(mean.size, _BY_CHANCE)):
        return None
    excess = np.maximum(profile - rows, 0) / frames.sum()
    excess = np.maximum(excess, _SPILL * np.maximum(np.roll(excess, 1), np.roll(excess, -1)))
    return np.asarray(1 / (1 + _HIDDEN * np.outer(frames, excess)))


def strongest_cell(mean: Complex) -> float:
    """The mean power of the rows in the delay cell that has the most."""
    return float(power(_by_delay(mean)).mean(axis=0).max())


def whitened(values: Complex, weights: Real) -> Complex:
    """The values by delay cell, scaled so that background and noise together are one."""
    return _by_delay(values) * np.sqrt(weights).reshape(weights.shape + (1,) * (values.ndim - 2))


def _by_delay(values: Complex) -> Complex:
    return np.asarray(fft.ifft(values, axis=1, norm="ortho"))
