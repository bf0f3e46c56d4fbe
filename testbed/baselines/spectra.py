"""Spectral searches that the baselines share. Frequencies are in cycles a sample."""

from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.linalg import eigh

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.peaks import local_maxima
from isac.testbed.estimator import PathEstimate
from isac.testbed.estimator.ab2fm.subspace import highest_peaks

POINTS = 4096
_PLANE_GRID = 128
_ZOOM = np.linspace(-1, 1, 9)
_ZOOM_LEVELS = 6


@dataclass(frozen=True)
class Grid:
    """The even steps between packets, between subcarriers and between antennas.

    Attributes:
        synchronised: the packets have no random phase and timing offset.
    """

    frame_s: float
    spacing_hz: float
    spacing_wavelengths: float = 0.5
    synchronised: bool = False

    @property
    def delay_range_s(self) -> float:
        return 1 / self.spacing_hz

    def angle_deg(self, cycles: float) -> float:
        """The direction whose phase turns by ``cycles`` from one antenna to the next."""
        sine = -((cycles + 0.5) % 1 - 0.5) / self.spacing_wavelengths
        return float(np.degrees(np.arcsin(np.clip(sine, -1, 1))))


def tones(cycles: Real, length: int) -> Complex:
    """``exp(j 2π cycles n)``, shaped ``(len(cycles), length)``."""
    return np.asarray(np.exp(2j * np.pi * np.outer(cycles, np.arange(length))))


def ratio_of(values: Complex, divisors: Complex) -> Complex:
    """It is zero where a receiver has rounded the divisor to zero."""
    return np.asarray(np.divide(values, divisors, out=np.zeros_like(values), where=divisors != 0))


def covariance(series: Complex) -> Complex:
    """``Σ x x^H`` over all the series, which run along the last axis."""
    rows = series.reshape(-1, series.shape[-1])
    return np.asarray(rows.T @ rows.conj(), dtype=complex)


def smoothed(matrix: Complex, window: int) -> Complex:
    """The covariance of all windows of the series whose covariance is ``matrix``."""
    starts = range(len(matrix) - window + 1)
    return np.asarray(sum(matrix[n : n + window, n : n + window] for n in starts))


def leading(matrix: Complex, rank: int) -> Complex:
    """The ``rank`` leading eigenvectors, as rows."""
    rank = min(rank, len(matrix))
    return np.asarray(eigh(matrix, subset_by_index=(len(matrix) - rank, len(matrix) - 1))[1].T)


def power_spectrum(series: Complex) -> Real:
    """The series' periodograms on ``POINTS`` points, summed. Of a subspace, it is MUSIC's fit."""
    matrix = covariance(series)
    lags = np.array([np.trace(matrix, -lag) for lag in range(len(matrix))])
    return np.asarray(fft.hfft(lags, POINTS))


def line_peaks(spectrum: Real, count: int) -> Real:
    """The highest peaks of a periodic spectrum, from -1/2 to 1/2."""
    grid = np.arange(-1, len(spectrum) + 1) / len(spectrum)
    return (highest_peaks(grid, np.pad(spectrum, 1, mode="wrap"), count) + 0.5) % 1 - 0.5


def plane_peaks(subspace: Complex, count: int) -> Real:
    """The highest peaks, ``(count, 2)``, of 2-D MUSIC on a signal subspace ``(L, A, B)``."""
    fit = np.sum(abs(fft.fft2(subspace, (_PLANE_GRID, _PLANE_GRID))) ** 2, axis=0)
    climbed = []
    for cycles in np.column_stack(local_maxima(fit, count + 2)) / _PLANE_GRID:
        for level in range(_ZOOM_LEVELS):
            rows, columns = cycles[:, None] + _ZOOM / 4**level / _PLANE_GRID
            left, right = tones(-rows, subspace.shape[1]), tones(-columns, subspace.shape[2])
            fit = np.sum(abs(left @ subspace @ right.T) ** 2, axis=0)
            row, column = np.unravel_index(np.argmax(fit), fit.shape)
            cycles = np.array([rows[row], columns[column]])
        climbed.append((fit.max(), *cycles))
    return np.array(sorted(climbed, reverse=True))[:count, 1:]


def strongest_beam(csi: Complex) -> Complex:
    """The unit weights that gather the most power, which mostly means the LoS."""
    return np.asarray(leading(covariance(csi.swapaxes(1, 2)), 1)[0])


def moving_path(grid: Grid, in_time: float, in_band: float | None = None) -> PathEstimate:
    """The path whose phase turns by these cycles from frame to frame and across the band."""
    delay_s = None if in_band is None else float(-in_band % 1 * grid.delay_range_s)
    return PathEstimate("moving", doppler_hz=float(in_time / grid.frame_s), delay_s=delay_s)
