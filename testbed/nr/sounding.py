"""An SRS on one radio: its tones, its symbols and its samples."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft

from isac.drivers.support.errors import ScheduleError
from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.nr import sequences
from isac.testbed.nr.numerology import BLOCK_SUBCARRIERS, FFT_STEP, SLOT_SYMBOLS, Numerology
from isac.testbed.nr.settings import Srs

WALKER_M_S = 4.0
"""How fast a walker's trunk can change a path's length."""

_RMS = 0.2


@dataclass(frozen=True)
class Sounding:
    """UEs are counted from 0 here. Lengths are in samples.

    Attributes:
        carrier_hz: on the air, and not the receiver's intermediate frequency.
    """

    srs: Srs
    rate_hz: float
    carrier_hz: float

    def __post_init__(self) -> None:
        steps = self.rate_hz / self.srs.spacing_hz / FFT_STEP
        needed = 2 * max(abs(self.bins(ue)).max() + 1 for ue in self.ues) / FFT_STEP
        if abs(steps - round(steps)) > 1e-6 * steps or round(steps) < needed:
            usual_hz = 2 ** math.ceil(math.log2(max(needed, 1))) * FFT_STEP * self.srs.spacing_hz
            raise ScheduleError(
                f"radio.sample_rate_hz: {self.rate_hz / 1e6:g} MS/s does not suit this SRS, which "
                f"needs a multiple of {FFT_STEP * self.srs.spacing_hz / 1e6:g} MS/s that is wider "
                f"than its band; use {usual_hz / 1e6:g}e6"
            )

    @cached_property
    def numerology(self) -> Numerology:
        return Numerology.of(self.srs.spacing_hz, self.rate_hz)

    @property
    def ues(self) -> range:
        return range(len(self.srs.ue))

    @property
    def symbol(self) -> int:
        return self.numerology.symbol

    @property
    def subcarriers(self) -> int:
        """The most tones that a UE has."""
        return max(ue.tones for ue in self.srs.ue)

    @cached_property
    def period(self) -> int:
        """From one occasion to the next, on average."""
        return self.srs.period_slots * self.numerology.slot

    @cached_property
    def wobble(self) -> int:
        """By how much the long prefixes can make one occasion later than another."""
        half_subframe = self.numerology.subframe_slots // 2
        skipped = half_subframe - math.gcd(self.srs.period_slots, half_subframe)
        return self.numerology.extension * skipped // half_subframe

    def bins(self, ue: int) -> Integer:
        """A UE's tones, counted from the carrier."""
        return self.srs.ue[ue].subcarriers - BLOCK_SUBCARRIERS * self.srs.resource_blocks // 2

    def roots(self, slot: int) -> list[tuple[int, ...]]:
        """For each symbol of the occasion in this slot, each UE's Zadoff-Chu root."""
        first = slot % self.numerology.frame_slots * SLOT_SYMBOLS + self.srs.first_symbol
        return self._roots[first : first + self.srs.symbols]

    def tones(self, ue: int, root: int) -> Complex:
        """What a UE sends on its tones."""
        own = self.srs.ue[ue]
        shift = np.exp(2j * np.pi * own.cyclic_shift / own.shifts * np.arange(own.tones))
        return np.asarray(sequences.zadoff_chu(root, own.tones) * shift)

    def body(self, ue: int, tones: Complex) -> Complex:
        """From ``(..., tones)`` to a symbol with no prefix, of the same energy."""
        spectrum = np.zeros((*tones.shape[:-1], self.numerology.fft_size), dtype=tones.dtype)
        spectrum[..., self.bins(ue)] = tones
        return np.asarray(fft.ifft(spectrum, norm="ortho"))

    def compensation_turns(self, samples: Integer | int) -> Real:
        """A sender turns each symbol back by its carrier's phase where its prefix ends (5.4)."""
        return np.asarray(self.carrier_hz * samples / self.rate_hz % 1)

    @property
    def cycle_slots(self) -> int:
        """After so many slots the samples repeat."""
        numerology = self.numerology
        whole = numerology.frame_slots if self.srs.hops else numerology.subframe_slots
        return math.lcm(self.srs.period_slots, whole)

    def occasions(self, ue: int) -> list[tuple[int, Complex]]:
        """The first sample and the samples of each of a UE's occasions in a cycle."""
        slots = range(self.srs.slot_offset, self.cycle_slots, self.srs.period_slots)
        return [self._occasion(ue, slot) for slot in slots]

    def samples(self, signal: str = "pilot") -> Complex:
        """What one transmitter repeats in place of all the UEs. An SRS has only one signal."""
        return self.cycle(self.ues)

    def cycle(self, ues: Sequence[int]) -> Complex:
        """The sum of these UEs, from the start of a frame until it repeats. It never clips."""
        cycle = np.zeros(self.cycle_slots * self.numerology.slot, dtype=complex)
        for ue in ues:
            for first, samples in self.occasions(ue):
                cycle[first : first + len(samples)] += samples * (_RMS / math.sqrt(len(ues)))
        return np.asarray(cycle / max(abs(cycle.view(float)).max(), 1.0))

    @cached_property
    def _roots(self) -> list[tuple[int, ...]]:
        count = self.numerology.frame_slots * SLOT_SYMBOLS
        each = (sequences.roots(u.sequence_id, u.hopping, u.tones, count) for u in self.srs.ue)
        return list(zip(*(roots.tolist() for roots in each), strict=True))

    def _occasion(self, ue: int, slot: int) -> tuple[int, Complex]:
        numerology, first_symbol = self.numerology, self.srs.first_symbol
        size, subframe = numerology.fft_size, numerology.subframe_slots * numerology.slot
        long = first_symbol == 0 and 2 * slot % numerology.subframe_slots == 0
        start, symbols = int(numerology.start(slot, first_symbol)), []
        for number, roots in enumerate(self.roots(slot)):
            prefix = numerology.prefix + numerology.extension * (long and not number)
            since_subframe = (start + number * numerology.symbol + numerology.prefix) % subframe
            turn = np.exp(-2j * np.pi * self.compensation_turns(since_subframe))
            body = self.body(ue, self.tones(ue, roots[ue]) * turn)
            symbols.append(body.take(np.arange(-prefix, size), mode="wrap"))
        gain = math.sqrt(size / self.srs.ue[ue].tones)
        return start - numerology.extension * long, gain * np.concatenate(symbols)
