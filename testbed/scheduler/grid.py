"""A user's OFDM symbols, and what the receiver needs of them."""

from typing import TypeAlias

import numpy as np

from isac.testbed.dsp.base import Complex

Grid: TypeAlias = tuple[tuple[complex, ...], ...]
"""Symbols by subcarriers. The first is the pilot, and its zeros are the unused subcarriers."""

MOST_SYMBOLS = 1024
_FEWEST_SUBCARRIERS = 8
# The receiver finds the symbols' timing by the pilot, so no other symbol may pass for it.
_MOST_LIKENESS = 0.7
# Dividing by a weak pilot raises the noise on its subcarrier.
_WEAKEST_PILOT_DB = -20


def checked_grid(written: object) -> Grid | None:
    """One period of the symbols, or ValueError with what is wrong and the fix."""
    if written is None:
        return None
    try:
        grid = np.atleast_2d(np.asarray(written).astype(complex))
    except (TypeError, ValueError):
        raise ValueError('give rows of numbers, all of one length, such as 1 or "1-1j"') from None
    if grid.ndim != 2 or not np.isfinite(grid).all():
        raise ValueError("give finite numbers, with a row for each symbol")
    used = np.count_nonzero(grid[:1], axis=0) > 0
    if used.sum() < _FEWEST_SUBCARRIERS or used.all():
        raise ValueError(
            f"its first row is the pilot, and uses {used.sum()} of {len(used)} subcarriers; "
            f"use at least {_FEWEST_SUBCARRIERS}, and leave zeros as a guard"
        )
    if used[:2].any() and used[-1] and not used[len(used) // 2 - 1 :][:3].any():
        raise ValueError(
            "its guard lies in the middle, as that of a grid in the FFT's order does; put the "
            "carrier in the middle, with fftshift"
        )
    if grid[:, ~used].any():
        raise ValueError("a later symbol uses a subcarrier that the first, the pilot, leaves empty")
    level = np.abs(grid[0, used])
    if level.min() < level.max() * 10 ** (_WEAKEST_PILOT_DB / 20):
        raise ValueError(
            f"a subcarrier of its pilot is over {-_WEAKEST_PILOT_DB} dB below another; "
            "make it zero, or stronger"
        )
    return tuple(map(tuple, _period(grid).tolist()))


def _period(grid: Complex) -> Complex:
    count = len(grid)
    periods = (n for n in range(1, count + 1) if count % n == 0)
    slack = 1e-3 * np.abs(grid).max()
    grid = grid[: next(n for n in periods if np.allclose(grid[n:], grid[:-n], atol=slack))]
    if len(grid) > MOST_SYMBOLS:
        raise ValueError(f"it has {len(grid)} symbols; give at most {MOST_SYMBOLS}")
    # At any delay, since a pilot with a cyclic shift is still the pilot.
    likeness = np.abs(np.fft.fft(grid * grid[0].conj(), 4 * grid.shape[1])).max(axis=1)
    if len(alike := np.flatnonzero(likeness[1:] > _MOST_LIKENESS * likeness[0])):
        raise ValueError(
            f"symbol {alike[0] + 2} is too like the first for the receiver to tell them apart; "
            "give the symbols from one pilot up to the next"
        )
    return grid
