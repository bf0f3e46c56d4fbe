"""Receiving the pilot signal. It has a period of ``fft_size``, so it needs no symbol timing.

Samples are ``(spans, 2, n)``. Carrier offsets are in subcarriers, and a sample clock's drift is
the share by which the transmitter's runs fast.
"""

import numpy as np
from scipy import fft

from isac.testbed.analysis.demodulator.dsp import circular_peak, derotate, power, strongest
from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.dsp.phasors import rotations
from isac.testbed.scheduler.waveform import Waveform

# Spectra are zero-padded so many times, which leaves a parabola's peak all but unbiased.
_PADDING = 16
_SURE_DEVIATIONS = 3.0


def carrier_offset(samples: Complex, waveform: Waveform, whole: range) -> float:
    """Measure it on spans of several periods. ``whole`` holds the whole offsets to consider."""
    size = waveform.fft_size
    rows = strongest(samples.reshape(-1, samples.shape[-1]))
    count = rows.shape[-1] // size
    periods = rows[:, : count * size].reshape(len(rows), count, size)
    # The turn from one period to the next gives the fraction.
    spectrum = _summed_spectrum(periods.transpose(0, 2, 1).reshape(-1, count), _PADDING * count)
    fraction = (circular_peak(spectrum) / len(spectrum) + 0.5) % 1 - 0.5
    steady = derotate(periods.reshape(len(rows), -1), fraction / size).reshape(periods.shape)
    lines = fft.fft(steady.mean(axis=1))

    def match(shift: int) -> float:
        channel = np.zeros((len(rows), 2 * size), dtype=complex)
        channel[:, waveform.bins] = lines[:, (waveform.bins + shift) % size] / waveform.pilot()
        return float(np.sum(np.max(power(fft.ifft(channel)), axis=1)))

    return max(whole, key=match) + fraction


def drifted_offset(samples: Complex, waveform: Waveform, searched: float) -> float:
    """The carrier offset of these spans, which is within half a subcarrier of an earlier search's.

    Each sample is the one a period before it, turned by the offset. Short spans measure that less
    well than the search did, so its offset stands unless they differ by more than their noise.
    """
    size = waveform.fft_size
    turns = np.vecdot(samples[..., :-size], samples[..., size:]) * np.exp(-2j * np.pi * searched)
    if not (total := turns.sum()):
        return searched
    change = float(np.angle(total))
    noise = float(np.linalg.norm((turns * total.conjugate()).imag)) / abs(total) ** 2
    if abs(change) <= (doubt := _SURE_DEVIATIONS * noise):
        return searched
    return searched + float(change - doubt**2 / change) / (2 * np.pi)


def symbols(samples: Complex, start: Integer, waveform: Waveform, offset: float) -> Complex:
    """The channel in each whole period at the end of each span: ``(spans, periods, 2, K)``.

    Phases refer to sample 0 of the clock on which the spans ``start``.
    """
    size = waveform.fft_size
    count, skipped = divmod(samples.shape[-1], size)
    first = start + skipped
    steady = derotate(samples[..., skipped:], offset / size)
    lines = fft.fft(steady.reshape(len(samples), 2, count, size), norm="ortho")
    lines = lines.take(waveform.bins, axis=-1)
    shifts, shift = np.unique(first % size, return_inverse=True)
    shifted = rotations(-np.outer(shifts, waveform.bins) / size) / waveform.pilot().astype(
        np.complex64
    )
    reference = shifted[shift] * rotations(-offset * first / size)[:, None]
    return np.asarray(lines.transpose(0, 2, 1, 3) * reference[:, None, None, :])


def clock_drift(frames: Complex, interval: int, waveform: Waveform, expected: float) -> float:
    """Measure it by the slip between S-frames, ``(P, M, 2, K)``, ``interval`` samples apart.

    A slip shows only modulo one period; of its aliases, the one nearest ``expected`` is taken.
    """
    size = waveform.fft_size
    change = np.zeros((len(frames) - 1, size), dtype=np.complex64)
    change[:, waveform.bins + size // 2] = np.sum(frames[1:] * frames[:-1].conj(), axis=(1, 2))
    slip = circular_peak(_summed_spectrum(change, _PADDING * size)) / _PADDING
    return expected + ((slip - expected * interval + size / 2) % size - size / 2) / interval


def _summed_spectrum(rows: Complex, length: int) -> Real:
    """The sum of the rows' power spectra. Only their summed autocorrelation is zero-padded."""
    lags = rows.shape[1]
    correlation = fft.ifft(power(fft.fft(rows, 2 * lags)).sum(axis=0, dtype=float))
    return np.asarray(fft.hfft(correlation[:lags], length))
