"""After mirrored MUSIC on the cross-antenna cross-correlation (Ni and others, 2021)."""

import numpy as np

from isac.testbed.baselines.spectra import (
    POINTS,
    Grid,
    covariance,
    leading,
    moving_path,
    power_spectrum,
    smoothed,
    strongest_beam,
    tones,
)
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.estimator import Estimate
from isac.testbed.estimator.ab2fm.subspace import highest_peaks


def m_cacc(csi: Complex, grid: Grid, static: int, moving: int) -> Estimate:
    """The Doppler and delay of each moving path.

    Multiplying by a reference antenna's conjugate cancels the clocks, but gives each target a
    mirror at ``(-f, -τ)``. Products of two NLoS paths add further tones, so MUSIC is asked for
    those too and the fit sorts them out.
    """
    product = (csi * csi[:, :1].conj())[:, 1:]
    product -= product.mean(axis=0)
    pairs = moving * (moving - 1) // 2
    frames, _, subcarriers = product.shape
    dopplers = _mirrored_music(product.transpose(1, 2, 0), frames // 2, moving + pairs)
    delays = _mirrored_music(product, 3 * subcarriers // 4, moving * static + pairs)

    # Only a true target's mirror arrives from the direction of the LoS.
    mirrors = strongest_beam(csi)[1:].conj() @ product
    dopplers, delays = np.r_[dopplers, -dopplers], np.r_[delays, -delays]
    fit = abs(tones(dopplers, frames) @ mirrors @ tones(delays, subcarriers).T)
    paths = []
    for _ in range(moving):
        row, column = np.unravel_index(np.argmax(fit), fit.shape)
        paths.append(moving_path(grid, dopplers[row], delays[column]))
        fit[abs(dopplers) == abs(dopplers[row])] = -1
    return Estimate(tuple(paths))


def _mirrored_music(series: Complex, window: int, rank: int) -> Real:
    """Unsigned frequencies. Added to its own reversal, a tone and its mirror are one cosine."""
    fold = np.eye(window) + np.eye(window)[::-1]
    rank = min(rank, window // 2 - 2)
    subspace = leading(fold @ smoothed(covariance(series), window) @ fold, rank)
    cycles = np.arange(1, POINTS // 2) / POINTS
    cosine_energy = (window + np.sin(2 * np.pi * cycles * window) / np.sin(2 * np.pi * cycles)) / 2
    return highest_peaks(cycles, power_spectrum(subspace)[1 : POINTS // 2] / cosine_energy, rank)
