"""From the samples of a symbol to each UE's channel, by least squares.

An FFT needs a whole symbol, and an array that settles for longer than the prefix leaves none. A fit
of every UE's gate to the samples needs only a part, and equals the FFT when it has them all.
"""

import cmath
import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.phasors import rotations
from isac.testbed.nr.gates import EARLY_STEPS, Gate, cuts, gate_of
from isac.testbed.nr.sounding import Sounding

# Shapes that the samples cannot tell apart are shared out, and the weaker get less.
_LOADING, _LOADING_OF_WEAK = 1e-4, 1e-6
_ROUNDING = 1e-6
# The band's edges have tones on one side only. Subcarriers there with more noise are left out.
_MOST_EDGE_NOISE = 1.6


class Window(NamedTuple):
    """The samples that are used in each of an occasion's first ``symbols`` symbols.

    Attributes:
        first: counted from the start of the symbol's prefix.
    """

    symbols: int
    first: int
    length: int

    @classmethod
    def whole(cls, sounding: Sounding, symbols: int | None = None) -> Self:
        """Under beams that stay as they are."""
        numerology = sounding.numerology
        first = numerology.prefix - math.ceil(EARLY_STEPS * numerology.advance_step)
        return cls(symbols or sounding.srs.symbols, first, numerology.fft_size)

    @classmethod
    def switched(cls, sounding: Sounding, symbols: int, settling: int) -> Self:
        """Under beams that switch within ``lock_tolerance`` of each symbol's start."""
        whole, tolerance = cls.whole(sounding), lock_tolerance(sounding)
        first = max(whole.first, settling + tolerance)
        stop = min(whole.first + whole.length, sounding.numerology.symbol - tolerance)
        return cls(symbols, first, stop - first)


def lock_tolerance(sounding: Sounding) -> int:
    """How far an occasion may lie from an even grid: by long prefixes and timing advance."""
    return math.ceil(sounding.wobble / 2 + 3 * sounding.numerology.advance_step)


class Shapes(NamedTuple):
    """One UE's shapes as they are heard. A comb repeats within its symbol, so one repeat is kept.

    Attributes:
        repeat: ``(D, L)``: the window's first samples.
        turn: from one repeat to the next.
    """

    repeat: Complex
    turn: complex

    def matched(self, rows: Complex) -> Complex:
        """``(n, D)``: the product of each row with each shape. The repeats are added up first."""
        size = self.repeat.shape[1]
        folded = np.zeros((len(rows), size), dtype=np.complex64)
        for number, first in enumerate(range(0, rows.shape[1], size)):
            piece = rows[:, first : first + size]
            folded[:, : piece.shape[1]] += piece * self.turn**-number
        return np.asarray((folded.conj() @ self.repeat.T).conj())

    def unfolded(self, first: Complex, length: int) -> Complex:
        """Rows of this length, from their first repeat."""
        count = math.ceil(length / first.shape[1])
        return np.hstack([first * self.turn**number for number in range(count)])[:, :length]


@dataclass(frozen=True, eq=False)
class Separator:
    """The fit for one symbol's sequences. Rows of samples are ``(n, length)``.

    Attributes:
        inverse: ``(D, D)``: from the products with every UE's shapes to their weights.
        owned: which of the weights are each UE's.
        outputs: for each UE, from its weights to its subcarriers.
        noise_gain: for each UE, the noise on each of its subcarriers over that on one sample.
    """

    shapes: tuple[Shapes, ...]
    length: int
    inverse: Complex
    owned: tuple[slice, ...]
    outputs: tuple[Complex, ...]
    noise_gain: tuple[Real, ...]

    def fit(self, rows: Complex) -> tuple[Complex, Real]:
        """The weights, and the power that each row has left for each degree of freedom."""
        matched = np.hstack([each.matched(rows) for each in self.shapes])
        weights, total = matched @ self.inverse, np.vecdot(rows, rows).real
        left = total - np.vecdot(weights, matched).real
        spare = max(self.length - len(self.inverse), 1)
        return weights, np.maximum(left, _ROUNDING * total) / spare

    def heard(self, weights: Complex) -> Complex:
        """``(UEs, n, length)``: the samples that the weights stand for."""
        both = zip(self.shapes, self.owned, strict=True)
        return np.array([s.unfolded(weights[:, part] @ s.repeat, self.length) for s, part in both])

    def residual(self, rows: Complex) -> Complex:
        return np.asarray(rows - self.heard(self.fit(rows)[0]).sum(axis=0))


