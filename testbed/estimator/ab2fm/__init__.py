"""The published estimator: frequency-smoothed MUSIC for angles, then AoA-based 2-D FFT MUSIC.

L. Zhao, Z. Ni, Y. Feng, J. Li, X. Bu and J. A. Zhang, "High-Resolution Uplink Sensing in
Millimeter-Wave ISAC Systems", arXiv 2503.10107.
"""

from isac.testbed.estimator.ab2fm.angles import angle_spectrum
from isac.testbed.estimator.ab2fm.method import doppler_delay_maps, estimate_ab2fm
from isac.testbed.estimator.ab2fm.spectrum import DopplerDelayMap

__all__ = ["DopplerDelayMap", "angle_spectrum", "doppler_delay_maps", "estimate_ab2fm"]
