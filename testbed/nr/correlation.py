"""Finding an occasion in the samples, with a matched filter for each UE.

Powers are added over symbols and chains, so the beams may change from one symbol to the next.
Each symbol's is first divided by all that is heard in it, since other signals may be far stronger.
"""

from collections.abc import Iterator, Sequence
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.dsp.phasors import phasors
from isac.testbed.nr.gates import nearest_shift
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.sounding import Sounding

# Noise passes for an occasion so seldom, at each time and offset that is tried.
_FALSE_ALARM = 1e-11
# Other signals fill only a part of the sample rate, and so match better than white noise does.
_COLOURED = 1.5
# The first path is the earliest that has this share of the strongest one's power.
_FIRST_PATH = 0.15
_PEAK_SAMPLES = 5
# No time counts as quieter than this share of all that is heard.
_SILENCE = 1e-8
_AS_GOOD = 0.9
_PIECE_SYMBOLS = 48
_TRIES = 6


class Match(NamedTuple):
    """An occasion that was found.

    Attributes:
        times: for each UE, where its first symbol starts on its first path; NaN if it is not heard.
        shares: how well each slot that was tried fits, against the best. Only hopping shows it.
        offset: the carrier offset that was assumed, in subcarriers.
    """

    score: float
    times: Real
    shares: dict[int, float]
    offset: float

    @property
    def slot(self) -> int:
        return max(self.shares, key=self.shares.__getitem__)

    @property
    def heard(self) -> bool:
        return bool(np.isfinite(self.times).any())


