"""The demodulated symbols that a scene gives.

A path adds ``β a(θ) exp(-j 2π f τ) exp(j 2π f_D t)`` at the elements. SNR is the LoS's, at one
element on one subcarrier; ``inf`` turns the noise off. Symbols are single precision, for speed.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from experiments.simulation.scene import Scene
from experiments.simulation.system import System
from isac.drivers.emulator.physics.numerics import white_noise
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator import Frames

_LEVELS = {"qpsk": np.array([-1, 1]) / 2**0.5, "16qam": np.array([-3, -1, 1, 3]) / 10**0.5}


def steering(aoa_deg: ArrayLike, elements: int) -> Complex:
    """``exp(-j π n sin θ)``, shaped ``(..., N)``: a uniform array at half a wavelength."""
    sine = np.sin(np.deg2rad(np.asarray(aoa_deg, dtype=float)))
    return np.asarray(np.exp(-1j * np.pi * np.multiply.outer(sine, np.arange(elements))))


def s_stage(
    scene: Scene, snr_db: float, rng: np.random.Generator, system: System, weights: Complex
) -> Frames:
    """S-frames from time zero, through ``weights`` shaped ``(M, 2, N)`` or ``(P, M, 2, N)``."""
    weights = np.broadcast_to(weights, (system.s_frames, *weights.shape[-3:]))
    time_s = frame_times(0, system.s_frames, weights.shape[1], system)
    symbols = _channel(scene, rng, system, weights, time_s)
    add_noise(symbols, weights, snr_db, rng)
    return frames_of(system, s_symbols=symbols, s_weights=weights, s_time_s=time_s)


def c_stage(
    scene: Scene,
    snr_db: float,
    rng: np.random.Generator,
    system: System,
    weights: Complex,
    after: Frames | None = None,
) -> Frames:
    """C-frames through ``weights`` shaped ``(F, 2, N)``, alone or added to the S-frames ``after``.

    They start where the system's S-frames end. A frame's time is that of its first symbol.
    """
    time_s = frame_times(system.s_frames, len(weights), system.symbols, system)
    symbols = _channel(scene, rng, system, weights[:, None], time_s)
    symbols *= payload(rng, system, (*time_s.shape, 1, len(system.subcarriers)))
    add_noise(symbols, weights[:, None], snr_db, rng)
    if after is not None:
        return replace(after, c_symbols=symbols, c_weights=weights, c_time_s=time_s[:, 0])
    return frames_of(system, c_symbols=symbols, c_weights=weights, c_time_s=time_s[:, 0])


def digital_csi(
    scene: Scene,
    snr_db: float,
    rng: np.random.Generator,
    system: System,
    frames: int,
    pilots: int = 1,
) -> Complex:
    """What a receiver on every element measures, ``(F, N, K)``, averaging ``pilots`` symbols."""
    weights = np.eye(system.elements, dtype=complex)[None, None]
    csi = _channel(scene, rng, system, weights, frame_times(0, frames, 1, system))[:, 0]
    return np.asarray(csi + white_noise(rng, csi.shape) * (10 ** (-snr_db / 10) / pilots) ** 0.5)


def frames_of(system: System, **stage: Any) -> Frames:
    return Frames(
        system.carrier_hz, system.subcarrier_hz, system.element_m, system.symbol_s, **stage
    )


def frame_times(first: int, frames: int, symbols: int, system: System) -> Real:
    start_s = (first + np.arange(frames)) * system.frame_s
    return np.asarray(start_s[:, None] + np.arange(symbols) * system.symbol_s)


def _channel(
    scene: Scene, rng: np.random.Generator, system: System, weights: Complex, time_s: Real
) -> Complex:
    """Noiseless outputs ``(frames, symbols, chains, K)``, clock errors included."""
    frames, symbols = time_s.shape
    response = weights.conj() @ steering(scene.aoa_deg, system.elements).T
    phase_rad = 2 * np.pi * time_s[..., None] * scene.doppler_hz
    phase_rad += clock_phase(rng, system, time_s)[..., None]
    in_time = (response * (scene.gain * np.exp(1j * phase_rad))[:, :, None]).astype(np.complex64)

    by_path = np.exp(-2j * np.pi * np.outer(scene.delay_s, system.subcarrier_hz))
    chains = in_time.shape[2]
    out = in_time.reshape(frames * symbols * chains, len(scene)) @ by_path.astype(np.complex64)
    out = out.reshape(frames, symbols, chains, -1)
    out *= timing_offsets(rng, system, frames)
    return np.asarray(out)


def timing_offsets(rng: np.random.Generator, system: System, frames: int) -> Complex:
    """What each frame's unknown start does to its subcarriers, ``(frames, 1, 1, K)``."""
    shape = (frames, 1, 1, 1)
    range_s = system.timing_range_s or system.delay_range_s
    offset_s = np.zeros(shape) if system.synchronised else rng.uniform(0, range_s, shape)
    return np.asarray(np.exp(-2j * np.pi * offset_s * system.subcarrier_hz), dtype=np.complex64)


def clock_phase(rng: np.random.Generator, system: System, time_s: Real) -> Real:
    offset_hz = system.carrier_offset_ppm * 1e-6 * system.carrier_hz
    phase_rad = 2 * np.pi * offset_hz * time_s
    if not system.synchronised:
        phase_rad += rng.uniform(0, 2 * np.pi, (len(time_s), 1))
    if system.linewidth_hz:
        step_rad = np.sqrt(2 * np.pi * system.linewidth_hz * system.symbol_s)
        phase_rad += np.cumsum(rng.normal(0, step_rad, time_s.shape), axis=1)
    return phase_rad


def payload(rng: np.random.Generator, system: System, shape: tuple[int, ...]) -> Complex:
    levels = _LEVELS[system.modulation]
    points = (levels[:, None] + 1j * levels).astype(np.complex64).ravel()
    return np.asarray(points.take(rng.integers(len(points), size=shape, dtype=np.uint8)))


def add_noise(symbols: Complex, weights: Complex, snr_db: float, rng: np.random.Generator) -> None:
    """Add ``W^H n``, drawn through the Cholesky factor of ``W^H W``: two numbers in place of N."""
    if snr_db == np.inf:
        return
    first, second = weights[..., 0, :], weights[..., 1, :]
    own = np.linalg.norm(first, axis=-1)
    shared = np.sum(second.conj() * first, axis=-1) / np.where(own > 0, own, 1)
    rest = np.sqrt(np.maximum(np.linalg.norm(second, axis=-1) ** 2 - abs(shared) ** 2, 0))
    scale = 10 ** (-snr_db / 20)
    own, shared, rest = ((scale * x[..., None]).astype(np.complex64) for x in (own, shared, rest))
    white = white_noise(rng, (2, *symbols[:, :, 0].shape))
    symbols[:, :, 0] += own * white[0]
    symbols[:, :, 1] += shared * white[0] + rest * white[1]
