"""Receiving the data signal, once it is synchronised. Only the FFT windows are ever converted."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from isac.testbed.analysis.demodulator.dsp import phasor, timing_correction
from isac.testbed.analysis.demodulator.synchronisation import Synchronisation
from isac.testbed.dsp.base import Complex
from isac.testbed.scheduler.waveform import Waveform

# Frames go through in blocks of about so many samples, which stay in the processor's cache.
_BLOCK_SAMPLES = 1 << 16


def symbols(
    raw: NDArray[np.int16], sync: Synchronisation, waveform: Waveform, count: int, gain: Complex
) -> Complex:
    """The first ``count`` symbols of each span, with the payload left on: ``(F, count, 2, K)``.

    Args:
        raw: the converter's integers, ``(F, n, chain, I or Q)``.
        gain: ``(2, K)``, a factor for each chain and subcarrier.
    """
    size, bins = waveform.fft_size, waveform.bins
    symbol_start = waveform.symbol * np.arange(count)
    window_start = symbol_start + waveform.prefix - sync.early
    # The carrier offset within a window comes off before the FFT, and all else in one step after.
    within = phasor(-sync.offset / size * np.arange(size))
    between = phasor(-sync.offset / size * window_start)[:, None, None]
    correction = (
        gain * between * timing_correction(sync.drift * symbol_start - sync.early, waveform)
    )

    pairs = raw.view(np.int32)[..., 0]  # I and Q move as one
    window = slice(window_start[0], window_start[0] + size)
    windows = [
        span[at : at + count * waveform.symbol].reshape(count, -1, 2)[:, window].transpose(0, 2, 1)
        for span, at in zip(pairs, sync.first_sample.tolist(), strict=True)
    ]
    received = np.empty((len(raw), count, 2, len(bins)), dtype=np.complex64)
    step = max(_BLOCK_SAMPLES // (2 * count * size), 1)
    for at in range(0, len(raw), step):
        block = np.array(windows[at : at + step], order="C")
        samples = block.view(raw.dtype).astype(np.float32).view(np.complex64)
        samples *= within
        spectra = fft.fft(samples, norm="ortho", overwrite_x=True)
        np.multiply(spectra.take(bins, axis=-1), correction, out=received[at : at + step])
    return received
