"""The SRS's sequences, and how they hop (TS 38.211, 5.2 and 6.4.1.4.2)."""

import math
from functools import lru_cache
from typing import Literal, TypeAlias

import numpy as np

from isac.testbed.dsp.base import Complex, Integer

Hopping: TypeAlias = Literal["neither", "group", "sequence"]

FEWEST_TONES = 36
"""Shorter sequences are not Zadoff-Chu sequences, but come from tables."""

_GROUPS = 30
_FEWEST_TONES_FOR_TWO_SEQUENCES = 72
_REGISTER_BITS, _DISCARDED_BITS = 31, 1600


def zadoff_chu(root: int, tones: int) -> Complex:
    """On the largest prime under ``tones``, extended cyclically."""
    prime = _prime_under(tones)
    place = np.arange(tones) % prime
    return np.asarray(np.exp(-1j * np.pi * (root * place * (place + 1) % (2 * prime)) / prime))


@lru_cache(maxsize=16)
def roots(sequence_id: int, hopping: Hopping, tones: int, frame_symbols: int) -> Integer:
    """The Zadoff-Chu root in each symbol of a frame of 10 ms."""
    group = np.full(frame_symbols, sequence_id)
    number = np.zeros(frame_symbols, dtype=int)
    if hopping == "group":
        group += gold(sequence_id, 8 * frame_symbols).reshape(-1, 8) @ (1 << np.arange(8))
    elif hopping == "sequence" and tones >= _FEWEST_TONES_FOR_TWO_SEQUENCES:
        number = gold(sequence_id, frame_symbols)
    # Twice the group's share of the prime, rounded down: its last bit says which way to round.
    halves = 2 * _prime_under(tones) * (group % _GROUPS + 1) // (_GROUPS + 1)
    return np.asarray((halves + 1) // 2 + number * (1 - 2 * (halves % 2)))


def gold(seed: int, count: int) -> Integer:
    """The standard's pseudo-random bits. The lowest bit of each register is its oldest."""
    first, second, bits = 1, seed, []
    for _ in range(_DISCARDED_BITS + count):
        bits.append((first ^ second) & 1)
        first = first >> 1 | ((first & 0b1001).bit_count() & 1) << _REGISTER_BITS - 1
        second = second >> 1 | ((second & 0b1111).bit_count() & 1) << _REGISTER_BITS - 1
    return np.array(bits[_DISCARDED_BITS:])


def _prime_under(limit: int) -> int:
    return next(
        n for n in range(limit - 1, 1, -1) if all(n % d for d in range(2, math.isqrt(n) + 1))
    )
