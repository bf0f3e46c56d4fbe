"""The strongest direction from slots that share no phase, by how the power varies over them."""

from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from isac.testbed.dsp.base import Complex, Real, energy, power
from isac.testbed.dsp.frames import Frames
from isac.testbed.estimator.joint.detection.thresholds import over_noise
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.aperture import Aperture
from isac.testbed.estimator.model.clocks import SFrames
from isac.testbed.estimator.model.prepare import s_frames_of
from isac.testbed.estimator.model.stage import QUIETEST

# An echo within the beam, or an error that all beams share, shifts the pattern far more than it
# distorts it. With this ratio of the two, the error bars hold on mMobile's measured sweeps.
_UNSEEN = 4.0


@dataclass(frozen=True)
class Direction:
    """One path.

    Attributes:
        share: how much of the slots' covariances it explains, white noise aside.
        coherent: how much of its energy adds up in phase over the slots.
        power: what it adds to a symbol, on average.
    """

    sine: float
    std: float
    snr: float
    share: float
    coherent: float
    power: float


def strongest_direction(frames: Frames, aperture: Aperture) -> Direction | None:
    """Fit each slot's covariance with one path and white noise. None if no path shows.

    The beams of one slot may share no phase either, as when one chain took them in turn. Then their
    powers alone are fitted.
    """
    by_slot, by_beam = (_fit(each, aperture) for each in (frames, _beam_by_beam(frames)))
    if by_slot and by_beam and by_beam.share > TOLERANCES.one_direction_share:
        return by_beam if 1 - by_slot.share > 2 * (1 - by_beam.share) else by_slot
    return by_slot or by_beam


def _beam_by_beam(frames: Frames) -> Frames:
    """With each chain of each slot as a slot of its own."""
    arrays = frames.arrays()
    count, slots, chains, _ = arrays["s_symbols"].shape
    return replace(
        frames,
        s_symbols=arrays["s_symbols"].reshape(count, slots * chains, 1, -1),
        s_weights=arrays["s_weights"].reshape(count, slots * chains, 1, -1),
        s_time_s=arrays["s_time_s"].repeat(chains, axis=1),
    )


def _fit(frames: Frames, aperture: Aperture) -> Direction | None:
    data = cast(SFrames, s_frames_of(frames, aperture))
    geometry, chains, slots = data.geometry, data.chains, data.slot_s.shape[1]
    alike = max(geometry.frames_by_label, key=len)
    symbols = data.symbols[alike].swapaxes(0, 1).reshape(slots, chains, -1)
    measured = _less_noise(symbols @ symbols.conj().swapaxes(1, 2) / symbols.shape[2])
    sine = aperture.finer(32)
    rows = (geometry.beams[alike[0]] @ aperture.vectors(sine)).T.reshape(len(sine), slots, chains)
    shapes = _less_noise(rows[..., None] * rows[..., None, :].conj()).reshape(len(sine), -1)
    norms = power(shapes).sum(axis=1)
    match = (shapes.conj() @ measured.ravel()).real
    best = int(np.argmax(match / np.sqrt(norms + 1e-3 * norms.max() + 1e-300)))
    alike_everywhere = norms[best] < QUIETEST * energy(rows[best]) ** 2
    if len(sine) < 3 or match[best] <= 0 or measured.size < 4 or alike_everywhere:
        return None

    level = match[best] / norms[best]
    total, signal = float(power(symbols).mean()), float(level * power(rows[best]).mean())
    if level**2 * norms[best] < 2 * over_noise(geometry) * total**2 / symbols.shape[2]:
        return None
    residual = energy(measured.ravel() - level * shapes[best])
    before, after = max(best - 1, 0), min(best + 1, len(sine) - 1)
    slope = level * (shapes[after] - shapes[before]) / (sine[after] - sine[before])
    std = np.hypot(_UNSEEN * np.sqrt(residual / (energy(slope) + 1e-300)), sine[1] - sine[0])

    by_slot: Real = power(symbols).mean(axis=(1, 2))
    noise = max(min(total - signal, float(by_slot.min())), 1e-12 * total)
    beamed = rows[best].conj().ravel() @ symbols.reshape(slots * chains, -1)
    coherent = (power(beamed).mean() / energy(rows[best]) - noise) / (level * energy(rows[best]))
    share = 1 - residual / energy(measured)
    return Direction(sine[best], std, level / noise, share, coherent, signal)


def _less_noise(covariance: Complex) -> Complex:
    """The slots' covariances ``(..., M, C, C)``, less the white noise that fits them all best."""
    identity = np.eye(covariance.shape[-1])
    mean = np.trace(covariance, axis1=-2, axis2=-1).mean(axis=-1) / len(identity)
    return np.asarray(covariance - mean[..., None, None, None] * identity)
