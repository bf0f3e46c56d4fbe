"""After FarSense (Zeng and others, 2019): breathing from the ratio of antennas."""

import numpy as np
from scipy import fft
from scipy.signal import find_peaks, savgol_filter

from isac.testbed.baselines.packets import Packets
from isac.testbed.baselines.spectra import ratio_of, strongest_beam
from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.peaks import parabolic_offset

# From 10 to 37 breaths a minute.
_BAND_HZ = (10 / 60, 37 / 60)
_SMOOTH_S = 0.3
_PROJECTIONS = 50
_SERIES = 8
# Series whose breathing-to-noise ratio is under this share of the best are left out.
_LEAST_SHARE = 0.7
# The period is the first lag whose correlation reaches this share of the highest.
_FIRST_PEAK = 0.9


def farsense(packets: Packets) -> float | None:
    """One still person's breathing rate in hertz, or None if nothing repeats.

    A path whose length changes draws an arc in the ratio. Each series is projected on the axis
    that shows breathing best, and the period is read from their summed autocorrelations.
    """
    interval_s = packets.interval_s
    arcs = _arcs(packets)
    patterns, bnr = zip(*(_best_projection(arc, interval_s) for arc in arcs), strict=True)
    weights = np.where(bnr >= _LEAST_SHARE * np.max(bnr), bnr, 0)
    correlation = weights @ _autocorrelation(np.array(patterns))
    lags, _ = find_peaks(correlation, height=0)
    lags = lags[(lags * interval_s >= 1 / _BAND_HZ[1]) & (lags * interval_s <= 1 / _BAND_HZ[0])]
    if len(lags) == 0:
        return None
    lag = lags[np.argmax(correlation[lags] >= _FIRST_PEAK * correlation[lags].max())]
    return float(1 / (interval_s * (lag + parabolic_offset(*correlation[lag - 1 : lag + 2]))))


def _arcs(packets: Packets) -> Complex:
    """The ratios that vary most, smoothed, ``(series, P)``.

    Every antenna is divided by a beam on the LoS. The ratios are summed into beams and taps,
    which gathers the chest's echo and leaves the arcs as they are.
    """
    reference = strongest_beam(packets.csi).conj() @ packets.csi
    ratio = fft.fft2(ratio_of(packets.csi, reference[:, None])).reshape(len(reference), -1).T
    ratio -= ratio.mean(axis=1, keepdims=True)
    length = max(2 * round(_SMOOTH_S / packets.interval_s / 2) + 1, 5)
    ratio = savgol_filter(ratio.real, length, 3) + 1j * savgol_filter(ratio.imag, length, 3)
    return np.asarray(ratio[np.argsort(-ratio.var(axis=1))[:_SERIES]])


def _best_projection(arc: Complex, interval_s: float) -> tuple[Real, float]:
    """And its breathing-to-noise ratio: the share of the energy in the band's strongest bin."""
    patterns = np.outer(np.exp(1j * np.pi * np.arange(_PROJECTIONS) / _PROJECTIONS), arc).real
    size = fft.next_fast_len(4 * len(arc), real=True)
    power, hz = abs(fft.rfft(patterns, size)) ** 2, fft.rfftfreq(size, interval_s)
    bnr = power[:, (hz >= _BAND_HZ[0]) & (hz <= _BAND_HZ[1])].max(axis=1) / power.sum(axis=1)
    return patterns[bnr.argmax()], float(bnr.max())


def _autocorrelation(patterns: Real) -> Real:
    """Scaled by the energy of the parts that overlap, so that a peak lies at the very period."""
    count = patterns.shape[1]
    products = fft.irfft(abs(fft.rfft(patterns, 2 * count)) ** 2)[:, :count]
    head, tail = (np.cumsum(each**2, axis=1)[:, ::-1] for each in (patterns, patterns[:, ::-1]))
    return np.asarray(2 * products / (head + tail))
