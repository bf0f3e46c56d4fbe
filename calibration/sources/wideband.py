"""A source that repeats a known wideband waveform, such as OFDM, on a clock of its own."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np
from scipy import fft

from isac.calibration.acceptance import (
    HIDDEN_BY_CLOSEST_ECHO_DB,
    HIDDEN_BY_NEAR_ECHOES_DB,
    LARGEST_OFFSET_PPM,
    NEAR_ECHO_CELLS,
    WAVEFORM_OVER_NOISE,
    WAVEFORM_OVER_OTHER_LAGS,
)
from isac.calibration.sources.echoes import CLOSEST, Bands, Separation, separate
from isac.calibration.sources.readings import (
    ChainDelay,
    Delays,
    Index,
    Readings,
    Real,
    at_centre,
    by_role,
)
from isac.drivers.interface.array import Complex

_SHORTEST_DWELL = 4096
_MOST_ECHOES = 12
_BANDS = 128
_EMPTY_BAND = 0.05
_OFFSET_STEPS = np.linspace(-1, 1, 65)
_TINY = 1e-30


def sounding_waveform() -> Complex:
    """Equal lines of random phase across half the sample rate, for a caller who has no waveform."""
    lines = np.abs(fft.fftfreq(_SHORTEST_DWELL))
    phase = np.random.default_rng(0).random(len(lines))
    samples = fft.ifft(((lines > 0.004) & (lines < 0.25)) * np.exp(2j * np.pi * phase))
    return np.asarray(samples / np.abs(samples).max())


def dwell_length(period: int) -> int:
    """The samples in a dwell. It holds whole periods, so that a delay is exactly a phase ramp."""
    return period * -(-_SHORTEST_DWELL // period)


@dataclass(frozen=True, eq=False)
class Wideband:
    """One period of the waveform, as it was found.

    Attributes:
        offset: of its carrier, in turns a sample.
        match: the share of the received power that it explained.
        gate: whether the band is tapered and no echo is fitted. That removes the echoes beyond two
            delay cells, and weights the others alike on every carrier and in every dwell.
        skew: the whole samples by which chain 1 is later than chain 0. The fit finds the rest.
    """

    waveform: Complex
    rate_hz: float
    frequency_hz: float
    offset: float
    match: float
    gate: bool = False
    skew: int = 0
    kind: Literal["ofdm"] = "ofdm"

    @classmethod
    def find(
        cls,
        signal: Complex,
        waveform: Complex,
        rate_hz: float,
        carrier_hz: float,
        near: Self | None = None,
    ) -> Self | None:
        """Search one dwell's samples over timing and carrier offset.

        ``near`` is the same source on another carrier, whose offset is nearly this one's.
        """
        length, period = len(signal), len(waveform)
        unknown_hz = abs(carrier_hz - near.frequency_hz) if near else carrier_hz
        reach = int(min(LARGEST_OFFSET_PPM * 1e-6 * unknown_hz / rate_hz, 0.25) * 2 * length) + 2
        spectrum = fft.fft(signal - signal.mean(), 2 * length)
        lines = np.arange(period) * (2 * length // period)
        matched = fft.fft(waveform).conj().astype(np.complex64)
        shifts = np.arange(-reach, reach + 1) + (round(near.offset * 2 * length) if near else 0)
        peak, mean = np.empty((2, len(shifts)))
        for rows in np.array_split(np.arange(len(shifts)), 1 + len(shifts) * period // (1 << 18)):
            lags = fft.ifft(spectrum.take(lines + shifts[rows, None], mode="wrap") * matched)
            power = np.abs(lags) ** 2
            peak[rows], mean[rows] = power.max(axis=1), power.mean(axis=1)
        best = peak.argmax()
        if peak[best] <= max(
            WAVEFORM_OVER_NOISE * np.median(mean), WAVEFORM_OVER_OTHER_LAGS * mean[best]
        ):
            return None
        match = peak[best] / (length**2 * signal.var() * np.mean(np.abs(waveform) ** 2))
        offset, skew = shifts[best] / (2 * length), near.skew if near else 0
        return cls(waveform, rate_hz, carrier_hz, offset, float(match), skew=skew)

    def followed(self, signal: Complex, carrier_hz: float) -> Self | None:
        """The source after both ends have hopped to another carrier."""
        return self.find(signal, self.waveform, self.rate_hz, carrier_hz, near=self)

    def with_skew(self, signals: Complex) -> Self:
        """Measure the skew on ``(D, 2, length)`` signals, in which both chains hear the source.

        It is the shift that best matches the two chains' power delay profiles.
        """
        profiles = fft.rfft(np.abs(self._correlation(signals * self._undo_offset)) ** 2)
        period = len(self.waveform)
        match = fft.irfft(np.sum(profiles[:, 1] * profiles[:, 0].conj(), axis=0), period)
        return replace(self, skew=(int(match.argmax()) + period // 2) % period - period // 2)

    def gated(self) -> Self:
        return replace(self, gate=True)

    @property
    def bandwidth_hz(self) -> float:
        return self._bands[1] * self.rate_hz

    @property
    def length(self) -> int:
        return dwell_length(len(self.waveform))

    @property
    def averaging(self) -> float:
        return self.length * self._bands[1]

    def power(self, signals: Complex) -> Real:
        return np.asarray(np.abs(self._correlation(signals * self._undo_offset)).max(axis=-1) ** 2)

    def read(
        self, signals: Complex, factors: Complex, tested: Index, chain_delay_s: float | None
    ) -> tuple[Readings, Delays]:
        bands, most_echoes = self._bands[0], 0 if self.gate else _MOST_ECHOES
        resolution_s = 1 / self.bandwidth_hz
        skew_s, skews = self.skew / self.rate_hz, (2 * tested - 1) * self.skew
        channel = np.stack(list(map(self._channel, by_role(signals, tested), skews.tolist())))
        chain_delay = None if chain_delay_s is None else (chain_delay_s - skew_s) / resolution_s
        fit = separate(bands, channel * bands.weight, 2.0 * tested - 1, chain_delay, most_echoes)

        level = np.abs(fit.amplitude[:, 0, 0]) + _TINY
        variance = fit.direct_variance / level**2
        noise = np.mean(np.abs(fit.residual[:, 0]) ** 2, axis=-1) + _TINY
        delays = _delays(fit, resolution_s, skew_s)
        ratio = at_centre(fit.ratio, tested, self.offset * self.rate_hz, delays.chain.delay_s)
        return Readings(factors, tested, ratio, variance, level, level**2 / noise), delays

    def _channel(self, pair: Complex, skew: int) -> Complex:
        """Both chains' channels, ``(2, K)``, without the first one's offset and lag.

        The second one is also advanced by ``skew`` samples.
        """
        pair = pair * self._undo_offset
        lag = int(np.abs(self._correlation(pair[0])).argmax())
        sent = np.roll(self.waveform, lag)
        steadying = self._undo_drift(pair[0] * np.resize(sent, self.length).conj())
        first, second = self._folded(pair * steadying)
        second = np.roll(second, -skew) * steadying[1] ** -skew  # the drift turned it meanwhile
        cross = fft.fft(np.stack([first, second])) * fft.fft(sent).conj()
        order, starts, energy, filled = self._partition
        return np.asarray(
            np.add.reduceat(cross[:, order], starts, axis=1)[:, filled] / energy[filled]
        )

    def _undo_drift(self, carrier: Complex) -> Complex:
        """The rotation that removes a remaining carrier offset, of up to one cycle in a dwell."""
        starts = np.linspace(0, self.length, 32, endpoint=False).astype(int)
        turning = np.exp(-2j * np.pi * np.outer(_OFFSET_STEPS, starts / self.length))
        turns = _OFFSET_STEPS[np.abs(turning @ np.add.reduceat(carrier, starts)).argmax()]
        return _rotation(-turns / self.length, self.length)

    def _folded(self, signals: Complex) -> Complex:
        periods = signals.reshape(*signals.shape[:-1], -1, len(self.waveform))
        return np.asarray(periods.mean(axis=-2))

    def _correlation(self, signals: Complex) -> Complex:
        return np.asarray(fft.ifft(fft.fft(self._folded(signals)) * self._spectrum.conj()))

    @cached_property
    def _undo_offset(self) -> Complex:
        return _rotation(-self.offset, self.length)

    @cached_property
    def _spectrum(self) -> Complex:
        return np.asarray(fft.fft(self.waveform), dtype=np.complex64)

    @cached_property
    def _partition(self) -> tuple[Index, Index, Real, Index]:
        """The bins in rising frequency, each band's first, its energy, and the bands in use."""
        period = len(self.waveform)
        order = fft.fftshift(np.arange(period))
        starts = np.unique(np.arange(_BANDS) * period // _BANDS)
        energy = np.add.reduceat(np.abs(self._spectrum[order]).astype(float) ** 2, starts)
        typical = energy @ energy / energy.sum()
        return order, starts, energy, np.flatnonzero(energy > _EMPTY_BAND * typical)

    @cached_property
    def _bands(self) -> tuple[Bands, float]:
        """The bands in use, and the share of the sample rate that they fill."""
        order, starts, energy, filled = self._partition
        moment = np.abs(self._spectrum) ** 2 * fft.fftfreq(len(order))
        centre = np.add.reduceat(moment[order], starts)[filled] / energy[filled]
        weight = energy[filled] / energy[filled].sum()
        share = float(np.sqrt(12 * weight @ (centre - weight @ centre) ** 2))
        if self.gate:
            weight = weight * np.cos(np.pi * np.clip(centre / share, -0.499, 0.499)) ** 2
        return Bands(centre / share, np.sqrt(weight / weight.sum())), share


def _delays(fit: Separation, resolution_s: float, skew_s: float) -> Delays:
    foreign = fit.foreign(fit.amplitude)
    direct = np.sum(np.abs(fit.amplitude[:, 1, 0]) ** 2) + _TINY
    power = np.sum(np.abs(foreign) ** 2, axis=0) / direct
    near, closest = (np.abs(fit.delay) < limit for limit in (NEAR_ECHO_CELLS, 1.05 * CLOSEST))
    hidden_db = np.where(closest, HIDDEN_BY_CLOSEST_ECHO_DB, HIDDEN_BY_NEAR_ECHOES_DB)
    delay_s = skew_s + float(fit.chain_delay * resolution_s)
    return Delays(
        ChainDelay(delay_s, fit.chain_delay_std() * resolution_s),
        echo_power=float(power[1:].sum()),
        hidden_power=float(power[near] @ 10 ** (hidden_db[near] / 10)),
        early_power=float(power[fit.delay < -1].sum()),
        resolution_s=resolution_s,
    )


def _rotation(turns_a_sample: float, length: int) -> Complex:
    return np.asarray(np.exp(2j * np.pi * turns_a_sample * np.arange(length)), dtype=np.complex64)
