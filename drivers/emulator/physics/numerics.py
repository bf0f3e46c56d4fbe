"""Fast single-precision pieces that the physical model is built from."""

from contextlib import AbstractContextManager
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import ThreadpoolController

from isac.drivers.interface.array import Complex

Real = NDArray[np.floating[Any]]


def fraction(turns: Real) -> Real:
    """What is left after whole turns, which single precision then holds."""
    return np.asarray((turns - np.rint(turns)).astype(np.float32, copy=False))


def rotation(turns: Real) -> Complex:
    """``exp(j 2π turns)``, wrapped in the given precision and then evaluated fast in single."""
    angle = fraction(turns) * np.float32(2 * np.pi)
    result = np.empty(angle.shape, dtype=np.complex64)
    result.real, result.imag = np.cos(angle), np.sin(angle)
    return result


def phasor(gain_db: Real | float, phase_deg: Real | float) -> Complex:
    return np.asarray(10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg)))


def white_noise(rng: np.random.Generator, shape: tuple[int, ...]) -> Complex:
    """Complex Gaussian noise of unit power. Vectorised Box-Muller is faster than the ziggurat."""
    uniform, turns = rng.random((2, *shape), dtype=np.float32)
    noise = rotation(turns)
    noise *= np.sqrt(-np.log(1 - uniform))
    return noise


def tabulated_noise(rng: np.random.Generator, count: int) -> Complex:
    """As ``white_noise``, but several times faster: each sample is one of 65,536 values."""
    bits = rng.bit_generator.random_raw((count + 3) // 4)
    return _gaussian_values().take(np.asarray(bits).view(np.uint16)[:count], mode="clip")


def keep_freed_memory() -> None:
    """Spare each run's working arrays the page faults, which can double its time.

    The GNU C library keeps twice the largest block that it has seen freed, and gives the rest
    back to the system. This block is never touched, so it costs nothing.
    """
    np.empty(24 << 20, dtype=np.uint8)


def one_thread() -> AbstractContextManager[object]:
    """Threads make these small products of matrices several times slower on a busy machine."""
    limit: AbstractContextManager[object] = _thread_pools().limit(limits=1)
    return limit


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@lru_cache(maxsize=16)
def counting(count: int) -> Real:
    """0, 1, 2 and so on. The array is shared, so it cannot be written."""
    numbers = np.arange(count, dtype=float)
    numbers.flags.writeable = False
    return numbers


@cache
def _gaussian_values() -> Complex:
    """Equally likely powers, each a golden angle on from the last, and their opposites."""
    number = np.arange(1 << 15)
    power = -np.log((number + 0.5) / len(number))
    values = np.sqrt(power / power.mean()) * rotation(number * (np.sqrt(5) - 1) / 2)
    return np.concatenate([values, -values]).astype(np.complex64)
