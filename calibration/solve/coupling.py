"""From what the elements see at many angles to mutual coupling and element patterns.

At each angle the measured vector is, up to a factor that ratios cannot know,::

    v_n(θ) = e_n p_n(θ) [C a(θ)]_n

``C`` is symmetric and depends only on the distance between two elements. ``p_n`` is smooth in
``sin θ``, and takes up what ``C`` leaves, such as the edges of the board.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.linalg import toeplitz
from scipy.optimize import least_squares

from isac.calibration.sources.readings import Mask, Real
from isac.drivers.interface.array import Complex

NEIGHBOURS = 2
_HIGHEST_DEGREE = 8


@dataclass(frozen=True, eq=False)
class Curves:
    """Polynomials in ``sin θ``, which keep their end values outside the measured range."""

    coefficients: Complex
    span: tuple[float, float]

    def __call__(self, aoa_deg: Real) -> Complex:
        degree = len(self.coefficients) - 1
        return np.asarray(_basis(aoa_deg, self.span, degree) @ self.coefficients)


@dataclass(frozen=True, eq=False)
class Coupling:
    """The shares that reach the next element and the next but one.

    Attributes:
        std: of each share's real part, and of its imaginary part.
    """

    shares: Complex
    std: Real

    def applied(self, ideal: Complex) -> Complex:
        """The steering vectors with coupling, ``C a``, shaped ``(..., N)``."""
        return _coupled(ideal, self.shares)


def fit_coupling(measured: Complex, ideal: Complex, live: Mask) -> Coupling:
    """Fit ``C`` to ``(G, N)`` vectors. Only the elements near the ends tell it from a pattern."""
    count = min(NEIGHBOURS, ideal.shape[1] // 2 - 1)

    def misfit(parts: Real) -> Real:
        ratio = (measured / _coupled(ideal, parts[:count] + 1j * parts[count:]))[:, live]
        left = levelled(ratio)
        left = left / left.mean(axis=0) - 1
        return np.concatenate([left.real.ravel(), left.imag.ravel()])

    if count < 1:
        return Coupling(np.zeros(0, dtype=complex), np.zeros(0))
    fit = least_squares(misfit, np.zeros(2 * count), bounds=(-0.45, 0.45))
    freedom = 2 * ((len(measured) - 1) * (live.sum() - 1) - count)
    slope = np.asarray(fit.jac)
    variance = np.diag(np.linalg.pinv(slope.T @ slope)) * 2 * fit.cost / max(freedom, 1)
    return Coupling(fit.x[:count] + 1j * fit.x[count:], np.sqrt(variance.reshape(2, -1).mean(0)))


def levelled(rows: Complex) -> Complex:
    """``(G, N)`` rows that are nearly parallel, each scaled so that its mean is 1."""
    return np.asarray(rows / rows.mean(axis=1, keepdims=True))


def fit_curves(aoa_deg: Real, values: Complex) -> Curves:
    """Smooth ``(G, N)`` values, with the degree that best predicts a row that is left out."""
    span = (float(aoa_deg.min()), float(aoa_deg.max()))

    def left_out_error(degree: int) -> float:
        basis = _basis(aoa_deg, span, degree)
        hat = basis @ np.linalg.pinv(basis)
        return float(np.linalg.norm((values - hat @ values) / (1 - np.diag(hat))[:, None]))

    degree = min(range(min(_HIGHEST_DEGREE, len(aoa_deg) // 2) + 1), key=left_out_error)
    return Curves(np.linalg.pinv(_basis(aoa_deg, span, degree)) @ values, span)


def _basis(aoa_deg: Real, span: tuple[float, float], degree: int) -> Real:
    position = np.interp(np.sin(np.radians(aoa_deg)), np.sin(np.radians(span)), (-1, 1))
    return np.asarray(legvander(position, degree))


def _coupled(ideal: Complex, shares: Complex) -> Complex:
    row = np.zeros(ideal.shape[-1], dtype=complex)
    row[: len(shares) + 1] = [1, *shares]
    return np.asarray(ideal @ toeplitz(row, row))
