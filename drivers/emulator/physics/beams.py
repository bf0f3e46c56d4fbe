"""What the two chains hear as the array steps through its beams, the elements' noise included."""

from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise
from typing import NamedTuple

import numpy as np

from isac.drivers.emulator.physics.multipath import Expansion
from isac.drivers.emulator.physics.numerics import Real, tabulated_noise
from isac.drivers.interface.array import Complex


@dataclass(frozen=True, eq=False)
class Switch:
    """At sample ``start`` the array moves to ``weights``, ``(2, N)``, of magnitude up to 1.

    These are the weights that the codes stand for. The world adds the scene's array errors.
    """

    start: int
    weights: Complex
    settling: int = 0


class Beams:
    """The switches of one buffer, in order, and what each makes of the elements ``(B, 2, N)``."""

    def __init__(
        self, switches: Sequence[Switch], mixing: Complex, rng: np.random.Generator
    ) -> None:
        self._switches, self._mixing, self._rng = switches, mixing, rng
        self._starts = [max(switch.start, 0) for switch in switches]

    def hear(self, out: Complex, first: int, signal: Callable[[Complex], Expansion] | None) -> None:
        """Fill ``(2, n)`` samples from number ``first`` on. ``signal`` is given the beams in use.

        White noise at the elements gives each beam a 2 × 2 covariance, whose root multiplies two
        more copies. So signal and noise are one product of matrices, made in real numbers.
        """
        length = out.shape[1]
        # The beam before the first is needed while that one settles.
        begun = bisect_right(self._starts, first) - 1
        used = slice(max(begun - 1, 0), bisect_left(self._starts, first + length))
        mixing = self._mixing[used]
        copies, taps = signal(mixing) if signal else ([], np.zeros((1, 1, 2, 0)))
        rows = np.concatenate([tabulated_noise(self._rng, 2 * length).reshape(2, -1), *copies])
        powers = taps.shape[1]
        matrices = np.zeros((len(mixing), powers, 2, len(rows)), dtype=np.complex64)
        matrices[:, 0, :, :2], matrices[..., 2:] = _roots(mixing.tobytes(), len(mixing)), taps
        real = np.concatenate([matrices.real, matrices.imag], axis=2).reshape(
            len(mixing), 4 * powers, -1
        )

        values = rows.view(np.float32)
        terms = np.empty((4 * powers, 2 * length), dtype=np.float32)
        layout = tuple((s.start - first, s.settling) for s in self._switches[begun : used.stop])
        for number, count, part, left in _stretches(layout, length):
            own = number + begun - used.start
            heard, sums = (
                each[:, part].reshape(len(each), count, -1).swapaxes(0, 1)
                for each in (values, terms)
            )
            np.matmul(real[own : own + count], heard, out=sums)
            if len(left):
                change = real[own - 1 : own + count - 1] - real[own : own + count]
                sums[..., : len(left)] += change @ heard[..., : len(left)] * left

        *lower, total = terms.reshape(powers, 4, -1)
        for term in reversed(lower):
            total *= _progress(length)
            total += term
        by_real, by_imaginary = total.view(np.complex64).reshape(2, 2, length)
        np.multiply(by_imaginary, np.complex64(1j), out=out)
        out += by_real


@lru_cache(maxsize=256)
def _roots(mixing: bytes, count: int) -> Complex:
    """The Cholesky factors of ``W^H W``. NumPy refuses those of a silent chain, or equal beams."""
    factors = np.frombuffer(mixing, dtype=np.complex64).reshape(count, 2, -1).astype(complex)
    covariance = factors @ factors.conj().mT
    root = np.zeros(covariance.shape, dtype=np.complex64)
    root[:, 0, 0] = own = np.sqrt(covariance[:, 0, 0].real)
    root[:, 1, 0] = shared = covariance[:, 1, 0] / np.where(own > 0, own, 1)
    root[:, 1, 1] = np.sqrt(np.maximum(covariance[:, 1, 1].real - abs(shared) ** 2, 0))
    return root


class _Stretches(NamedTuple):
    """Beams in a row that hold equally long. I and Q count as a value each.

    Attributes:
        left: the share of the earlier beam that is left in the first values of each.
    """

    first_beam: int
    beams: int
    values: slice
    left: Real


@lru_cache(maxsize=64)
def _stretches(switches: tuple[tuple[int, int], ...], length: int) -> list[_Stretches]:
    """For a run with switches of these starts and settling times. The first is at 0 or before."""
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
