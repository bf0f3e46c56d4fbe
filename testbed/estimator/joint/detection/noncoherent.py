"""The strongest direction from slots that share no phase, by how the power varies over them."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.estimator.base import Complex, Real, energy, power
from isac.testbed.estimator.joint.detection.thresholds import over_noise
from isac.testbed.estimator.model.clocks import SFrames


@dataclass(frozen=True)
class Direction:
    """One path. ``share`` is how much of the slots' covariances it explains, and ``coherent``
    how much of its energy adds up in phase over the slots."""

    sine: float
    std: float
    snr: float
    share: float
    coherent: float


def strongest_direction(data: SFrames) -> Direction | None:
    """Fit each slot's covariance with one path and white noise. None if no path shows."""
    geometry, chains = data.geometry, data.chains
    aperture, slots = geometry.aperture, data.slot_s.shape[1]
    alike = max(geometry.frames_by_label, key=len)
    symbols = data.symbols[alike].swapaxes(0, 1).reshape(slots, chains, -1)
    measured = _less_noise(symbols @ symbols.conj().swapaxes(1, 2) / symbols.shape[2])
    sine = aperture.finer(16)
    rows = (geometry.beams[alike[0]] @ aperture.vectors(sine)).T.reshape(len(sine), slots, chains)
    shapes = _less_noise(rows[..., None] * rows[..., None, :].conj()).reshape(len(sine), -1)
    norms = power(shapes).sum(axis=1)
    match = (shapes.conj() @ measured.ravel()).real
    best = int(np.argmax(match / np.sqrt(norms + 1e-3 * norms.max() + 1e-300)))
    if len(sine) < 3 or match[best] <= 0 or measured.size < 4:
        return None

    level = match[best] / norms[best]
    left = energy(measured.ravel() - level * shapes[best])
    before, after = max(best - 1, 0), min(best + 1, len(sine) - 1)
    slope = level * (shapes[after] - shapes[before]) / (sine[after] - sine[before])
    # Beams that overlap share their errors, so there are no more independent ones than elements.
    independent = max(min(measured.size, len(aperture.cycles)) - 2, 1)
    std = np.sqrt(left / independent / (energy(slope) + 1e-300))

    total, signal = float(power(symbols).mean()), float(level * power(rows[best]).mean())
    by_slot: Real = power(symbols).mean(axis=(1, 2))
    noise = max(min(total - signal, float(by_slot.min())), 1e-12 * total)
    beamed = rows[best].conj().ravel() @ symbols.reshape(slots * chains, -1)
    coherent = (power(beamed).mean() / energy(rows[best]) - noise) / (level * energy(rows[best]))
    if level**2 * norms[best] < 2 * over_noise(geometry) * total**2 / symbols.shape[2]:
        return None
    return Direction(
        float(sine[best]),
        float(np.hypot(std, sine[1] - sine[0])),
        float(level / noise),
        1 - left / energy(measured),
        float(coherent),
    )


def _less_noise(covariance: Complex) -> Complex:
    """The slots' covariances ``(..., M, C, C)``, less the white noise that fits them all best."""
    identity = np.eye(covariance.shape[-1])
    mean = np.trace(covariance, axis1=-2, axis2=-1).mean(axis=-1) / len(identity)
    return np.asarray(covariance - mean[..., None, None, None] * identity)
