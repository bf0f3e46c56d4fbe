"""Array aliases, measures of power, and the error for frames that cannot be used."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Real: TypeAlias = NDArray[np.floating[Any]]
Integer: TypeAlias = NDArray[np.integer[Any]]
Mask: TypeAlias = NDArray[np.bool_]

LIGHT_M_S = 299_792_458.0


class FramesError(ValueError):
    """The frames are malformed, or lack what the chosen method needs."""


def power(values: Complex) -> Real:
    """The squared magnitudes."""
    return np.asarray(values.real**2 + values.imag**2)


def energy(values: Complex) -> float:
    """The sum of the squared magnitudes."""
    return float(np.vdot(values, values).real)


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-30)))
