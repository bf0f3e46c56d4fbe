"""After MTDE (Zhao and others, 2023): Dopplers against a clock taken from the static paths."""

import numpy as np

from isac.testbed.baselines.spectra import (
    Grid,
    covariance,
    leading,
    line_peaks,
    moving_path,
    power_spectrum,
    tones,
)
from isac.testbed.dsp.base import Complex
from isac.testbed.estimator import Estimate


def mtde(csi: Complex, grid: Grid, static: int, moving: int) -> Estimate:
    """The Doppler of each moving path."""
    count, elements = static + moving, csi.shape[1]
    subspace = leading(covariance(csi.swapaxes(1, 2)), count)
    vectors = tones(line_peaks(power_spectrum(subspace), count), elements).T
    isolated = (np.linalg.pinv(vectors) @ csi).transpose(1, 2, 0)

    # Against the strongest path, a static one keeps its phase from frame to frame.
    strongest = isolated[np.argmax(np.linalg.norm(vectors.conj().T @ csi, axis=(0, 2)))]
    products = isolated * strongest.conj()
    steadiness = np.linalg.norm(products.mean(axis=2), axis=1) / abs(products).mean(axis=(1, 2))
    movers = np.argsort(steadiness)[:moving]

    projector = np.eye(elements) - vectors[:, movers] @ np.linalg.pinv(vectors[:, movers])
    still = (projector @ csi).transpose(2, 1, 0)
    _, directions = np.linalg.eigh(still @ still.conj().swapaxes(1, 2))
    clock = np.einsum("kn,knf->kf", directions[:, :, -1].conj(), still)
    spectra = (power_spectrum(isolated[path] * clock.conj()) for path in movers)
    return Estimate(tuple(moving_path(grid, line_peaks(s, 1)[0]) for s in spectra))
