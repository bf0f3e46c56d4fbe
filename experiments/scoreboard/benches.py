"""Small benches that the hard cases and the tests share. Each has its own steering formula."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from experiments.simulation import BENCHMARK, Scene, steering
from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.estimator import Frames

# The lower half of the band has the even subcarriers, and the upper half the odd ones.
INTEL_5300_HZ = 312.5e3 * np.r_[-28:0:2, -1, 1:28:2, 28]
_DFT = np.exp(-2j * np.pi * np.outer(range(4), range(4)) / 4) / 2


def noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    return np.asarray(rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2))


def packets(
    scene: Scene,
    rng: np.random.Generator,
    elements: int = 8,
    time_s: ArrayLike = 1e-3 * np.arange(64),  # noqa: B008
    snr_db: float = 20.0,
    *,
    rate_hz_s: ArrayLike = 0.0,
    error_deg: float = 0.0,
    band_hz: Real = BENCHMARK.subcarrier_hz,
) -> Frames:
    """A digital array's unsynchronised packets. Dopplers hold at their middle."""
    times = np.asarray(time_s, dtype=float)
    from_middle_s = times[:, None] - (times.min() + times.max()) / 2
    turns = from_middle_s * (scene.doppler_hz + from_middle_s * np.divide(rate_hz_s, 2))
    errors = np.exp(1j * np.radians(rng.normal(0, error_deg, elements)))
    waves = (scene.gain * np.exp(2j * np.pi * turns))[:, None] * steering(scene.aoa_deg, elements).T
    csi = waves * errors[:, None] @ np.exp(-2j * np.pi * np.outer(scene.delay_s, band_hz))
    phase, timing = rng.random((2, len(times), 1, 1))
    csi *= np.exp(2j * np.pi * (phase + timing * BENCHMARK.delay_range_s * band_hz))
    csi += 10 ** (-snr_db / 20) * noise(rng, csi.shape)
    element_m = replace(BENCHMARK, elements=elements).element_m
    return Frames.from_csi(BENCHMARK.carrier_hz, band_hz, csi, times, element_m=element_m)


def fixed_beams(frames: Frames) -> Frames:
    """The first two antennas of these packets, as two chains whose beams are not known."""
    arrays = frames.arrays()
    symbols, time_s = arrays["s_symbols"][:, :, :2], arrays["s_time_s"][:, 0]
    return Frames(frames.carrier_hz, frames.subcarrier_hz, c_symbols=symbols, c_time_s=time_s)


def halves(
    scene: Scene,
    rng: np.random.Generator,
    apart_m: float,
    dwells: bool = False,
    error_deg: float = 0.0,
    chain_error_deg: float = 0.0,
) -> Frames:
    """Two arrays of four elements at 28 GHz. With ``chain_error_deg`` they have any phase."""
    carrier_hz, band_hz = 28e9, BENCHMARK.subcarrier_hz
    element_m = np.add.outer([0, apart_m], 0.005 * np.arange(4)).ravel()
    turns = np.outer(np.sin(np.radians(scene.aoa_deg)), element_m) * carrier_hz / LIGHT_M_S
    errors = np.radians(rng.normal(0, error_deg, 8))
    errors[4:] += rng.uniform(0, 2 * np.pi) * bool(chain_error_deg)
    waves = np.exp(1j * errors - 2j * np.pi * turns) * scene.gain[:, None]
    held, wired = np.exp(-2j * np.pi * turns[0, :4]) / 2, np.eye(2).repeat(4, axis=1)
    if dwells:
        pairs = [np.r_[held, beam] for beam in _DFT] + [np.r_[beam, held] for beam in _DFT]
        weights = np.repeat(pairs, 16, axis=0)[:, None, None] * wired
    else:
        weights = np.tile(np.c_[_DFT, _DFT][:, None] * wired, (24, 1, 1, 1))
    time_s = 330e-6 * np.arange(len(weights))[:, None] + 1e-6 * np.arange(weights.shape[1])
    turning = np.exp(2j * np.pi * time_s[..., None, None] * scene.doppler_hz)
    symbols = weights.conj() @ waves.T * turning
    symbols = symbols @ np.exp(-2j * np.pi * np.outer(scene.delay_s, band_hz))
    symbols *= np.exp(2j * np.pi * rng.random((len(weights), 1, 1, 1)))
    symbols += 0.1 * noise(rng, symbols.shape)
    frames = (
        Frames(
            carrier_hz, band_hz, c_symbols=symbols, c_weights=weights[:, 0], c_time_s=time_s[:, 0]
        )
        if dwells
        else Frames(carrier_hz, band_hz, s_symbols=symbols, s_weights=weights, s_time_s=time_s)
    )
    return replace(
        frames, element_m=element_m, element_error_deg=error_deg, chain_error_deg=chain_error_deg
    )


def s_only(frames: Frames) -> Frames:
    return replace(frames, c_symbols=None, c_weights=None, c_time_s=None, c_burst=None)


def c_only(frames: Frames) -> Frames:
    return replace(frames, s_symbols=None, s_weights=None, s_time_s=None)


def with_element_errors(frames: Frames, rng: np.random.Generator, error_deg: float) -> Frames:
    """With weights that are wrong by this rms phase, and by 0.7 times as much in gain."""
    assert frames.element_m is not None
    errors = np.exp(np.radians(error_deg) * rng.normal(size=(len(frames.element_m), 2)) @ [0.7, 1j])
    weights = {key: value * errors for key, value in frames.arrays().items() if "weights" in key}
    return replace(frames, **weights)


def joined(*scenes: Scene) -> Scene:
    return Scene(*map(np.concatenate, zip(*(vars(each).values() for each in scenes), strict=True)))


def drawn(rng: np.random.Generator, count: int, low: ArrayLike, high: ArrayLike) -> Scene:
    """Paths whose angle, Doppler, delay and power are uniform between these, with any phase."""
    return Scene.of(*rng.uniform(np.r_[low, 0], np.r_[high, 360], (count, 5)).T)