@lru_cache(maxsize=256)
def separator(
    sounding: Sounding,
    window: Window,
    roots: tuple[int, ...],
    lags: tuple[int, ...],
    offsets: tuple[float, ...],
) -> Separator:
    """For UEs that come ``lags`` samples late, with carriers ``offsets`` subcarriers too high."""
    cut, _ = cuts(sounding, np.array(lags))
    gates = [gate_of(sounding, ue, int(cut[ue])) for ue in sounding.ues]
    tones = (gate.shapes * sounding.tones(ue, roots[ue]) for ue, gate in enumerate(gates))
    shapes = tuple(
        _shapes(sounding, ue, own.astype("c8"), window.first - lags[ue], offsets[ue])
        for ue, own in enumerate(tones)
    )
    rows = np.vstack([each.unfolded(each.repeat, window.length) for each in shapes])
    gram = np.hstack([each.matched(rows) for each in shapes])
    prior = np.concatenate([gate.strengths for gate in gates]) ** 2
    inverse = np.linalg.inv(gram + np.diag(_LOADING + _LOADING_OF_WEAK / prior)).astype("c8")
    counts = (len(each.repeat) for each in shapes)
    owned = tuple(slice(*ends) for ends in pairwise(accumulate(counts, initial=0)))
    mixes = (inverse[:, part] @ gate.outputs for part, gate in zip(owned, gates, strict=True))
    noise_gain = tuple(np.vecdot(mix.T, (gram @ mix).T).real for mix in mixes)
    outputs = tuple(gate.outputs for gate in gates)
    return Separator(shapes, window.length, inverse, owned, outputs, noise_gain)


def _shapes(sounding: Sounding, ue: int, tones: Complex, first: int, offset: float) -> Shapes:
    """From sample ``first`` of the UE's own symbol."""
    size, comb = sounding.numerology.fft_size, sounding.srs.ue[ue].comb
    bodies = sounding.body(ue, tones)
    time = np.arange(size // comb)
    repeat = bodies.take(time + first - sounding.numerology.prefix, axis=1, mode="wrap")
    turn = cmath.exp(2j * math.pi * (sounding.bins(ue)[0] % comb + offset) / comb)
    return Shapes(repeat * rotations(offset / size * time), turn)


@lru_cache(maxsize=16)
def quiet_part(sounding: Sounding, ue: int) -> slice:
    """Those of a gate's subcarriers whose noise is about equal."""
    noise = _usual(sounding, Window.whole(sounding)).noise_gain[ue]
    first, *_, last = np.flatnonzero(noise < _MOST_EDGE_NOISE * np.median(noise))
    return slice(first, last + 1)


def quiet_gate(sounding: Sounding, ue: int) -> Gate:
    """The UE's gate, with only its quiet part."""
    gate, part = gate_of(sounding, ue), quiet_part(sounding, ue)
    return replace(gate, bins=gate.bins[part], outputs=gate.outputs[:, part])


def noise_rise(sounding: Sounding, window: Window) -> float:
    """The most by which the window raises a UE's noise over that of a whole symbol."""
    whole = _usual(sounding, Window.whole(sounding))
    # Where the samples are too few, the fit shrinks the channel in place of raising the noise.
    if window.length < 2 * len(whole.inverse):
        return math.inf
    pairs = zip(_usual(sounding, window).noise_gain, whole.noise_gain, strict=True)
    return max(float(np.mean(part / full)) for part, full in pairs)


def _usual(sounding: Sounding, window: Window) -> Separator:
    zeros = (0,) * len(sounding.ues)
    return separator(sounding, window, sounding.roots(sounding.srs.slot_offset)[0], zeros, zeros)
