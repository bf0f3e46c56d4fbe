"""The sum over paths, as copies of the signal: one for each path, or those of a delay line."""

import math
from collections.abc import Callable
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np

from isac.drivers.emulator.physics.numerics import Real, counting
from isac.drivers.emulator.physics.snapshot import HOLD_S, Holds, Snapshots
from isac.drivers.interface.array import Complex

Envelope: TypeAlias = Callable[[Real, int], Complex]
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
    """A run of samples in each of ``F`` bursts, as delayed copies of the signal.

    Attributes:
        copies: ``(F, C, samples)`` when joined along the second axis.
        taps: ``(F, beams, powers, 2, C)``: each copy's gain, as a polynomial whose variable goes
            from -1 to 1 through the run.
    """

    copies: list[Complex]
    taps: Complex


class Multipath:
    """Paths on one sample grid. Chain 1 hears each of them ``chain_delay_s`` later."""

    def __init__(self, paths: Snapshots, rate_hz: float, chain_delay_s: float) -> None:
        self._paths, self._rate_hz = paths, rate_hz
        self._lags_s = [0.0, chain_delay_s] if chain_delay_s else [0.0]
        self._delay_s = np.concatenate([paths.delay_s + lag_s for lag_s in self._lags_s], axis=1)
        self._latest = math.floor(2 * rate_hz * self._delay_s.max()) + int(_KERNEL[-1])
        earliest = math.floor(2 * rate_hz * self._delay_s.min()) + int(_KERNEL[0])
        self._pairs = (self._latest - earliest) // 2 + 1

    def reach(self, start_s: Real) -> int:
        """How many samples from each of these times on are made in one go."""
        steady = self._steady(self._paths.fastest_hz(start_s))
        line = self._as_line(steady)
        copies = 2 * self._pairs if line else self._delay_s.shape[1]
        cached = max(_CACHED_VALUES // copies, _SHORTEST_RUN)
        return min(steady if line else LONGEST_RUN, cached, math.ceil(HOLD_S * self._rate_hz))

    def expand(self, sent: Envelope, start_s: Real, length: int, mixing: Complex) -> Expansion:
        """What the beams ``(F, B, 2, N)`` hear, from the ``F`` rising times on."""
        paths, rate_hz, (bursts, beams, _, elements) = self._paths, self._rate_hz, mixing.shape
        holds, fastest_hz = paths.holds(start_s), paths.fastest_hz(start_s)
        by_path = mixing.reshape(bursts, -1, elements) @ paths.response[holds]
        by_path, steady = by_path.reshape(bursts, beams, 1, 2, -1), self._steady(fastest_hz)
        if length <= steady:
            nodes, to_powers = _chebyshev(_terms(np.pi * fastest_hz * length / rate_hz))
            gains = paths.gains(holds, start_s[:, None] + nodes * (length / rate_hz))
            by_path = by_path * (to_powers @ gains)[:, None, :, None]
        if len(self._lags_s) == 2:
            # Each chain has its own copy of every path.
            by_path = np.concatenate([by_path * own for own in _ONE_CHAIN], axis=-1)
        if self._as_line(steady):
            return Expansion(self._line(sent, start_s, length), self._taps(holds, by_path))
        copies = sent(start_s[:, None] - self._delay_s[holds], length)
        if length > steady:
            # The paths turn too fast for polynomials, so their copies turn instead.
            gains = paths.gains(holds, start_s[:, None] + counting(length) / rate_hz)
            copies *= np.tile(gains.mT, (len(self._lags_s), 1))
        return Expansion([copies], by_path)

    def _steady(self, fastest_hz: float) -> int:
        """The longest run in which no path turns by over a radian either side of its middle."""
        return max(int(1 / max(np.pi * fastest_hz / self._rate_hz, 1 / LONGEST_RUN)), 1)

    def _as_line(self, steady: int) -> bool:
        restarts = _RUN_COST * (1 / steady - 1 / LONGEST_RUN)
        return bool(self._delay_s.shape[1] > _LINE_COST + _TAP_COST * 2 * self._pairs + restarts)

    def _line(self, sent: Envelope, start_s: Real, length: int) -> list[Complex]:
        """Copies half a sample apart, the even and the odd. Their number is not the paths'."""
        lead_s = np.array([[-self._latest], [1 - self._latest]]) / (2 * self._rate_hz)
        both = sent(start_s + lead_s, length + self._pairs - 1)
        shape, (_, burst, sample) = (len(start_s), self._pairs, length), both.strides
        return [np.ndarray(shape, both.dtype, rows, 0, (burst, sample, sample)) for rows in both]

    def _taps(self, holds: Holds, by_path: Complex) -> Complex:
        columns = np.ascontiguousarray(by_path.reshape(len(by_path), -1, by_path.shape[-1]).mT)
        taps = (self._kernels[holds] @ columns.view(np.float32)).view(np.complex64)
        return np.asarray(taps.mT.reshape(*by_path.shape[:-1], -1))

    @cached_property
    def _kernels(self) -> Real:
        """Each path's delay as weights on the line's copies, ``(H, C, L)``."""
        (holds, count), position = self._delay_s.shape, 2 * self._rate_hz * self._delay_s.ravel()
        whole = np.floor(position)
        powers = np.ones((_KERNEL_TERMS, len(whole)), dtype=np.float32)
        fraction = (position - whole).astype(np.float32)
        for term in range(1, _KERNEL_TERMS):
            np.multiply(powers[term - 1], fraction, out=powers[term])
        kernels = np.zeros((holds, 2 * self._pairs, count), dtype=np.float32)
        # Places in the flattened kernels: of each path's first tap, and from there to each tap.
        paths = np.add.outer(np.arange(holds) * kernels[0].size, np.arange(count)).ravel()
        taps = count * np.arange(2 * self._pairs).reshape(2, -1).T.ravel()
        places = paths + taps.take(self._latest - _KERNEL[:, None] - whole.astype(np.intp))
        kernels.ravel()[places] = _kernel_polynomials() @ powers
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
