"""Receiving the data signal, once it is synchronised. Only the FFT windows are ever converted."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray
from scipy import fft

from isac.testbed.analysis.demodulator.dsp import timing_correction
from isac.testbed.analysis.demodulator.synchronisation import Synchronisation
from isac.testbed.dsp.base import Complex
from isac.testbed.dsp.phasors import rotations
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
    within = np.repeat(rotations(-sync.offset / size * np.arange(size)), 2).reshape(size, 2)
    between = rotations(-sync.offset / size * window_start)[:, None, None]
    correction = (
        gain * between * timing_correction(sync.drift * symbol_start - sync.early, waveform)
    )

    # A window's samples of both chains lie together, so each is copied in one piece.
    windows = sliding_window_view(raw.reshape(len(raw), -1), 4 * size, axis=1)
    frame, starts = np.arange(len(raw))[:, None], 4 * (sync.first_sample[:, None] + window_start)
    received = np.empty((len(raw), count, 2, len(bins)), dtype=np.complex64)
    step = max(_BLOCK_SAMPLES // (2 * count * size), 1)
    for at in range(0, len(raw), step):
        block = slice(at, at + step)
        samples = windows[frame[block], starts[block]].astype(np.float32).view(np.complex64)
        samples = samples.reshape(-1, count, size, 2)
        samples *= within
        spectra = fft.fft(samples, axis=2, norm="ortho", overwrite_x=True).take(bins, axis=2)
        np.multiply(spectra.swapaxes(2, 3), correction, out=received[block])
    return received
