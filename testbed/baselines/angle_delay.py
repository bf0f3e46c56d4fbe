"""After SpotFi (Kotaru and others, 2015) and Dynamic-MUSIC (Li and others, 2016).

Both run MUSIC over angle and delay, and differ in the covariance that they give it.
"""

import numpy as np
from scipy import fft

from isac.testbed.baselines.spectra import (
    Grid,
    covariance,
    leading,
    line_peaks,
    plane_peaks,
    strongest_beam,
    tones,
)
from isac.testbed.dsp.base import Complex
from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.estimator.ab2fm.subspace import signal_subspace


def spotfi(csi: Complex, grid: Grid, static: int, moving: int) -> Estimate:
    """Smoothing over half the antennas and half the subcarriers separates static paths too."""
    csi = _aligned(csi, grid)
    _, elements, subcarriers = csi.shape
    rows, columns = max(elements // 2, 2), subcarriers // 2
    whole = covariance(csi.reshape(len(csi), -1)).reshape(*csi.shape[1:], *csi.shape[1:])
    part = np.sum([whole[n : n + rows, :, n : n + rows] for n in range(elements - rows + 1)], 0)
    shifts = range(subcarriers - columns + 1)
    part = np.sum([part[:, k : k + columns, :, k : k + columns] for k in shifts], 0)
    subspace = leading(part.reshape(rows * columns, -1), static + moving)
    return _paths(csi, grid, subspace.reshape(-1, rows, columns))


def dyn_music(csi: Complex, grid: Grid, static: int, moving: int) -> Estimate:
    """Whole packets are the snapshots, so the static paths merge into one."""
    csi = _aligned(csi, grid)
    subspace = signal_subspace(csi.reshape(len(csi), -1).astype(complex), min(static, 1) + moving)
    return _paths(csi, grid, subspace.reshape(-1, *csi.shape[1:]))


def _aligned(csi: Complex, grid: Grid) -> Complex:
    """Remove from each packet the phase line that its antennas share, unless clocks are shared.

    The slope is a periodogram's peak: a line through unwrapped phases fails at low SNR.
    """
    if grid.synchronised:
        return csi
    spectra = abs(fft.fft(strongest_beam(csi).conj() @ csi, 16 * csi.shape[2])) ** 2
    slopes = np.concatenate([line_peaks(spectrum, 1) for spectrum in spectra])
    return np.asarray(csi * tones(-slopes, csi.shape[2])[:, None], dtype=csi.dtype)


def _paths(csi: Complex, grid: Grid, subspace: Complex) -> Estimate:
    """One path for each dimension of the subspace. Delays count from the strongest."""
    in_space, in_band = plane_peaks(subspace, len(subspace)).T
    beamformed = tones(-in_space, csi.shape[1]) @ csi * tones(-in_band, csi.shape[2])
    order = np.argsort(-np.linalg.norm(beamformed.sum(axis=2), axis=0))
    delay_s = (in_band[order[0]] - in_band) % 1 * grid.delay_range_s
    return Estimate(
        tuple(
            PathEstimate(None, grid.angle_deg(in_space[n]), delay_s=float(delay_s[n]))
            for n in order
        )
    )
