"""What the two chains hear as the array steps through its beams, the elements' noise included."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple, TypeAlias

import numpy as np

from isac.drivers.emulator.physics.multipath import Expansion
from isac.drivers.emulator.physics.numerics import Real, tabulated_noise
from isac.drivers.interface.array import Complex

# So many values of the copies stay in the processor's cache while they are multiplied.
_CACHED_VALUES = 1 << 16


@dataclass(frozen=True, eq=False)
class Switch:
    """At sample ``start`` the array moves to ``weights``, ``(2, N)``, of magnitude up to 1.

    These are the weights that the codes stand for. The world adds the scene's array errors.
    """

    start: int
    weights: Complex
    settling: int = 0


Timing: TypeAlias = tuple[tuple[int, int], ...]
"""The start and the settling time of each switch in a burst. The first starts at 0, or before."""


class Beams:
    """``F`` bursts with one timing, and what their beams make of the elements, ``(F, B, 2, N)``."""

    def __init__(self, timing: Timing, mixing: Complex, rng: np.random.Generator | None) -> None:
        """With no ``rng`` there is no noise, for a source that is added to another."""
        self._timing, self._mixing, self._rng = timing, mixing, rng
        self._starts = [max(start, 0) for start, _ in timing]

    def hear(self, out: Complex, first: int, signal: Callable[[Complex], Expansion] | None) -> None:
        """Fill ``(2, F, n)`` samples from number ``first`` on. ``signal`` gets the beams in use.

        White noise at the elements gives each beam a 2 × 2 covariance, whose root multiplies two
        more copies. So signal and noise are one product of matrices, made in real numbers.
        """
        _, bursts, length = out.shape
        # The beam before the first is needed while that one settles.
        begun = bisect_right(self._starts, first) - 1
        used = slice(max(begun - 1, 0), bisect_left(self._starts, first + length))
        mixing = self._mixing[:, used]
        copies, taps = signal(mixing) if signal else ([], np.zeros((1, 1, 1, 2, 0)))
        shape, powers, count = mixing.shape[:2], taps.shape[2], 2 + taps.shape[-1]
        matrices = np.zeros((*shape, powers, 2, count), dtype=np.complex64)
        matrices[:, :, 0, :, :2], matrices[..., 2:] = _roots(mixing.tobytes(), shape), taps
        real = np.concatenate([matrices.real, matrices.imag], axis=3).reshape(*shape, -1, count)

        timing = tuple(
            (start - first, settling) for start, settling in self._timing[begun : used.stop]
        )
        noise = tabulated_noise(self._rng, out.size) if self._rng else np.zeros(out.size, "c8")
        copies = [noise.reshape(bursts, 2, length), *copies]
        terms = np.empty((bursts, 4 * powers, 2 * length), dtype=np.float32)
        step = max(_CACHED_VALUES // (count * length), 1)
        for part in (slice(burst, burst + step) for burst in range(0, bursts, step)):
            values = np.concatenate([each[part] for each in copies], axis=1).view(np.float32)
            for stretches in _stretches(timing, length):
                _multiply(real[part], begun - used.start, values, stretches, terms[part])

        *lower, total = terms.reshape(bursts, powers, 4, -1).swapaxes(0, 1)
        for term in reversed(lower):
            total *= _progress(length)
            total += term
        by_part = total.view(np.complex64).swapaxes(0, 1)
        np.multiply(by_part[2:], np.complex64(1j), out=out)
        out += by_part[:2]


class _Stretches(NamedTuple):
    """Beams in a row that hold equally long. I and Q count as a value each.

    Attributes:
        left: the share of the earlier beam that is left in the first values of each.
    """

    first_beam: int
    beams: int
    values: slice
    left: Real


def _multiply(real: Real, begun: int, values: Real, stretches: _Stretches, terms: Real) -> None:
    """Each beam's matrix times its own values, and a share of the beam before while it settles."""
    first, count, part, left = stretches
    heard, sums = (
        each[..., part].reshape(*each.shape[:2], count, -1).swapaxes(1, 2)
        for each in (values, terms)
    )
    own = real[:, begun + first :][:, :count]
    np.matmul(own, heard, out=sums)
    if len(left):
        change = real[:, begun + first - 1 :][:, :count] - own
        sums[..., : len(left)] += change @ heard[..., : len(left)] * left


@lru_cache(maxsize=256)
def _roots(mixing: bytes, shape: tuple[int, ...]) -> Complex:
    """The Cholesky factors of ``W^H W``. NumPy refuses those of a silent chain, or equal beams."""
    factors = np.frombuffer(mixing, dtype=np.complex64).reshape(*shape, 2, -1).astype(complex)
    covariance = factors @ factors.conj().mT
    root = np.zeros(covariance.shape, dtype=np.complex64)
    root[..., 0, 0] = own = np.sqrt(covariance[..., 0, 0].real)
    root[..., 1, 0] = shared = covariance[..., 1, 0] / np.where(own > 0, own, 1)
    root[..., 1, 1] = np.sqrt(np.maximum(covariance[..., 1, 1].real - abs(shared) ** 2, 0))
    return root


@lru_cache(maxsize=64)
def _stretches(switches: Timing, length: int) -> list[_Stretches]:
    """Those of a run of this length."""
    edges = [0, *(start for start, _ in switches[1:]), length]
    shapes = [
        (end - begin, min(begin - start, settling), settling)
        for (start, settling), (begin, end) in zip(switches, pairwise(edges), strict=True)
    ]
    found, number = [], 0
    for (samples, since, settling), alike in groupby(shapes):
        count = len(list(alike))
        progress = np.arange(since, settling, dtype=np.float32)[:samples] / max(settling, 1)
        left = np.repeat(np.exp(-2 * progress) * (1 - progress), 2)
        if samples:
            values = slice(2 * edges[number], 2 * edges[number + count])
            found.append(_Stretches(number, count, values, left))
        number += count
    return found


@lru_cache(maxsize=16)
def _progress(length: int) -> Real:
    """From -1 to 1 through a run, for I and Q of each sample."""
    return np.repeat(np.arange(-length, length, 2, dtype=np.float32) / np.float32(length), 2)
