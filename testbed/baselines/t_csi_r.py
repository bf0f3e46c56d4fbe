"""After MUSIC on the Taylor series of the CSI ratio (Ni and others, 2023)."""

import numpy as np

from isac.testbed.baselines.spectra import (
    Grid,
    covariance,
    leading,
    line_peaks,
    moving_path,
    power_spectrum,
    ratio_of,
    smoothed,
    tones,
)
from isac.testbed.dsp.base import Complex
from isac.testbed.estimator import Estimate

_LARGEST_RATIO = 2.0


def t_csi_r(csi: Complex, grid: Grid, static: int, moving: int) -> Estimate:
    """The Doppler and delay of each moving path.

    To first order the ratio of two antennas is a constant plus one tone for each moving path.
    MUSIC is asked for the second-order tones too, and the strongest tones are kept.
    """
    del static  # However many there are, they make one constant.
    frames, elements, subcarriers = csi.shape
    # Each antenna is divided by one a third of the array away: neighbours differ too little.
    ratio = ratio_of(csi, np.roll(csi, max(1, elements // 3), axis=1))
    # Where the divisor fades the series diverges, and a few samples would outweigh the rest.
    ratio /= np.maximum(1, abs(ratio) / _LARGEST_RATIO)
    # This is the mean of the differences over time at every lag.
    ratio -= ratio.mean(axis=0)

    rank = moving + moving * (moving + 1) // 2
    subspace = leading(smoothed(covariance(ratio.transpose(1, 2, 0)), frames // 2), rank)
    dopplers = line_peaks(power_spectrum(subspace), rank)
    amplitudes = np.linalg.pinv(tones(dopplers, frames).T) @ ratio.reshape(frames, -1)
    in_band = [power_spectrum(tone.reshape(elements, subcarriers)) for tone in amplitudes]
    strongest = np.argsort([-spectrum.max() for spectrum in in_band])[:moving]
    return Estimate(
        tuple(moving_path(grid, dopplers[n], line_peaks(in_band[n], 1)[0]) for n in strongest)
    )
