"""Frame times and subcarriers: the sample positions along which a path is a tone.

Every axis is centred, so that a path's phase is nearly independent of its Doppler and delay.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self, TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import fft

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.dsp.phasors import tones

S = TypeVar("S", bound=np.generic)

FEWEST_FOR_PROFILE = 8  # Subcarriers. With fewer, one path fills the delay profile.
SEARCH = 1.5  # Points for each cell of a search: a peak then shows 68 % of its height, or more.
ONE_CELL_AWAY = 5  # One over ``sidelobe_envelope`` there.
_OFF_LATTICE = 0.05  # In steps. Samples that stray less count as evenly spaced: 9° of phase error.
_SNAP = 4  # Uneven samples snap to a lattice this much finer: at most 23° of phase error.


def wrap(value: Real, period: float | None) -> Real:
    """Into ``[-period/2, period/2]``."""
    return value if period is None else np.asarray(value - period * np.round(value / period))


def sidelobe_envelope(offset: Real, cell: float, period: float | None) -> Real:
    """The envelope of a rectangular window's response, at about twice its sidelobes' power."""
    return np.asarray(1 / (1 + (2 * wrap(offset, period) / cell) ** 2))


@lru_cache(maxsize=64)
def _bins(count: int) -> Integer:
    return (np.arange(count) + count // 2) % count - count // 2


def common_step(gaps: Real) -> float | None:
    """The step of which all ``gaps`` are whole multiples, if it is not far below the usual gap."""
    usual = np.sort(gaps)[(len(gaps) - 1) // 2]
    for parts in range(1, _SNAP + 1):
        counts = np.round(gaps * parts / usual)
        step = gaps.sum() / counts.sum()
        if abs(np.cumsum(gaps / step - counts)).max() < _OFF_LATTICE:
            return float(step)
    return None


@dataclass(frozen=True, eq=False)
class SampleAxis:
    """Rising sample positions in one or more runs, and an FFT that looks for tones along each.

    Attributes:
        offset: ``(n,)``, each sample's position from the centre of its run.
        starts: ``(B,)``, each run's first sample.
        centres: ``(B,)``, each run's centre from the origin to which Dopplers refer.
        period: tones that differ by this much look the same; None if no run has two samples.
        step: of the lattice on which the FFT places the samples.
    """

    offset: Real
    starts: Integer
    centres: Real
    period: float | None
    step: float

    @classmethod
    def of(cls, position: Real, starts: Integer | None = None) -> Self:
        """The origin is the middle of all the samples."""
        starts = np.zeros(1, dtype=int) if starts is None else starts
        runs = [run - run[0] for run in np.split(position, starts[1:])]
        offset = np.concatenate([run - run.mean() for run in runs])
        centres = (position - (position.min() + position.max()) / 2 - offset)[starts]
        gaps = np.concatenate([np.diff(run) for run in runs])
        gaps = gaps[gaps > 0]
        if len(gaps) == 0:
            return cls(offset, starts, centres, None, 1.0)
        if step := common_step(gaps):
            return cls(offset, starts, centres, 1 / step, step)
        usual = float(np.median(gaps))
        return cls(offset, starts, centres, 1 / usual, usual / _SNAP)

    @cached_property
    def runs(self) -> list[slice]:
        ends = [*self.starts[1:], len(self.offset)]
        return [slice(start, end) for start, end in zip(self.starts, ends, strict=True)]

    @cached_property
    def run(self) -> Integer:
        """The run to which each sample belongs."""
        return np.searchsorted(self.starts, np.arange(len(self.offset)), side="right") - 1

    @cached_property
    def cell(self) -> float:
        """The resolution: one over the longest run's extent."""
        if self.period is None:
            return np.inf
        return float(1 / (self._site.max() * self.step + 1 / self.period))

    @cached_property
    def near_period(self) -> float | None:
        """Tones that differ by this much look nearly the same. It is less than ``period`` if most
        gaps are the same several steps, as between the subcarriers that Intel's 5300 reports."""
        if self.period is None:
            return None
        steps = np.round(np.diff(self.offset) * self.period)
        shorter, longer = np.sort(steps)[np.array([1, 3]) * (len(steps) - 1) // 4]
        return self.period / float(shorter if shorter == longer > 1 else 1)

    @cached_property
    def has_aliases(self) -> bool:
        """Whether the samples are so uneven that some tone is half like one over a cell away."""
        if self.period is None or self._sites * len(self.starts) == len(self.offset):
            return False
        likeness = self.magnitude(np.ones(len(self.offset), np.complex64), 4) / len(self.offset)
        return bool((likeness[abs(self.grid(4)) > self.cell] ** 2 > 0.5).any())

    def envelope(self, offset: Real) -> Real:
        """The ``sidelobe_envelope``, raised at the near aliases of uneven samples."""
        plain = sidelobe_envelope(offset, self.cell, self.period)
        if not self.has_aliases:
            return plain
        by_run: Complex = self.sums(tones(offset, self.offset))
        likeness = abs(by_run).sum(axis=0) / len(self.offset)
        return np.asarray(np.maximum(plain, 2 * likeness**2).clip(max=1))

    @cached_property
    def chirp(self) -> Real:
        """The cycles that a unit rate of frequency adds, less their mean in each run, ``(n,)``."""
        cycles = self.offset * (self.centres[self.run] + self.offset / 2)
        return np.asarray(cycles - (self.sums(cycles) / np.bincount(self.run))[self.run])

    @cached_property
    def rate_cell(self) -> float:
        """The resolution in the rate of frequency."""
        cycles = 2 * float(abs(self.chirp).max())
        return 1 / cycles if cycles else np.inf

    def sums(self, values: NDArray[S]) -> NDArray[S]:
        """The sum of ``values`` over the samples of each run."""
        if len(self.starts) == 1:
            return np.asarray(values.sum(axis=0, keepdims=True))
        return np.add.reduceat(values, self.starts)

    def grid(self, oversampling: float = SEARCH) -> Real:
        """The tones that ``spectrum`` tries, in the FFT's order."""
        size, kept = self._sizes(oversampling)
        return np.asarray(_bins(kept) / (size * self.step))

    def spectrum(self, values: Complex, run: int = 0, oversampling: float = SEARCH) -> Complex:
        """``Σ values exp(-j 2π grid x)`` over axis 0, with ``x`` from the run's first sample."""
        size, kept = self._sizes(oversampling)
        site = self._site[self.runs[run]]
        placed = np.zeros((size, *values.shape[1:]), dtype=values.dtype)
        if self._distinct:
            placed[slice(len(site)) if site[-1] < len(site) else site] = values
        else:
            np.add.at(placed, site, values)
        full = np.asarray(fft.fft(placed, axis=0, overwrite_x=True))
        return full if kept == size else full[_bins(kept)]

    def periodogram(self, values: Complex, oversampling: float = SEARCH) -> Real:
        """The powers of all runs' spectra, added."""
        spectra = (self.spectrum(values[run], n, oversampling) for n, run in enumerate(self.runs))
        return np.asarray(sum(map(power, spectra)))

    def magnitude(self, values: Complex, oversampling: float = SEARCH) -> Real:
        """The magnitudes of all runs' spectra, added: the runs share no phase."""
        total = abs(self.spectrum(values[self.runs[0]], 0, oversampling))
        for number, run in enumerate(self.runs[1:], 1):
            total += abs(self.spectrum(values[run], number, oversampling))
        return np.asarray(total)

    @cached_property
    def _site(self) -> Integer:
        from_start = self.offset - self.offset[self.starts][self.run]
        return np.asarray(np.round(from_start / self.step).astype(int))

    @cached_property
    def _distinct(self) -> bool:
        return bool(np.all(np.diff(self._site) | np.diff(self.run)))

    @cached_property
    def _sites(self) -> int:
        return int(self._site.max()) + 1

    def _sizes(self, oversampling: float) -> tuple[int, int]:
        if self.period is None:
            return 1, 1
        size = fft.next_fast_len(int(np.ceil(oversampling * self._sites)))
        return size, max(round(size * self.step * self.period), 1)


def strongest_delay(values: Complex, band: SampleAxis) -> tuple[Real, Complex]:
    """For each row of ``(P, K)``, the delay that fits it best and the correlation there."""
    spectrum = abs(band.spectrum(values.T.conj(), oversampling=4))
    grid = band.grid(4)
    best = spectrum.argmax(axis=0)
    delay_s = grid[best]
    if len(grid) > 2:
        around = np.take_along_axis(spectrum, (best + np.c_[[-1, 0, 1]]) % len(grid), axis=0)
        delay_s = delay_s + grid[1] * parabolic_offset(*np.log(around + 1e-30))
    return delay_s, np.sum(values * tones(band.offset, delay_s), axis=1)
