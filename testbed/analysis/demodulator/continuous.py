"""C-frames from samples of our own waveform that were captured with no schedule."""

import math
from collections.abc import Iterator

import numpy as np

from isac.testbed.analysis.demodulator import data, pilots
from isac.testbed.analysis.demodulator.dsp import MOST_PPM, strongest
from isac.testbed.analysis.demodulator.synchronisation import synchronise
from isac.testbed.dsp.base import Complex, FramesError, Integer, Real
from isac.testbed.nr.samples import Samples
from isac.testbed.scheduler import Plan
from isac.testbed.scheduler.waveform import Waveform

_PLAN = Plan()
_PIECE_SAMPLES = 1 << 20
_FULL_SCALE = 32_000


def ofdm_symbols(
    samples: Samples, waveform: Waveform, rate_hz: float, carrier_hz: float
) -> Iterator[tuple[Complex, Real]]:
    """A piece at a time: symbols ``(F, S, 2, K)``, and each frame's middle sample."""
    count, size = _PLAN.c_symbols, waveform.fft_size
    length = (max(count, waveform.pilot_every) + 1) * waveform.symbol
    starts = _starts(samples, length, round(_PLAN.frame_interval_s * rate_hz))
    reach = min(math.ceil(MOST_PPM * 1e-6 * carrier_hz * size / rate_hz), size // 2 - 1)
    whole, is_pilot = range(-reach, reach + 1), None
    for start in np.array_split(
        starts, min(math.ceil(len(starts) * length / _PIECE_SAMPLES), len(starts))
    ):
        heard = samples.read(start, length)
        is_pilot = _repeats(heard, size) if is_pilot is None else is_pilot
        if is_pilot:
            offset = pilots.carrier_offset(heard, waveform, whole)
            symbols = pilots.symbols(heard, start - start[0], waveform, offset)[:, -count:]
            yield symbols, start + length - count * size / 2
            continue
        sync = synchronise(heard.__getitem__, start, 0 * start, waveform, whole)
        values = heard.view(np.float32).reshape(len(start), 2, length, 2).transpose(0, 2, 1, 3)
        step = float(abs(values).max()) / _FULL_SCALE or 1.0
        raw = np.rint(values / step).astype("<i2", order="C")
        gain = np.full((2, waveform.subcarriers), step, dtype=np.complex64)
        middle = start + sync.first_sample + count * waveform.symbol / 2
        yield data.symbols(raw, sync, waveform, count, gain), middle


def _starts(samples: Samples, length: int, interval: int) -> Integer:
    """The frames of a short capture lie closer together, so that there are enough."""
    interval = max(min(interval, int(np.diff(samples.spans).sum()) // _PLAN.c_frames), length)
    each = [np.arange(start, stop - length + 1, interval) for start, stop in samples.spans.tolist()]
    if not len(starts := np.concatenate(each)):
        raise FramesError(f"is shorter than one frame of {length} samples; record for longer")
    return starts


def _repeats(heard: Complex, size: int) -> bool:
    """Whether it is the pilot signal. The data signal repeats only within each symbol's prefix."""
    rows = strongest(heard.reshape(-1, heard.shape[-1]))
    rows = rows - rows.mean(axis=1, keepdims=True)
    once, thrice = (abs(np.vdot(rows[:, :-lag], rows[:, lag:])) for lag in (size, 3 * size))
    return bool(thrice > once / 2)
