"""Where NR's symbols lie in time (TS 38.211, 5.3.1). Lengths are in samples."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import Integer

SLOT_SYMBOLS = 14
BLOCK_SUBCARRIERS = 12
# The prefix is 9/128 of the FFT, so it is a whole number of samples only in such steps.
FFT_STEP = 128

_BASE_SPACING_HZ = 15e3


@dataclass(frozen=True)
class Numerology:
    """``subframe_slots`` fill a millisecond: 2 at 30 kHz, and 8 at 120 kHz."""

    fft_size: int
    subframe_slots: int

    @classmethod
    def of(cls, spacing_hz: float, rate_hz: float) -> Self:
        return cls(round(rate_hz / spacing_hz), round(spacing_hz / _BASE_SPACING_HZ))

    @property
    def prefix(self) -> int:
        return 9 * self.fft_size // FFT_STEP

    @property
    def extension(self) -> int:
        """By how much the first prefix of every half millisecond is longer."""
        return self.subframe_slots * self.fft_size // FFT_STEP

    @property
    def symbol(self) -> int:
        """With the normal prefix."""
        return self.fft_size + self.prefix

    @property
    def slot(self) -> int:
        """On average, since at 120 kHz only every fourth slot has the long prefix."""
        return SLOT_SYMBOLS * self.symbol + 2 * self.extension // self.subframe_slots

    @property
    def frame_slots(self) -> int:
        return 10 * self.subframe_slots

    @property
    def advance_step(self) -> float:
        """The least change of a UE's timing advance (TS 38.213, 4.2)."""
        return self.fft_size / 128

    def start(self, slot: ArrayLike, symbol: ArrayLike) -> Integer:
        """From the start of slot 0 to that of this symbol, without the long prefix's extension."""
        extensions = 2 * np.asarray(slot) // self.subframe_slots + 1
        symbols = np.multiply(slot, SLOT_SYMBOLS) + symbol
        return np.asarray(symbols * self.symbol + extensions * self.extension)
