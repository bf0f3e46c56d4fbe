"""What the two chains hear through given beams. It needs no calibration and no shared clock."""

from dataclasses import dataclass
from typing import Self, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isac.drivers.bench import Bench, play_dwells
from isac.drivers.interface.array import Codes, Complex

Real: TypeAlias = NDArray[np.float64]

BINS = 64
SIGNIFICANT = 8.0
"""In standard deviations. Noise does not reach it, even where a filter correlates the bins."""
_SEGMENTS = 128
_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class Spectra:
    """Welch spectra of ``B`` bursts, as a share of full scale.

    Attributes:
        power: ``(B, 2, BINS)``, of each chain.
        cross: ``(B, BINS)``, chain 1 times the conjugate of chain 0.
        peak: the largest I or Q value in any burst.
        clipped: the share of I and Q values on the converter's rails.
    """

    power: Real
    cross: Complex
    peak: float
    clipped: float

    @classmethod
    def measure(cls, bench: Bench, weights: ArrayLike, skew: int = 0) -> Self:
        """Hold each of the ``(B, 2, N)`` weights for one short burst."""
        return cls.of_table(bench, bench.array.spec.encode(weights), skew)

    @classmethod
    def of_table(cls, bench: Bench, table: Codes, skew: int = 0) -> Self:
        """``skew`` is the samples by which chain 1 is late, which would hide their coherence."""
        full_scale = bench.receiver.spec.full_scale
        captures = list(play_dwells(bench, table, BINS * _SEGMENTS))
        signal = np.stack([capture.signal(full_scale) for capture in captures])
        signal[:, 1] = np.roll(signal[:, 1], -skew, axis=-1)
        bins = in_bins(signal - signal.mean(axis=-1, keepdims=True))
        return cls(
            power=np.mean(np.abs(bins) ** 2, axis=2) + _TINY,
            cross=np.mean(bins[:, 1] * bins[:, 0].conj(), axis=1),
            peak=float(max(np.abs(signal.real).max(), np.abs(signal.imag).max())),
            clipped=sum(capture.clipped(full_scale) for capture in captures) / (2 * signal.size),
        )

    @property
    def coherence(self) -> Real:
        """The share of one chain's power that the other explains, beyond chance, ``(B, BINS)``.

        Separate elements have separate noise, so only a signal makes it more than 0.
        """
        return np.asarray(np.abs(self.cross) ** 2 / self.power.prod(axis=1) - 1 / _SEGMENTS)

    @property
    def significance(self) -> Real:
        """The coherence of a whole burst, in standard deviations of chance, ``(B,)``."""
        return np.asarray(self.coherence.sum(axis=-1) * _SEGMENTS / np.sqrt(BINS))


def in_bins(signal: Complex) -> Complex:
    """From ``(..., n)`` samples to ``(..., n // BINS, BINS)`` short spectra."""
    whole = signal[..., : signal.shape[-1] // BINS * BINS].astype(complex)
    return np.fft.fft(whole.reshape(*signal.shape[:-1], -1, BINS), norm="forward")


def decibels(power_ratio: ArrayLike) -> Real:
    return np.asarray(10 * np.log10(np.maximum(power_ratio, _TINY)))
