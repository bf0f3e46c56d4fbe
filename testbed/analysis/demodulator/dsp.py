"""Signal processing that the pilot receiver and the data receiver share."""

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.dsp.phasors import rotations
from isac.testbed.scheduler.waveform import Waveform

MOST_PPM = 100.0
"""The largest clock offset that is searched for: two crystals of ±50 ppm."""

# A search beam that misses every path adds only noise, and a path fills about this many rows.
_STRONGEST_ROWS = 8


def derotate(samples: Complex, turns_per_sample: float) -> Complex:
    """Remove a frequency offset along the last axis."""
    return np.asarray(samples * rotations(-turns_per_sample * np.arange(samples.shape[-1])))


def timing_correction(slip: Real, waveform: Waveform) -> Complex:
    """The factors that undo ``slip``, the samples by which symbols came early: ``(..., 1, K)``."""
    return rotations(-slip[..., None, None] * waveform.bins / waveform.fft_size)


def power(samples: Complex) -> Real:
    return np.asarray(np.square(samples.real) + np.square(samples.imag))


def strongest(rows: Complex, count: int = _STRONGEST_ROWS) -> Complex:
    """The few rows, along the first axis, with the most energy."""
    flat = rows.reshape(len(rows), -1)
    return np.asarray(rows[np.argsort(np.vecdot(flat, flat).real)[-count:]])


def circular_peak(values: Real) -> float:
    """Where a circular sequence is highest, between its points."""
    index = int(np.argmax(values))
    around = values.take([index - 1, index, index + 1], mode="wrap").tolist()
    return index + float(parabolic_offset(*around))
