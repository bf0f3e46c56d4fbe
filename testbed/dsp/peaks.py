"""Finding peaks on a grid, and between its points."""

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import Integer, Real


def parabolic_offset(before: ArrayLike, middle: ArrayLike, after: ArrayLike) -> Real:
    """Where the parabola through three evenly spaced heights peaks, in steps from the middle one.

    It stays within one step. Log-magnitudes suit a main lobe better than magnitudes do.
    """
    rise = np.subtract(after, before)
    curvature = np.maximum(2 * np.asarray(middle) - before - after, abs(rise) / 2)
    return np.asarray(rise / (2 * np.where(curvature > 0, curvature, 1)))


def local_maxima(heights: Real, count: int, least: float = -np.inf) -> tuple[Integer, Integer]:
    """The rows and columns of the ``count`` highest local maxima of a map that wraps round."""
    top = heights
    for axis in (0, 1):
        top = np.maximum(top, np.maximum(np.roll(top, 1, axis), np.roll(top, -1, axis)))
    rows, columns = np.nonzero(heights >= np.maximum(top, least))
    order = np.argsort(-heights[rows, columns])[:count]
    return rows[order], columns[order]
