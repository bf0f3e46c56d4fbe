"""After H-MUSIC (Chuang and others, 2015): narrowband MUSIC on a hybrid array's stacked scan."""

import numpy as np

from experiments.baselines.spectra import angle_deg, line_peaks, power_spectrum
from isac.testbed.estimator import Estimate, Frames, PathEstimate


def h_music(frames: Frames, moving: int) -> Estimate:
    """Angles of the moving paths and of the static ones merged into one, from S-frames.

    Without frequency smoothing each subcarrier has its own subspace. Their spectra are averaged,
    so that the method has the whole band's energy.
    """
    assert frames.s_symbols is not None
    assert frames.s_weights is not None
    beams = frames.s_weights[0].reshape(-1, frames.s_weights.shape[-1])
    stacked = frames.s_symbols.reshape(len(frames.s_symbols), len(beams), -1)
    at_elements = (beams.T @ stacked).transpose(2, 1, 0)
    _, vectors = np.linalg.eigh(at_elements @ at_elements.conj().swapaxes(1, 2))
    fit = power_spectrum(vectors[:, :, -(moving + 1) :].swapaxes(1, 2))
    return Estimate(tuple(PathEstimate(None, angle_deg(u)) for u in line_peaks(fit, moving + 1)))
