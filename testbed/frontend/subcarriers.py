"""Finding the subcarriers that carry no signal.

Wi-Fi tools report a whole FFT. Its guard and centre bins hold zeros, noise or leakage, or words of
the firmware's own that can be 30 dB over the signal, and do not follow the frames' clocks. Nor does
a deep fade, so bins are dropped only from a band in which some cannot be one.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from isac.testbed.dsp.base import Complex, Mask, Real, power
from isac.testbed.dsp.frames import AXES, Frames
from isac.testbed.frontend.clocks import timing_ramps
from isac.testbed.frontend.faults import FEWEST_FRAMES

_FILLED = 0.1  # The least share of the bins with a signal: 20 MHz packets in a 160 MHz capture.
_FEWEST_BINS = 8  # With fewer, one path fills the delay profile.
_FLAT = 1.5  # A band whose power varies by no more than this factor has no empty bin.
_CLIFF = 5.0  # No channel's power changes by this factor from one bin to the next.
_LEAKAGE = 1e-3  # An empty bin holds up to this share of its neighbours' power.
# The share of a bin's power that is steady: at least this in a good one, and under so much of a
# good one's in an empty one.
_STEADY, _UNSTEADY = 0.6, 0.25


def screen_subcarriers(frames: Frames) -> tuple[Frames, list[str]]:
    """The frames without those subcarriers, and a warning unless they only held zeros."""
    symbols = frames.arrays()["c_symbols"][:, :1] if frames.s_symbols is None else frames.s_symbols
    symbols = symbols.reshape(len(symbols), -1, symbols.shape[-1])
    size = abs(symbols).mean(axis=1, dtype=float)
    level = np.median(size / (size.max() or 1.0), axis=0) ** 2
    kept = size.any(axis=0)
    if level.max() <= _FLAT * level.min() or not kept.any():
        return frames, []
    if len(symbols) >= FEWEST_FRAMES and kept.sum() >= _FEWEST_BINS:
        bins = np.flatnonzero(kept)[np.argsort(frames.subcarrier_hz[kept])]
        bin_hz = frames.subcarrier_hz[bins]
        kept[bins] = ~_empty(
            _unsteady(symbols[:: 1 + len(symbols) // 64, :, bins], bin_hz), level[bins], bin_hz == 0
        )
    warning = (
        f"empty subcarriers: dropped {np.count_nonzero(~kept)} of {len(kept)}, which carry no "
        "steady signal; leave a Wi-Fi capture's guard and centre bins out of the file"
    )
    return with_subcarriers(frames, kept), [warning] * bool(size[:, ~kept].any())


def with_subcarriers(frames: Frames, kept: Mask) -> Frames:
    if kept.all():
        return frames
    changes: dict[str, Any] = {
        key: value[..., kept] for key, value in frames.arrays().items() if "K" in AXES[key]
    }
    return replace(frames, **changes)


def _unsteady(symbols: Complex, bin_hz: Real) -> Mask:
    """The bins that vary once the frames are aligned by phase alone. None, if nearly all do."""
    unit = symbols.astype(complex) / abs(symbols).max()
    unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-300
    match = (unit * unit[len(unit) // 2].conj()).sum(axis=1)
    ramps = timing_ramps(match[:, None], bin_hz - bin_hz.mean())
    clock = ramps * np.exp(-1j * np.angle((match * ramps).sum(axis=1, keepdims=True)))
    steady = power((unit * clock[:, None]).mean(axis=0)).sum(axis=0)
    usual = np.quantile(steady, 1 - _FILLED)
    aligned = usual > _STEADY
    return np.asarray(aligned & (steady < _UNSTEADY * usual))


def _empty(unsteady: Mask, level: Real, centre: Mask) -> Mask:
    """The unsteady and the faint bins, if one is loud, or three or the centre lie under a cliff."""
    usual = np.quantile(level[~unsteady], 1 - _FILLED)
    doubtful = unsteady | (level < _LEAKAGE * usual)
    cliff = np.where(doubtful, _CLIFF * level, np.inf)
    beside = np.pad(level, 1)
    guard = sliding_window_view(cliff, 3).max(axis=1) < np.maximum(beside[:-4], beside[4:])
    notch = centre & (cliff < np.minimum(beside[:-2], beside[2:]))
    loud = unsteady & (level > usual)
    return np.asarray(doubtful & (guard.any() or notch.any() or loud.any()))
