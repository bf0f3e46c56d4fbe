"""A repeated waveform as a function of continuous time. Nothing here knows what it carries."""

import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from isac.drivers.emulator.physics.numerics import counting
from isac.drivers.interface.array import Complex

# The waveform is a cubic about each of a few phases between its samples. Up to an eighth of a
# sample from there, that is right to -60 dB at the edge of the band and to -84 dB half way to it.
_TERMS, _REACH = 4, 1 / 8
_PHASES, _FEWER_PHASES, _LONG_PERIOD = 8, 4, 1 << 17
# So many samples in a row can be read from the table without wrapping.
_WINDOW = 9000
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
        self._period = len(waveform)
        self._table, share = _tabulated(np.asarray(waveform, dtype=complex).tobytes(), gain)
        self.bandwidth_hz = share * rate_hz

    def at(self, start_s: Sequence[float], step_s: float, count: int) -> Complex:
        """The complex envelope, of mean power ``gain²``, in a row of samples from each start."""
        phases, drift = len(self._table), step_s * self.rate_hz - 1
        # Where the samples stay near one phase, a row is made from slices of the table.
        sliced = abs(drift) * count / 2 + 0.5 / phases <= _REACH and count <= _WINDOW
        rows = np.empty((len(start_s), count), dtype=np.complex64)
        for row, time_s in zip(rows, start_s, strict=True):
            position = time_s * self.rate_hz
            if sliced:
                nearest = round((position + drift * count / 2) * phases)
                sample, phase = divmod(nearest % (phases * self._period), phases)
                terms = self._table[phase, :, sample : sample + count]
                offset = _ramp(drift, count) + np.complex64(position - nearest / phases)
            else:
                fine = (position + (1 + drift) * counting(count)) * phases
                whole = np.rint(fine).astype(np.intp)
                terms = self._table[whole % phases, :, whole // phases % self._period].T
                offset = ((fine - whole) / phases).astype(np.complex64)
            np.multiply(terms[-1], offset, out=row)
            for term in terms[-2:0:-1]:
                row += term
                row *= offset
            row += terms[0]
        return rows


@lru_cache(maxsize=16)
def _ramp(step: float, count: int) -> Complex:
    return (step * counting(count)).astype(np.complex64)


# A run switches between its two signals in every cycle.
@lru_cache(maxsize=2)
def _tabulated(samples: bytes, gain: float) -> tuple[Complex, float]:
    """The cubics ``(phases, terms, samples)``, and the share of the sample rate in use."""
    spectrum = np.fft.fft(np.frombuffer(samples, dtype=complex), norm="forward")
    frequency, power = np.fft.fftfreq(len(spectrum)), np.abs(spectrum) ** 2
    total = power.sum() or 1.0

    # A flat band is four times as wide as its mean distance from its centre.
    spread = np.abs(frequency - frequency @ power / total) @ power / total

    phases = _PHASES if len(spectrum) <= _LONG_PERIOD else _FEWER_PHASES
    shifted = np.exp(2j * np.pi * np.outer(np.arange(phases) / phases, frequency))
    shifted = (shifted * (spectrum * gain / np.sqrt(total))).astype(np.complex64)
    table = np.empty((phases, _TERMS, len(spectrum) + _WINDOW - 1), dtype=np.complex64)
    for term in range(_TERMS):
        slope = ((2j * np.pi * frequency) ** term / math.factorial(term)).astype(np.complex64)
        period = np.fft.ifft(shifted * slope, norm="forward")
        table[:, term] = period[:, np.arange(table.shape[-1]) % len(spectrum)]
    return table, max(4 * spread, _NARROWEST_SHARE)
