"""A repeated waveform as a function of continuous time. Nothing here knows what it carries."""

from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from isac.drivers.emulator.physics.numerics import Real, counting, rotation
from isac.drivers.interface.array import Complex

# The waveform is a cubic about each of a few phases between its samples. Up to an eighth of a
# sample from there, that is right to -60 dB at the edge of the band and to -84 dB half way to it.
_TERMS, _REACH = 4, 1 / 8
_PHASES, _FEWER_PHASES, _LONG_PERIOD = 8, 4, 1 << 17
# So many samples in a row can be read from the table without wrapping.
_WINDOW = 9000
# Shorter slices cost more than they save.
_SHORTEST = 512
_NARROWEST_SHARE, _WEAKEST_LINE = 1 / 64, 1e-3


class Emission:
    """What a transmitter radiates, by its own clock.

    Args:
        waveform: one period. Its scale does not matter.
        gain: the amplitude, relative to the one that gives the scene's SNR while it is not silent.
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

    def at(self, start_s: Real, step_s: float, count: int) -> Complex:
        """The complex envelope, in a row of samples from each start."""
        drift, position = step_s * self.rate_hz - 1, start_s[..., None] * self.rate_hz
        # So many samples stay near one phase, and are made from slices of the table.
        leeway = 2 * _REACH - 1 / len(self._table)
        near = _WINDOW if abs(drift) * _WINDOW <= leeway else int(leeway / abs(drift))
        terms_at, piece = (self._sliced, near) if near >= _SHORTEST else (self._gathered, _WINDOW)
        rows = np.empty((*start_s.shape, count), dtype=np.complex64)
        for first in range(0, count, piece):
            part = rows[..., first : first + piece]
            terms, offset = terms_at(position + first * (1 + drift), drift, part.shape[-1])
            np.multiply(next(terms), offset, out=part)
            for _ in range(_TERMS - 2):
                part += next(terms)
                part *= offset
            part += next(terms)
        return rows

    def _sliced(
        self, position: Real, drift: float, count: int
    ) -> tuple[Iterator[Complex], Complex]:
        """Each sample's cubic in falling powers, and how far the sample lies from its centre."""
        phase, sample, offset = self._nearest(position[..., 0] + drift * count / 2)
        terms = (self._table[phase, term, sample, :count] for term in reversed(range(_TERMS)))
        return terms, offset[..., None] + _ramp(drift, count)

    def _gathered(
        self, position: Real, drift: float, count: int
    ) -> tuple[Iterator[Complex], Complex]:
        """The same for any drift, with a phase for each sample."""
        phase, sample, offset = self._nearest(position + (1 + drift) * counting(count))
        return (self._table[phase, term, sample, 0] for term in reversed(range(_TERMS))), offset

    def _nearest(self, position: Real) -> tuple[NDArray[np.intp], NDArray[np.intp], Complex]:
        phases = len(self._table)
        nearest = np.rint(position * phases)
        sample, phase = np.divmod(nearest.astype(np.intp) % (phases * self._period), phases)
        return phase, sample, (position - nearest / phases).astype(np.complex64)


@lru_cache(maxsize=16)
def _ramp(step: float, count: int) -> Complex:
    return (step * (counting(count) - count / 2)).astype(np.complex64)


# A run switches between its two signals in every cycle.
@lru_cache(maxsize=2)
def _tabulated(samples: bytes, gain: float) -> tuple[Complex, float]:
    """The cubics ``(phases, terms, period, window)``, and the share of the sample rate in use."""
    spectrum = np.fft.fft(np.frombuffer(samples, dtype=complex), norm="forward")
    frequency, power = np.fft.fftfreq(len(spectrum)), np.abs(spectrum) ** 2
    sent = np.count_nonzero(np.frombuffer(samples, dtype=complex))
    total = power.sum() * len(spectrum) / sent if sent else 1.0

    phases = _PHASES if len(spectrum) <= _LONG_PERIOD else _FEWER_PHASES
    shifted = rotation(np.outer(np.arange(phases) / phases, frequency))
    shifted *= (spectrum * gain / np.sqrt(total)).astype(np.complex64)
    table = np.empty((phases, _TERMS, len(spectrum) + _WINDOW - 1), dtype=np.complex64)
    for term in range(_TERMS):
        period = np.fft.ifft(shifted, norm="forward")
        table[:, term] = np.pad(period, [(0, 0), (0, _WINDOW - 1)], mode="wrap")
        shifted *= (2j * np.pi * frequency / (term + 1)).astype(np.complex64)
    windows = sliding_window_view(table, _WINDOW, axis=-1)
    return windows, max(_share_in_use(np.fft.fftshift(power)), _NARROWEST_SHARE)


def _share_in_use(power: Real) -> float:
    """From the typical width of an eighth of the power, so that gaps in the band do not count."""
    (bins,) = np.nonzero(power >= _WEAKEST_LINE * power.max())
    below = np.cumsum(power[bins]) - power[bins] / 2
    edges = np.interp(np.arange(1, 8) / 8 * power[bins].sum(), below, bins)
    return float(8 * np.median(np.diff(edges)) / len(power))
