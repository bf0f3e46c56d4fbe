"""Complex exponentials in single precision, which is several times faster than double."""

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real


def phasors(radians: ArrayLike) -> Complex:
    """``exp(j radians)``."""
    angles = np.asarray(radians, dtype=np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


def rotations(turns: ArrayLike) -> Complex:
    """``exp(j 2π turns)``. Whole turns are taken off in double precision, so they may be many."""
    return phasors(np.subtract(turns, np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi))


def tones(rate: Real, along: Real) -> Complex:
    """``exp(j 2π along rate)``, shaped ``along.shape + rate.shape``."""
    return rotations(np.multiply.outer(along, rate))


def path_response(path_m: ArrayLike, subcarrier_hz: Real) -> Complex:
    """What each subcarrier sees of paths of these lengths, shaped ``(..., K)``."""
    return phasors(np.multiply.outer(path_m, subcarrier_hz * (-2 * np.pi / LIGHT_M_S)))


def aperture(positions: Real) -> float:
    """The length of the evenly filled aperture that resolves as finely as these positions."""
    count = len(positions)
    return float(np.std(positions) * count * np.sqrt(12 / max(count**2 - 1, 1)))
