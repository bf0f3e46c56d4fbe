"""After H-MUSIC (Chuang and others, 2015): narrowband MUSIC on a hybrid array's stacked scan."""

import numpy as np

from isac.testbed.baselines.spectra import Grid, line_peaks, power_spectrum
from isac.testbed.dsp.base import Complex
from isac.testbed.estimator import Estimate, PathEstimate


def h_music(csi: Complex, grid: Grid, static: int, moving: int) -> Estimate:
    """Angles of the moving paths, and of the static ones merged into one.

    Without frequency smoothing each subcarrier has its own subspace. Their spectra are averaged,
    so that the method has the whole band's energy.
    """
    count, at_elements = min(static, 1) + moving, csi.transpose(2, 1, 0)
    _, vectors = np.linalg.eigh(at_elements @ at_elements.conj().swapaxes(1, 2))
    fit = power_spectrum(vectors[:, :, -count:].swapaxes(1, 2))
    return Estimate(tuple(PathEstimate(None, grid.angle_deg(u)) for u in line_peaks(fit, count)))
