"""From the samples of a symbol to each UE's channel, by least squares.

An FFT needs a whole symbol, and an array that settles for longer than the prefix leaves none. A fit
of every UE's gate to the samples needs only a part, and equals the FFT when it has them all.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate, pairwise
from typing import NamedTuple, Self

import numpy as np

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.nr.gates import EARLY_STEPS, Gate, gate_of
from isac.testbed.nr.sounding import Sounding

# Shapes that the samples cannot tell apart are shared out, and the weaker get less.
_LOADING, _LOADING_OF_WEAK = 1e-4, 1e-7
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


@dataclass(frozen=True, eq=False)
class Separator:
    """The fit for one symbol's sequences. Rows of samples are ``(n, W)``.

    Attributes:
        inverse: ``(W, D)``: from samples to the weights of every UE's shapes.
        gram: ``(D, D)``: the products of the shapes as they are heard.
        owned: which of the weights are each UE's.
        noise_gain: for each UE, the noise on each of its subcarriers over that on one sample.
    """

    inverse: Complex
    gram: Complex
    owned: tuple[slice, ...]
    noise_gain: tuple[Real, ...]

    def fit(self, rows: Complex) -> tuple[Complex, Real]:
        """The weights, and the power that each row has left for each degree of freedom."""
        weights, total = rows @ self.inverse, np.vecdot(rows, rows).real
        left = total - np.vecdot(weights, weights @ self.gram).real
        spare = max(len(self.inverse) - len(self.gram), 1)
        return weights, np.maximum(left, _ROUNDING * total) / spare

    def heard(self, weights: Complex, part: slice = slice(None)) -> Complex:
        """The samples that this part of the weights stands for."""
        return np.asarray((weights[:, part] @ self.gram[part]).conj() @ self.inverse.T).conj()


@lru_cache(maxsize=96)
def separator(
    sounding: Sounding,
    window: Window,
    roots: tuple[int, ...],
    lags: tuple[int, ...],
    offsets: tuple[float, ...],
) -> Separator:
    """For UEs that come ``lags`` samples late, with carriers ``offsets`` subcarriers too high."""
    numerology, gates = sounding.numerology, [gate_of(sounding, ue) for ue in sounding.ues]
    time = np.arange(window.length)
    parts = []
    for ue, gate in enumerate(gates):
        bodies = sounding.body(ue, gate.shapes * sounding.tones(ue, roots[ue]).astype("c8"))
        used = bodies.take(time + window.first - numerology.prefix - lags[ue], axis=1, mode="wrap")
        turning = np.exp(2j * np.pi * offsets[ue] / numerology.fft_size * time)
        parts.append(used * turning.astype("c8"))
    shapes = np.concatenate(parts)
    prior = np.concatenate([gate.strengths for gate in gates]) ** 2
    gram = shapes @ shapes.conj().T + np.diag(_LOADING + _LOADING_OF_WEAK / prior)
    inverse = shapes.conj().T @ np.linalg.inv(gram).astype("c8")
    owned = tuple(slice(*ends) for ends in pairwise(accumulate(map(len, parts), initial=0)))
    noise_gain = tuple(
        power(inverse[:, part] @ gate.outputs).sum(axis=0)
        for part, gate in zip(owned, gates, strict=True)
    )
    return Separator(inverse, gram.astype("c8"), owned, noise_gain)


@lru_cache(maxsize=16)
def quiet_gate(sounding: Sounding, ue: int) -> Gate:
    """The UE's gate, with only the subcarriers whose noise is about equal."""
    gate, noise = gate_of(sounding, ue), _usual(sounding, Window.whole(sounding)).noise_gain[ue]
    first, *_, last = np.flatnonzero(noise < _MOST_EDGE_NOISE * np.median(noise))
    return replace(
        gate, bins=gate.bins[first : last + 1], outputs=gate.outputs[:, first : last + 1]
    )


def noise_rise(sounding: Sounding, window: Window) -> float:
    """The most by which the window raises a UE's noise over that of a whole symbol."""
    whole = _usual(sounding, Window.whole(sounding))
    # Where the samples are too few, the fit shrinks the channel in place of raising the noise.
    if window.length < 2 * len(whole.gram):
        return math.inf
    pairs = zip(_usual(sounding, window).noise_gain, whole.noise_gain, strict=True)
    return max(float(np.mean(part / full)) for part, full in pairs)


def _usual(sounding: Sounding, window: Window) -> Separator:
    zeros = (0,) * len(sounding.ues)
    return separator(sounding, window, sounding.roots(sounding.srs.slot_offset)[0], zeros, zeros)
