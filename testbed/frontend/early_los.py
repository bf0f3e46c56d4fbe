"""Delays are measured from the LoS, but its unresolved echoes make it seem early or late.

The floor's echo alone can shift it by half a metre, and with it every person. No echo comes before
the LoS, so the response has minimum phase, and its size across the band tells its delay. The
estimate is the linear one of least mean square error, for a room's echoes and a radio's filters.
"""

from functools import lru_cache

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.dsp.phasors import path_response
from isac.testbed.frontend.window import Axes

# The echoes in the LoS's beam: their power over the LoS's, and the path over which it decays.
_ECHOES = ((0.4, 1.0), (0.04, 6.0))
_PATHS_M = np.arange(0.1, 15, 0.2)
# In nepers: the filters' droop at the band's edge, and the error of each subcarrier.
_DROOP, _ERROR = 0.06, 0.02
# A faded subcarrier counts as having this share of the mean power.
_FADE = 0.03


def los_ramp(axes: Axes, heights: Real) -> Complex:
    """What moves the origin of delays to the LoS itself, from the power ``(K,)`` in its beam.

    A LoS that seems late is left as it is, since a radio's low-pass filters look the same.
    """
    log_size = np.log(heights / (heights.mean() + 1e-30) + _FADE) / 2
    return path_response(min(_weights(axes) @ log_size, 0.0), axes.offset_hz)


@lru_cache(maxsize=16)
def _weights(axes: Axes) -> Real:
    """Times the log of the response's size, they give how late it seems, in metres."""
    step_m = _PATHS_M[1] - _PATHS_M[0]
    power = sum(share * step_m / reach * np.exp(-_PATHS_M / reach) for share, reach in _ECHOES)
    centred_hz = axes.offset_hz - axes.offset_hz.mean()
    echoes = path_response(_PATHS_M, centred_hz).astype(complex)
    # A weak echo adds its real part to the log of the size, and its imaginary part to the phase.
    both = (echoes.T * power / 2) @ echoes.conj()
    edge = centred_hz / max(abs(centred_hz).max(), 1.0)
    filters = np.array([10 + 0 * edge, _DROOP * edge / 2, _DROOP * edge**2, _DROOP * edge**8])
    sizes = both.real + filters.T @ filters + _ERROR**2 * np.eye(len(edge))
    turn = 2 * np.pi * centred_hz / LIGHT_M_S
    return np.asarray(np.linalg.solve(sizes, -turn @ both.imag / (turn @ turn + 1e-30)))