class Correlator:
    """Matched filters for the first ``symbols`` symbols of an occasion."""

    def __init__(self, samples: Samples, sounding: Sounding, symbols: int) -> None:
        self._samples, self._sounding, self._symbols = samples, sounding, symbols
        self.length = symbols * sounding.numerology.symbol
        self._threshold = _COLOURED * noise_peak(2 * symbols, _FALSE_ALARM)
        self._reach = _reach(sounding)

    def find(self, offsets: Sequence[float]) -> Match | None:
        """An occasion with one of these carrier offsets. Only a few periods are looked at."""
        sounding, piece = self._sounding, _PIECE_SYMBOLS * self._sounding.numerology.symbol
        slots = range(sounding.numerology.frame_slots if sounding.srs.hops else 1)
        for first, last, (lowest, highest) in self._periods():
            matches = (
                self.best(start, min(start + piece, last), slots, offset)
                for start in range(first, last + 1, piece)
                for offset in offsets
            )
            match = max(matches, key=lambda each: each.score)
            if match.heard and (first, last) != (lowest, highest):
                # It may be the end of an occasion that starts outside the period.
                middle = round(np.nanmean(match.times))
                around = max(middle - self.length, lowest), min(middle + self.length, highest)
                match = self._in_its_slot(self.best(*around, slots, match.offset))
            if match.heard:
                return match
        return None

    def best(self, first: int, last: int, slots: Sequence[int], offset: float) -> Match:
        """The likeliest occasion that starts from ``first`` to ``last``, in one of these slots."""
        sounding, symbol, count = self._sounding, self._sounding.numerology.symbol, last - first + 1
        (heard,) = self._samples.read([first], count + self.length - 1)
        heard -= heard.mean(axis=1, keepdims=True)  # the receiver's DC offset
        size = fft.next_fast_len(heard.shape[1] + -heard.shape[1] % 256, real=True)
        turning = _derotation(offset / sounding.numerology.fft_size, heard.shape[1])
        spectra = fft.fft(heard * turning, size)
        scale = symbol / self._symbols / _energies(heard, symbol)

        @cache
        def matched(ue: int, root: int) -> Real:
            outputs = fft.ifft(spectra * _filter(sounding, ue, root, size))[:, : len(scale)]
            return np.asarray(power(outputs).sum(axis=0) * scale)

        def profiles(pattern: tuple[tuple[int, ...], ...]) -> Real:
            found = np.zeros((len(sounding.ues), count), dtype=np.float32)
            for number, roots in enumerate(pattern):
                for ue, root in enumerate(roots):
                    found[ue] += matched(ue, root)[number * symbol :][:count]
            return found

        # Slots with the same sequences fit equally.
        patterns = {slot: tuple(sounding.roots(slot)[: self._symbols]) for slot in slots}
        heights = {each: profiles(each).max(axis=1).sum() for each in set(patterns.values())}
        highest = max(heights, key=heights.__getitem__)
        shares = {n: float(heights[each] / (heights[highest] or 1)) for n, each in patterns.items()}
        found = profiles(highest)
        together = _together(found, self._reach)
        at = int(together.argmax())
        times = [first + self._arrival(ue, found[ue], at) for ue in sounding.ues]
        return Match(float(together[at]), np.array(times), shares, offset)

    def _in_its_slot(self, match: Match) -> Match:
        """If a UE sends in every symbol, only the long prefixes show where its slots begin."""
        sounding, numerology = self._sounding, self._sounding.numerology
        if not match.heard or sounding.srs.hops or sounding.srs.period_slots > 1:
            return match
        middle, slots = round(np.nanmean(match.times)), range(numerology.subframe_slots // 2)

        def later(samples: int) -> Match:
            start, slack = middle + samples, numerology.extension + numerology.prefix // 4
            return self.best(start - slack, start + slack, [match.slot], match.offset)

        moves = range(0, numerology.slot - numerology.prefix, numerology.symbol)
        rivals = [match, *(later(-move) for move in moves[1:])]
        likely = (n for n, rival in enumerate(rivals) if rival.score > _AS_GOOD * match.score)
        best = max(
            likely, key=lambda n: sum(later(k * numerology.slot - moves[n]).score for k in slots)
        )
        return rivals[best]

    def _arrival(self, ue: int, profile: Real, near: int) -> float:
        reach = self._reach + _PEAK_SAMPLES
        lowest = max(near - reach, 0)
        peak = lowest + int(profile[lowest : near + reach + 1].argmax())
        if not profile[peak] > self._threshold:
            return np.nan
        before = min(self._sounding.numerology.prefix, nearest_shift(self._sounding, ue) / 3)
        lowest = max(peak - int(before), 0)
        return lowest + float(first_path(profile[lowest : peak + 2], self._threshold))

    def _periods(self) -> Iterator[tuple[int, int, tuple[int, int]]]:
        """The first and last start to try, and those between which an occasion would be whole."""
        period, length, found = self._sounding.period, self.length, []
        for begin, end, _ in self._samples.segments.tolist():
            margin = length if end - begin >= period + 3 * length else 0
            last = end - length - margin
            for first in range(begin + margin, last + 1, period):
                found.append((first, min(first + period, last), (begin, end - length)))
        spread = np.linspace(0, len(found) - 1, min(len(found), _TRIES)).astype(int)
        return (found[number] for number in spread)


def noise_peak(looks: int, chance: float) -> float:
    """What the sum of so many noise powers exceeds with this chance, against its mean."""
    return float(special.gammainccinv(looks, chance) / looks)


def first_path(profiles: Real, least: Real | float) -> Real:
    """Where the earliest strong peak lies along the last axis, between its points."""
    padded = np.concatenate([profiles[..., :1], profiles, profiles[..., -1:]], axis=-1)
    highest = profiles.max(axis=-1)
    threshold = np.minimum(np.maximum(_FIRST_PATH * highest, least), highest)[..., None]
    at = ((profiles >= threshold) & (profiles >= padded[..., 2:])).argmax(axis=-1)
    around = np.sqrt(np.take_along_axis(padded, at[..., None] + np.arange(3), axis=-1))
    return np.asarray(at + parabolic_offset(*np.moveaxis(around, -1, 0)))


def _energies(heard: Complex, length: int) -> Real:
    """Of both chains, in so many samples from each start."""
    before = np.append(0, power(heard).sum(axis=0).cumsum(dtype=float))
    within = before[length:] - before[:-length]
    return np.asarray(np.maximum(within, _SILENCE * before[-1] or 1), np.float32)


def _together(profiles: Real, reach: int) -> Real:
    """At each time, the sum of each UE's strongest peak within reach."""
    from scipy.ndimage import maximum_filter1d, uniform_filter1d  # slow to import

    # A peak's height depends on where it falls between two samples, but its area does not.
    areas = uniform_filter1d(profiles, _PEAK_SAMPLES, mode="constant")
    return np.asarray(maximum_filter1d(areas, 2 * reach + 1).sum(axis=0))


def _reach(sounding: Sounding) -> int:
    """How far a UE's timing may lie from the middle of all."""
    nearest = min(nearest_shift(sounding, ue) for ue in sounding.ues)
    return int(min(sounding.numerology.prefix / 2, nearest / 4)) if sounding.ues[1:] else 0


@lru_cache(maxsize=128)
def _filter(sounding: Sounding, ue: int, root: int, size: int) -> Complex:
    time = np.arange(-sounding.numerology.prefix, sounding.numerology.fft_size)
    symbol = sounding.body(ue, sounding.tones(ue, root)).take(time, mode="wrap")
    return np.asarray(fft.fft((symbol / np.linalg.norm(symbol)).astype(np.complex64), size).conj())


@lru_cache(maxsize=16)
def _derotation(turns: float, length: int) -> Complex:
    return phasors(-2 * np.pi * (turns * np.arange(length) % 1))
