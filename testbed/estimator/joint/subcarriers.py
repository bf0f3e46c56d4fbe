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
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.prepare import band_of
from isac.testbed.estimator.model.sampling import (
    FEWEST_FOR_PROFILE,
    SampleAxis,
    relative_clocks,
    tones,
)

_FILLED = 0.1  # The least share of the bins with a signal: 20 MHz packets in a 160 MHz capture.


def screen_subcarriers(frames: Frames) -> tuple[Frames, list[str]]:
    """The frames without those subcarriers, and a warning unless they only held zeros."""
    symbols = frames.arrays()["c_symbols"][:, :1] if frames.s_symbols is None else frames.s_symbols
    symbols = symbols.reshape(len(symbols), -1, symbols.shape[-1])
    size = abs(symbols).mean(axis=1, dtype=float)
    level = np.median(size / (size.max() or 1.0), axis=0) ** 2
    if level.max() <= TOLERANCES.cliff_factor * level.min():
        return frames, []
    kept = size.any(axis=0)
    if len(symbols) >= LIMITS.fewest_to_screen and kept.sum() >= FEWEST_FOR_PROFILE:
        band, order = band_of(with_subcarriers(frames, kept))
        bins = np.flatnonzero(kept)[order]
        centre = frames.subcarrier_hz[bins] == 0
        kept[bins] = ~_empty(_unsteady(symbols[..., bins], band), level[bins], centre)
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


def _unsteady(symbols: Complex, band: SampleAxis) -> Mask:
    """The bins that vary once the frames are aligned by phase alone. None, if nearly all do."""
    unit = symbols.astype(complex) / abs(symbols).max()
    unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-300
    delay_s, peak = relative_clocks(unit, band)
    clock = tones(band.offset, delay_s) * np.exp(-1j * np.angle(peak))[:, None]
    steady = power((unit * clock[:, None]).mean(axis=0)).sum(axis=0)
    usual = np.quantile(steady, 1 - _FILLED)
    aligned = usual > TOLERANCES.one_path_share
    return np.asarray(aligned & (steady < TOLERANCES.static_correlation * usual))


def _empty(unsteady: Mask, level: Real, centre: Mask) -> Mask:
    """The unsteady and the faint bins, if one is loud, or three or the centre lie under a cliff."""
    usual = np.quantile(level[~unsteady], 1 - _FILLED)
    doubtful = unsteady | (level < from_db(TOLERANCES.leakage_db) * usual)
    cliff = np.where(doubtful, TOLERANCES.cliff_factor * level, np.inf)
    beside = np.pad(level, 1)
    guard = sliding_window_view(cliff, 3).max(axis=1) < np.maximum(beside[:-4], beside[4:])
    notch = centre & (cliff < np.minimum(beside[:-2], beside[2:]))
    loud = unsteady & (level > TOLERANCES.cliff_factor * usual)
    return np.asarray(doubtful & (guard.any() or notch.any() or loud.any()))
