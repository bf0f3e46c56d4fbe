"""The noise of the two chains: how much of it they share, and how to make it white."""

from itertools import product

import numpy as np
from scipy.special import gammainccinv

from isac.testbed.dsp.base import Complex, Real, power

_OWN_NOISE = 0.005  # Each chain has some noise of its own, so two equal beams are not singular.
_DEPARTURE = 25.0  # The chi-square gain at which the data overrule the nominal covariance.
_STEPS = 4  # Of Newton's method, which has converged by then.
_FEWEST_FRAMES = 8  # Each frame gives one equation, and there are three unknowns.


def shared_covariance(weights: Complex) -> Complex:
    """``W^H W``, shaped ``(..., C, C)``: the chains' covariance if the elements make the noise."""
    gram = weights.conj() @ weights.swapaxes(-1, -2)
    own = np.einsum("...ii->...i", gram).real
    own = _OWN_NOISE * np.where(own > 0, own, own.max() or 1.0)
    return np.asarray((gram + own[..., None] * np.eye(own.shape[-1])) / (1 + _OWN_NOISE))


def whitener(covariance: Complex) -> Complex:
    return np.asarray(np.linalg.inv(np.linalg.cholesky(covariance)))


def transformed(entries: Complex, matrix: Complex) -> Complex:
    """``M R M^H``, for ``(R00, R11, R01)`` and matrices ``(F, 2, 2)``."""
    parts = np.stack([*entries, entries[2].conj()], axis=1)
    left, right = matrix[:, [0, 1, 0]], matrix[:, [0, 1, 1]].conj()
    return np.asarray((left[..., [0, 1, 0, 1]] * right[..., [0, 1, 1, 0]]) @ parts).swapaxes(0, 1)


def measured_covariance(entries: Complex, symbols: int, weights: Complex) -> Complex:
    """The chains' noise covariance in each C-frame, ``(F, 2, 2)``, up to one scale.

    Noise that is taken wrongly biases the ratio, like a false static path. The covariance is
    ``Σ = c0 W^H W + diag(c1, c2)``. The signal has rank one, so whatever the paths and the data,
    ``det R / S(S-1) - tr(adj(Σ) R) / S + det Σ`` has mean zero: one equation for each frame.
    """
    nominal = shared_covariance(weights)
    if symbols < 2 or len(weights) < _FEWEST_FRAMES:
        return nominal
    basis = _noise_basis(nominal)
    r00, r11, r01 = entries.mean(axis=2) / symbols
    mean = np.moveaxis(np.array([[r00, r01], [r01.conj(), r11]]), -1, 0)
    determinant = (entries[0] * entries[1]).real - power(entries[2])
    determinant = determinant.mean(axis=1) / (symbols * (symbols - 1))

    linear, square = _mixed_determinant(nominal, mean), _mixed_determinant(nominal, nominal) / 2
    root = np.sqrt(np.maximum(linear**2 - 4 * square * determinant, 0))
    scale = np.median((linear - root) / (2 * square))
    if not scale > 1e-9 * np.median(linear / square):
        return nominal

    shares, misfits = np.array([scale, 0, 0]), []
    for _ in range(_STEPS + 1):
        covariance = np.tensordot(shares, basis, 1)
        spread = np.maximum(_mixed_determinant(covariance, mean), 1e-3 * scale * linear.mean())
        error = determinant - _mixed_determinant(covariance, mean - covariance / 2)
        slopes = _mixed_determinant(basis, mean - covariance).T / spread[:, None]
        misfits.append(np.sum((error / spread) ** 2))
        if len(misfits) > 1 and abs(misfits[-2] - misfits[-1]) < misfits[-1] / len(weights):
            break  # Less than chance gains from one unknown.
        shares = _non_negative_fit(slopes, error / spread + slopes @ shares)
        if not shares.any():
            return nominal
    if misfits[0] - misfits[-1] < _DEPARTURE * misfits[-1] / (len(weights) - 3):
        return nominal
    covariance = covariance + _OWN_NOISE * (basis[1] + basis[2]) * shares[1:].max()
    return np.asarray(covariance / (shares[0] + shares[1:].mean() / nominal[:, 0, 0].real.mean()))


def only_noise(
    entries: Complex, symbols: int, weights: Complex, fit_noise: bool, false_alarm: float
) -> bool:
    """Whether each frame's mean scatter matrix is just a multiple of the noise's covariance.

    With ``fit_noise``, either chain may have any amount of noise of its own.
    """
    covariance, mean = shared_covariance(weights), entries.mean(axis=2, keepdims=True)
    mean[2] /= 1 + _OWN_NOISE  # As the covariance assumes, or equal beams would look like signal.
    basis = _noise_basis(covariance)
    for _ in range(2 if fit_noise and len(weights) >= _FEWEST_FRAMES else 0):
        white = whitener(covariance)
        parts = [transformed(part[:, [0, 1, 0], [0, 1, 1]].T[..., None], white) for part in basis]
        columns = np.array([*parts, transformed(mean, white)]).reshape(4, -1)
        real = np.c_[columns.real, columns.imag].T
        shares = _non_negative_fit(real[:, :3], real[:, 3])
        covariance = np.tensordot(shares, basis, 1) + (1e-6 * shares.sum() + 1e-30) * basis[0]
    r00, r11, r01 = transformed(mean, whitener(covariance))[..., 0]
    trace, samples = (r00 + r11).real, symbols * entries.shape[2]
    live = trace > 0
    roundness = 4 * ((r00 * r11).real - power(r01))[live] / trace[live] ** 2
    evidence = -(samples - 0.75) * np.log(np.maximum(roundness, 1e-12)).sum()
    return not (live.any() and evidence > gammainccinv(1.5 * live.sum(), false_alarm / 10))


def _noise_basis(nominal: Complex) -> Complex:
    basis = np.zeros((3, *nominal.shape), dtype=complex)
    basis[0], basis[1, :, 0, 0], basis[2, :, 1, 1] = nominal, 1, 1
    return basis


def _non_negative_fit(slopes: Real, target: Real) -> Real:
    """The best plain fit with no negative share, over all sets of the three columns.

    SciPy 1.13's ``nnls`` gives up when the columns are nearly alike, as they are on a split array.
    """
    sets = np.array(list(product((0, 1), repeat=slopes.shape[1])))
    gram, moments = slopes.T @ slopes * sets[:, None] * sets[..., None], target @ slopes * sets
    fits = (np.linalg.pinv(gram, 1e-12, hermitian=True) @ moments[..., None])[..., 0] * sets
    return np.asarray(fits[np.argmax(np.sum(fits * moments, axis=1) * (fits >= 0).all(axis=1))])


def _mixed_determinant(a: Complex, b: Complex) -> Real:
    """``tr(adj(A) B)`` of Hermitian 2 × 2 matrices."""
    diagonal = a[..., 0, 0] * b[..., 1, 1] + a[..., 1, 1] * b[..., 0, 0]
    return np.asarray((diagonal - 2 * a[..., 0, 1] * b[..., 1, 0]).real)
