"""A repeated waveform as a function of continuous time. Nothing here knows what it carries."""

from functools import lru_cache

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.interface.array import Complex

_TABLE_POINTS = 1 << 22
_NARROWEST_SHARE = 1 / 64


class Emission:
    """What a transmitter radiates, by its own clock.

    Args:
        waveform: one period. Its scale does not matter.
        gain: the amplitude, relative to the one that gives the scene's SNR.
        locked: whether it runs on the receiver's clock.
    """

    def __init__(
        self,
        waveform: Complex,
        rate_hz: float,
        carrier_hz: float,
        gain: float = 1.0,
        locked: bool = False,
    ) -> None:
        self.rate_hz = rate_hz
        self.carrier_hz = carrier_hz
        self.locked = locked
        self.period_s = len(waveform) / rate_hz
        samples = np.asarray(waveform, dtype=complex).tobytes()
        self._table, self._slope, share = _tabulated(samples, gain)
        self.bandwidth_hz = share * rate_hz

    def at(self, time_s: Real) -> Complex:
        """The complex envelope, of mean power ``gain²``."""
        turns = time_s / self.period_s
        position = (turns - np.floor(turns)) * len(self._table)
        index = position.astype(np.intp)
        fraction = (position - index).astype(np.float32)
        slope = self._slope.take(index, mode="wrap")
        return np.asarray(self._table.take(index, mode="wrap") + slope * fraction)


# A run switches between its two signals in every cycle.
@lru_cache(maxsize=2)
def _tabulated(samples: bytes, gain: float) -> tuple[Complex, Complex, float]:
    """One period on a fine grid, its slopes, and the share of the sample rate that it fills."""
    spectrum = np.fft.fft(np.frombuffer(samples, dtype=complex), norm="forward")
    bins = np.rint(np.fft.fftfreq(len(spectrum)) * len(spectrum)).astype(int)
    power = np.abs(spectrum) ** 2
    total = power.sum() or 1.0

    # A flat band is four times as wide as its mean distance from its centre.
    spread = np.abs(bins - bins @ power / total) @ power / total

    # Band-limited interpolation: exact on a fine grid, and linear between its points.
    fine = np.zeros(len(bins) * int(np.clip(_TABLE_POINTS // len(bins), 8, 64)), np.complex64)
    fine[bins] = spectrum * (gain / np.sqrt(total))
    table = np.fft.ifft(fine, norm="forward")
    return table, np.roll(table, -1) - table, max(4 * spread / len(bins), _NARROWEST_SHARE)
