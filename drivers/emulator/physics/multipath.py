"""The sum over paths, sample by sample: one by one if they are few, or else as a delay line."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import as_strided

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.paths import HOLD_S, Snapshot
from isac.drivers.interface.array import Complex

Envelope: TypeAlias = Callable[[Real], Complex]
"""What each chain would hear over a path of no delay, ``(1 or 2, ...)``, at the given times."""

# So many values of one array fit the processor's cache.
_CACHED_VALUES = 1 << 15
_SHORTEST_RUN, _LONGEST_RUN = 256, 8192
# Ten taps, half a sample apart, give any delay over the whole band to within -70 dB.
_KERNEL = np.arange(-4, 6)
_KERNEL_SOLVER = np.linalg.inv(np.sinc((_KERNEL[:, None] - _KERNEL) / 2))
# The error, in amplitude, of the polynomials that follow the taps through a run.
_TOLERANCE = 2e-4
# Costs in units of one path for one sample: a delay line's sample, its tap, and starting a run.
_LINE_COST, _TAP_COST, _RUN_COST = 3.0, 0.1, 10_000.0


class Stretch(NamedTuple):
    """Samples of a run that are heard through ``(2, N)`` factors, times ``scale`` if given."""

    mixing: Complex
    part: slice
    scale: Real | None = None


@dataclass(frozen=True, eq=False)
class SampleRun:
    """Samples in a row, as delayed copies of the signal whose gains are polynomials in time.

    Attributes:
        copies: ``(1 or 2, copies, samples)``.
        taps: from ``(..., N)`` factors to ``(..., powers, copies)`` coefficients. The polynomials'
            variable goes from -1 to 1.
    """

    copies: Complex
    taps: Callable[[Complex], Complex]

    def __len__(self) -> int:
        return int(self.copies.shape[-1])

    def heard(self, stretches: Sequence[Stretch]) -> Complex:
        """The sum of these stretches, ``(2, samples)``."""
        taps = self.taps(np.array([stretch.mixing for stretch in stretches], dtype=np.complex64))
        terms = np.zeros((*taps.shape[1:3], len(self)), dtype=np.complex64)
        for own, (_, part, scale) in zip(taps, stretches, strict=True):
            product = own @ self.copies[..., part]
            terms[..., part] += product if scale is None else product * scale
        progress = np.arange(-len(self), len(self), 2, dtype=np.float32) / np.float32(len(self))
        *lower, total = terms.swapaxes(0, 1)
        for term in reversed(lower):
            total = total * progress + term
        return np.asarray(total)


class Multipath:
    """Paths on one sample grid."""

    def __init__(self, paths: Snapshot, rate_hz: float) -> None:
        self._paths, self._rate_hz = paths, rate_hz
        self._position = 2 * rate_hz * paths.delay_s
        self._latest = math.floor(self._position.max()) + _KERNEL[-1]
        self._taps = self._latest - (math.floor(self._position.min()) + _KERNEL[0]) + 1

    def run(self, envelope: Envelope, start_s: float, wanted: int) -> SampleRun:
        """As many of the wanted samples as are made in one go."""
        count = len(self._position)
        longest = min(wanted, _LONGEST_RUN, math.ceil(HOLD_S * self._rate_hz))
        turn_per_sample = np.pi * self._paths.fastest_hz(start_s) / self._rate_hz
        # No path turns by more than a radian on either side of a run's middle.
        steady = min(_LONGEST_RUN, 1 / turn_per_sample) if turn_per_sample else _LONGEST_RUN
        if count <= _LINE_COST + _TAP_COST * self._taps + _RUN_COST / steady:
            length = min(longest, max(_CACHED_VALUES // count, _SHORTEST_RUN))
            return self._one_by_one(envelope, start_s, length)
        length = min(longest, int(steady))
        return self._delay_line(envelope, start_s, length, turn_per_sample * length)

    def _one_by_one(self, envelope: Envelope, start_s: float, length: int) -> SampleRun:
        paths, time_s = self._paths, start_s + np.arange(length) / self._rate_hz
        arrivals = envelope(time_s - paths.delay_s[:, None])
        arrivals *= paths.gains(time_s)
        return SampleRun(arrivals, lambda mixing: (mixing @ paths.response)[..., None, :])

    def _delay_line(
        self, envelope: Envelope, start_s: float, length: int, swing_rad: float
    ) -> SampleRun:
        """The copies are half a sample apart, so their number does not grow with the paths'."""
        terms = 1 if self._paths.amplitude is None else 3
        while 2 * (swing_rad / 2) ** terms / math.factorial(terms) > _TOLERANCE:
            terms += 1
        nodes, to_powers = _chebyshev(terms)
        half_s = length / self._rate_hz / 2
        powers = to_powers @ self._paths.gains(start_s + half_s * (1 + nodes)).T

        def taps(mixing: Complex) -> Complex:
            by_path = (mixing.reshape(-1, mixing.shape[-1]) @ self._paths.response)[:, None]
            by_tap = (by_path * powers).reshape(-1, powers.shape[1]) @ self._kernels
            return np.asarray(by_tap.reshape(*mixing.shape[:-1], terms, -1))

        half_samples = np.arange(2 * length + self._taps) - self._latest
        sent = envelope(start_s + half_samples / (2 * self._rate_hz))
        chain, step = sent.strides
        line = as_strided(sent, (len(sent), self._taps, length), (chain, step, 2 * step))
        return SampleRun(line.copy(), taps)

    @cached_property
    def _kernels(self) -> Complex:
        """Each path's delay as least-squares weights, the latest tap first, ``(L, taps)``."""
        whole = np.floor(self._position)
        weights = np.sinc(((self._position - whole)[:, None] - _KERNEL) / 2) @ _KERNEL_SOLVER
        kernels = np.zeros((len(whole), self._taps), dtype=np.complex64)
        np.put_along_axis(kernels, self._latest - whole.astype(int)[:, None] - _KERNEL, weights, 1)
        return kernels


@cache
def _chebyshev(terms: int) -> tuple[Real, Complex]:
    """Nodes in -1 to 1, and the matrix from values at them to a polynomial's rising powers."""
    nodes = np.cos(np.pi * (np.arange(terms) + 0.5) / terms)
    return nodes, np.linalg.inv(np.vander(nodes, increasing=True)).astype(np.complex64)
