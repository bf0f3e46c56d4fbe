"""Finding the subcarriers that carry no signal.

Wi-Fi tools report a whole FFT. Its guard and centre bins hold zeros, noise or leakage, or words of
the firmware's own that can be 40 dB over the signal, and do not follow the frames' clocks.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from isac.testbed.estimator.base import Complex, Mask, power
from isac.testbed.estimator.frames import AXES, Frames
from isac.testbed.estimator.joint.tolerances import TOLERANCES, from_db
from isac.testbed.estimator.model.prepare import band_of
from isac.testbed.estimator.model.sampling import FEWEST_FOR_PROFILE, relative_clocks, tones

_EVEN = 4.0  # Times the weakest bin's power. If none has more, none does enough harm to look for.
_FILLED = 0.1  # The least share of the bins with a signal: 20 MHz packets in a 160 MHz capture.
_LEAKAGE_DB = -30.0  # Under the filled bins: a mixer's image and a packet's skirts are this low.
_STEADY = 0.5  # Of a bin's power: with more in the aligned frames' mean, their clocks were found.


def screen_subcarriers(frames: Frames) -> tuple[Frames, list[str]]:
    """The frames without those subcarriers, and a warning unless they only held zeros."""
    symbols = frames.arrays()["c_symbols"][:, :1] if frames.s_symbols is None else frames.s_symbols
    symbols = symbols.reshape(len(symbols), -1, symbols.shape[-1])
    size = abs(symbols).mean(axis=1, dtype=float)
    level = np.median(size / (size.max() or 1.0), axis=0) ** 2
    if level.max() <= _EVEN * level.min():
        return frames, []
    kept = size.any(axis=0)
    if len(symbols) >= TOLERANCES.fewest_to_screen and kept.sum() >= FEWEST_FOR_PROFILE:
        kept &= _follow_the_clocks(symbols, frames)
        kept &= level >= from_db(_LEAKAGE_DB) * np.quantile(level[kept], 1 - _FILLED)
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


def _follow_the_clocks(symbols: Complex, frames: Frames) -> Mask:
    """Whether each subcarrier is steady once the frames are aligned. All are, if few are."""
    band, order = band_of(frames)
    unit = symbols[..., order].astype(complex) / abs(symbols).max()
    unit /= np.linalg.norm(unit, axis=1, keepdims=True) + 1e-300
    delay_s, peak = relative_clocks(unit, band)
    clock = tones(band.offset, delay_s) * np.exp(-1j * np.angle(peak))[:, None]
    steady = power((unit * clock[:, None]).mean(axis=0)).sum(axis=0)[np.argsort(order)]
    usual = np.quantile(steady, 1 - _FILLED)
    return np.asarray((steady > TOLERANCES.static_correlation * usual) | (usual < _STEADY))
