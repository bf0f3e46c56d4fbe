"""The sum over paths, as copies of the signal: one for each path, or those of a delay line."""

import math
from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from isac.drivers.emulator.physics.numerics import Real, counting
from isac.drivers.emulator.physics.snapshot import HOLD_S, Snapshot
from isac.drivers.interface.array import Complex

Envelope: TypeAlias = Callable[[Sequence[float], int], Complex]
"""What a path of no delay would bring: a row of so many samples from each of the given times."""

LONGEST_RUN = 8192
# The copies of a run hold about so many values, which then stay in the processor's cache.
_CACHED_VALUES, _SHORTEST_RUN = 1 << 18, 256
# Ten taps, half a sample apart, give any delay over the whole band to within -70 dB.
_KERNEL = np.arange(-4, 6)
_KERNEL_TERMS = 7
# The peak error, in amplitude, of the polynomial that follows the fastest path through a run.
_TOLERANCE = 5e-4
# Costs in units of one path's copy for one sample: a line's own two, its tap, and starting a run.
_LINE_COST, _TAP_COST, _RUN_COST = 2.0, 0.15, 20_000.0
_ONE_CHAIN = np.eye(2, dtype=np.float32)[..., None]


class Expansion(NamedTuple):
    """Samples in a row, as delayed copies of the signal whose gains are polynomials in time.

    Attributes:
        copies: ``(C, samples)`` when joined along the first axis.
        taps: ``(beams, powers, 2, C)``. The polynomials' variable goes from -1 to 1.
    """

    copies: list[Complex]
    taps: Complex


class Multipath:
    """Paths on one sample grid. Chain 1 hears each of them ``chain_delay_s`` later."""

    def __init__(self, paths: Snapshot, rate_hz: float, chain_delay_s: float) -> None:
        self._paths, self._rate_hz = paths, rate_hz
        lags_s = [0.0, chain_delay_s] if chain_delay_s else [0.0]
        self._delay_s = np.add.outer(lags_s, paths.delay_s)
        self._latest = math.floor(2 * rate_hz * self._delay_s.max()) + int(_KERNEL[-1])
        earliest = math.floor(2 * rate_hz * self._delay_s.min()) + int(_KERNEL[0])
        self._pairs = (self._latest - earliest) // 2 + 1

    def reach(self, start_s: float) -> int:
        """How many samples from this time on are made in one go."""
        steady = self._steady(start_s)
        line = self._as_line(steady)
        copies = 2 * self._pairs if line else self._delay_s.size
        cached = max(_CACHED_VALUES // copies, _SHORTEST_RUN)
        return min(steady if line else LONGEST_RUN, cached, math.ceil(HOLD_S * self._rate_hz))

    def expand(self, sent: Envelope, start_s: float, length: int, mixing: Complex) -> Expansion:
        """What each of the beams ``(B, 2, N)`` hears."""
        by_path = mixing.reshape(-1, mixing.shape[-1]) @ self._paths.response
        by_path, steady = by_path.reshape(len(mixing), 1, 2, -1), self._steady(start_s)
        if length <= steady:
            by_path = by_path * self._polynomials(start_s, length / self._rate_hz)[:, None]
        if len(self._delay_s) == 2:
            # Each chain has its own copy of every path.
            by_path = np.concatenate([by_path * own for own in _ONE_CHAIN], axis=-1)
        if self._as_line(steady):
            return self._delay_line(sent, start_s, length, by_path)
        copies = sent((start_s - self._delay_s.ravel()).tolist(), length)
        if length > steady:
            # The paths turn too fast for polynomials, so their copies turn instead.
            gains = self._paths.gains(start_s + counting(length) / self._rate_hz)
            copies *= np.tile(gains.T, (len(self._delay_s), 1))
        return Expansion([copies], by_path)

    def _polynomials(self, start_s: float, duration_s: float) -> Complex:
        """Each path's gain through a run, ``(powers, L)``."""
        swing_rad = np.pi * self._paths.fastest_hz(start_s) * duration_s
        nodes, to_powers = _chebyshev(_terms(swing_rad))
        return to_powers @ self._paths.gains(start_s + nodes * duration_s)

    def _steady(self, start_s: float) -> int:
        """The longest run in which no path turns by over a radian either side of its middle."""
        per_sample = np.pi * self._paths.fastest_hz(start_s) / self._rate_hz
        return max(int(1 / max(per_sample, 1 / LONGEST_RUN)), 1)

    def _as_line(self, steady: int) -> bool:
        restarts = _RUN_COST * (1 / steady - 1 / LONGEST_RUN)
        return bool(self._delay_s.size > _LINE_COST + _TAP_COST * 2 * self._pairs + restarts)

    def _delay_line(
        self, sent: Envelope, start_s: float, length: int, by_path: Complex
    ) -> Expansion:
        """The copies are half a sample apart, so their number does not grow with the paths'."""
        starts_s = [start_s + (odd - self._latest) / (2 * self._rate_hz) for odd in (0, 1)]
        rows = sent(starts_s, length + self._pairs - 1)
        shape, strides = (self._pairs, length), (rows.itemsize, rows.itemsize)
        copies = [np.ndarray(shape, rows.dtype, row, 0, strides) for row in rows]
        columns = np.ascontiguousarray(by_path.reshape(-1, by_path.shape[-1]).T)
        taps = (self._kernels @ columns.view(np.float32)).view(np.complex64)
        return Expansion(copies, taps.T.reshape(*by_path.shape[:-1], -1))

    @cached_property
    def _kernels(self) -> Real:
        """Each path's delay as weights on the line's even and then its odd copies, ``(C, L)``."""
        position = 2 * self._rate_hz * self._delay_s.ravel()
        whole = np.floor(position)
        powers = np.ones((_KERNEL_TERMS, len(whole)), dtype=np.float32)
        fraction = (position - whole).astype(np.float32)
        for term in range(1, _KERNEL_TERMS):
            np.multiply(powers[term - 1], fraction, out=powers[term])
        kernels = np.zeros((2 * self._pairs, len(whole)), dtype=np.float32)
        # The place of each tap in the flattened kernels, for the first path.
        places = np.arange(kernels.size, step=len(whole)).reshape(2, -1).T.ravel()
        taps = places.take(self._latest - _KERNEL[:, None] - whole.astype(np.intp))
        kernels.ravel()[taps + np.arange(len(whole))] = _kernel_polynomials() @ powers
        return kernels


def _terms(swing_rad: float) -> int:
    """Of the polynomial that follows a path which turns this far on either side."""
    terms = 1
    while 2 * (swing_rad / 2) ** terms / math.factorial(terms) > _TOLERANCE:
        terms += 1
    return terms


@cache
def _chebyshev(terms: int) -> tuple[Real, Complex]:
    """Nodes in 0 to 1, and the matrix from values at them to rising powers of ``2 node - 1``."""
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    return (1 + nodes) / 2, np.linalg.inv(np.vander(nodes, increasing=True)).astype(np.complex64)


@cache
def _kernel_polynomials() -> Real:
    """The least-squares weight of each tap, in rising powers of a delay's fraction."""
    fraction, _ = _chebyshev(_KERNEL_TERMS)
    overlap = np.sinc((_KERNEL[:, None] - _KERNEL) / 2)
    weights = np.linalg.solve(overlap, np.sinc((fraction - _KERNEL[:, None]) / 2))
    return np.asarray(weights @ np.linalg.inv(np.vander(fraction, increasing=True)).T, np.float32)
