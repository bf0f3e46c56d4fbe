"""A free-running tone, such as an HB100's. It is found afresh in every dwell, so it may drift."""

from dataclasses import astuple, dataclass
from typing import Literal, Self

import numpy as np
from scipy import fft

from isac.calibration.acceptance import TONE_OVER_NOISE
from isac.calibration.sources.readings import Index, Readings, Real, at_centre, by_role
from isac.drivers.interface.array import Complex

LENGTH = 16384

_NEAR = np.arange(-LENGTH // 32, LENGTH // 32 + 1)
_USED_OVER_NOISE = 10.0
_USED_OF_PEAK = 1e-3
_DC_BINS = 2
_TINY = 1e-30


def tone_offset(signals: Complex) -> float | None:
    """The clearest tone in the ``(2, LENGTH)`` signals, as a share of the sample rate."""
    power = np.abs(_spectrum(signals)) ** 2
    contrast = power / (np.median(power, axis=-1, keepdims=True) / np.log(2) + _TINY)
    clearest = contrast.max(axis=0)
    if clearest.max() < TONE_OVER_NOISE:
        return None
    return float(fft.fftfreq(LENGTH)[clearest.argmax()])


@dataclass(frozen=True)
class SpectralLine:
    """The tone during one dwell, on a pair of chains.

    Attributes:
        offset: its place in the band, as a share of the sample rate.
        ratio: the second chain over the first.
        variance: of that ratio, from noise.
        power: on the first chain.
        noise: on the first chain, in one bin.
    """

    offset: float
    ratio: complex
    variance: float
    power: float
    noise: float

    @classmethod
    def of(cls, pair: Complex) -> Self:
        spectrum = _spectrum(pair)
        peak = np.abs(spectrum[0]).argmax()
        near = spectrum.take(peak + _NEAR, axis=1, mode="wrap").astype(complex)
        power = np.abs(near[0]) ** 2
        noise = float(np.median(power) / np.log(2)) + _TINY
        used = power >= np.clip(_USED_OVER_NOISE * noise, _USED_OF_PEAK * power.max(), power.max())

        # Noise adds to the first chain's power and, where they share elements, to the cross term.
        products = near * near[0].conj()
        background = products[:, ~used].sum(axis=1) / max(np.count_nonzero(~used), 1)
        own, cross = products[:, used].sum(axis=1) - np.count_nonzero(used) * background
        tone_power = max(own.real, _TINY)
        ratio = cross / tone_power
        variance = np.mean(np.abs(near[1] - ratio * near[0]) ** 2) / tone_power
        offset = float(fft.fftfreq(LENGTH)[peak])
        return cls(offset, complex(ratio), float(variance), float(tone_power), noise)

    @property
    def clear(self) -> bool:
        return self.power > TONE_OVER_NOISE * self.noise


@dataclass(frozen=True)
class Tone:
    """Its SNR is stated as if it were one subcarrier of 64. The bench listens on ``tuned_hz``."""

    frequency_hz: float
    tuned_hz: float
    rate_hz: float
    length: int = LENGTH
    averaging: float = LENGTH / 64
    kind: Literal["tone"] = "tone"

    def gated(self) -> Self:
        return self

    def power(self, signals: Complex) -> Real:
        return np.asarray(np.abs(_spectrum(signals)).max(axis=-1) ** 2)

    def read(
        self, signals: Complex, factors: Complex, tested: Index, chain_delay_s: float | None
    ) -> tuple[Readings, None]:
        lines = [astuple(SpectralLine.of(pair)) for pair in by_role(signals, tested)]
        offset, ratio, variance, power, noise = map(np.array, zip(*lines, strict=True))
        ratio = at_centre(ratio, tested, offset * self.rate_hz, chain_delay_s or 0.0)
        return Readings(factors, tested, ratio, variance, np.sqrt(power), power / noise), None


def _spectrum(signals: Complex) -> Complex:
    """Without the receiver's own offset at 0 Hz, and with no window: leakage cancels in a ratio."""
    spectrum = fft.fft(signals, norm="forward")
    spectrum[..., np.arange(-_DC_BINS, _DC_BINS + 1)] = 0
    return np.asarray(spectrum)
