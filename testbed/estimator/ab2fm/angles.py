"""The angle stage: MUSIC on the S-frames' covariance, smoothed over subcarriers (Algorithm 1)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import LIGHT_M_S, Complex, FramesError, Real
from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator.ab2fm.subspace import count_signals, has_signal, highest_peaks

_GRID_POINTS = 1801  # A tenth of a degree apart, over ±90°.
_RANK_TOLERANCE = 1e-4  # Of the largest singular value: beams that add less only add noise.


@dataclass(frozen=True, eq=False)
class VirtualArray:
    """The stacked slots of the S-frames as one array of ``R`` sensors in white noise.

    Attributes:
        mixing: ``(R, N)``; the sensors see ``mixing @ a(θ)``.
        covariance: ``(R, R)``, over all S-frames and subcarriers.
        eigenvalues: falling, with ``eigenvectors`` as columns.
    """

    manifold: Manifold
    mixing: Complex
    covariance: Complex
    snapshots: int
    eigenvalues: Real
    eigenvectors: Complex

    def response(self, aoa_deg: ArrayLike) -> Complex:
        return self.manifold.vectors(aoa_deg) @ self.mixing.T

    def order(self, paths: int | None) -> int:
        """How many paths to look for: as told, or counted. One sensor must be left for noise."""
        wanted = paths or max(1, count_signals(self.eigenvalues, self.snapshots))
        return min(wanted, len(self.eigenvalues) - 1)


@dataclass(frozen=True, eq=False)
class Angles:
    """Paths, LoS first and then by falling power. ``noise`` is at one element, in their units."""

    aoa_deg: Real
    power: Real
    noise: float


def virtual_array(frames: Frames) -> VirtualArray:
    """Undo the beams, ``r = W^+ ς``, and whiten the noise that this colours.

    For the paper's codebook both steps are unitary, and change no MUSIC spectrum.
    """
    manifold = frames.manifold
    if frames.s_symbols is None or frames.s_weights is None or manifold is None:
        missing = "s_symbols" if frames.s_symbols is None else "element_m"
        raise FramesError(f"{missing}: missing, and ab2fm needs it; use --method joint")
    weights = frames.s_weights
    if (weights == weights[0]).all():
        weights = weights[:1]
    unmix, whiten, mixing = _unmixing(weights)
    count, _, _, subcarriers = frames.s_symbols.shape
    sensors = (whiten @ unmix) @ frames.s_symbols.reshape(count, -1, subcarriers)
    rows = sensors.transpose(1, 0, 2).reshape(len(whiten), -1)
    covariance = rows @ rows.conj().T / rows.shape[1]
    values, vectors = np.linalg.eigh(covariance)
    values = np.maximum(values[::-1], 0)
    return VirtualArray(manifold, mixing, covariance, rows.shape[1], values, vectors[:, ::-1])


def _unmixing(weights: Complex) -> tuple[Complex, Complex, Complex]:
    """Each frame's ``W^+`` ``(P, N, 2M)``, the whitener ``(R, N)``, and the sensors' mixing."""
    count, slots, chains, elements = weights.shape
    norms = np.linalg.norm(weights, axis=-1, keepdims=True)
    scale = np.divide(1, norms, out=np.zeros_like(norms), where=norms > 0)
    beams = (weights * scale).conj().astype(complex)
    inverse = np.linalg.pinv(beams.reshape(count, -1, elements), rtol=_RANK_TOLERANCE)
    # Each slot has its own noise, which its chains share.
    by_slot = inverse.reshape(count, elements, slots, chains).transpose(0, 2, 1, 3) @ beams
    seen = by_slot.sum(axis=1)
    spread = by_slot.transpose(2, 0, 1, 3).reshape(elements, -1)
    values, vectors = np.linalg.eigh(spread @ spread.conj().T / count)
    rank = round(np.trace(seen[0]).real)
    if rank < 2 or not np.allclose(seen, seen[0], atol=1e-3):
        raise FramesError(
            "s_weights: ab2fm needs two or more independent beams that span the same directions "
            "in every S-frame; use --method joint"
        )
    whiten = (vectors[:, -rank:] / np.sqrt(values[-rank:])).conj().T
    return inverse * scale.reshape(count, 1, -1), whiten, whiten @ seen[0]


def find_angles(array: VirtualArray, paths: int | None) -> Angles | None:
    """The MUSIC peaks with their least-squares powers, or None when there is only noise."""
    if not has_signal(array.eigenvalues, array.snapshots):
        return None
    order = array.order(paths)
    grid_deg, unit = _candidates(array)
    aoa_deg = highest_peaks(grid_deg, -_noise_share(array, unit, order), order)

    beam_power = np.sum((unit.conj() @ array.covariance) * unit, axis=1).real
    strongest = np.radians(grid_deg[np.argmax(beam_power)])
    los = np.argmin(abs(np.sin(np.radians(aoa_deg)) - np.sin(strongest)))

    noise = max(array.eigenvalues[order:].mean(), 1e-15 * array.eigenvalues[0])
    inverse = np.linalg.pinv(array.response(aoa_deg).T)
    signal = array.covariance - noise * np.eye(len(array.covariance))
    power = np.sum((inverse @ signal) * inverse.conj(), axis=1).real
    # A power under its own standard error means "too weak to tell", not zero or less.
    power = np.maximum(power, noise * np.sum(abs(inverse) ** 2, axis=1) / np.sqrt(array.snapshots))
    ranked = [los, *(path for path in np.argsort(-power) if path != los)]
    return Angles(aoa_deg[ranked], power[ranked], float(noise))


def angle_spectrum(frames: Frames, paths: int | None = None) -> tuple[Real, Real]:
    """Angles in degrees, and the S-frames' MUSIC spectrum there, in dB below its peak."""
    array = virtual_array(frames)
    grid_deg, unit = _candidates(array)
    share = np.maximum(_noise_share(array, unit, array.order(paths)), 1e-12)
    return grid_deg, 10 * np.log10(share.min() / share)


def _candidates(array: VirtualArray) -> tuple[Real, Complex]:
    """The angles that are free of grating lobes, and the unit response to each."""
    gaps_m = np.diff(np.unique(array.manifold.element_m))
    half_wave_m = LIGHT_M_S / array.manifold.carrier_hz / 2
    closest_m = max(half_wave_m, gaps_m.min() if len(gaps_m) else 0.0)
    grid_deg = np.degrees(np.arcsin(half_wave_m / closest_m)) * np.linspace(-1, 1, _GRID_POINTS)
    response = array.response(grid_deg)
    norms = np.linalg.norm(response, axis=1, keepdims=True)
    return grid_deg, response / np.maximum(norms, 1e-9 * norms.max())


def _noise_share(array: VirtualArray, unit: Complex, order: int) -> Real:
    """``‖p^H U_n‖²``, the inverse of the MUSIC spectrum."""
    return np.asarray(1 - np.sum(abs(unit.conj() @ array.eigenvectors[:, :order]) ** 2, axis=1))
