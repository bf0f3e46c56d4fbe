"""The two OFDM signals that the transmitter repeats: pilots for S-frames, data for C-frames.

The pilot signal is one symbol repeated with no break in phase, so that any window of
``fft_size`` samples is a whole symbol. The transmitter is not synchronised to the beam slots,
and this is what lets a slot be one symbol long all the same.

The data signal is a cycle of symbols with a cyclic prefix, in which every ``pilot_every``-th
symbol is the pilot.

A user's grid replaces the pilot and, if it has several symbols, the whole cycle.
"""

import hashlib
from typing import Any, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from isac.drivers.support.userfile import Section, fold_keys
from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.scheduler.grid import MOST_SYMBOLS, Grid, checked_grid

Signal: TypeAlias = Literal["pilot", "data"]

CYCLE_PILOTS = 8
_RMS = 0.2
_GRAY_LEVELS = {"qpsk": np.array([-1, 1]) / 2**0.5, "16qam": np.array([-3, -1, 3, 1]) / 10**0.5}


class Waveform(Section):
    """The ``[waveform]`` table. Lengths are in samples; subcarriers not in use are the guard.

    Attributes:
        grid: a user's symbols, each with ``fft_size`` subcarriers from the lowest to the highest.
            They decide ``subcarriers`` and, if there are several, ``pilot_every``.
    """

    fft_size: int = Field(64, ge=16, le=4096)
    prefix: int = Field(16, ge=4, le=8192)
    subcarriers: int = Field(52, ge=8)
    empty_centre: int = Field(1, ge=0)
    modulation: Literal["qpsk", "16qam"] = "qpsk"
    pilot_every: int = Field(8, ge=2, le=MOST_SYMBOLS)
    grid: Grid | None = None

    @model_validator(mode="before")
    @classmethod
    def _sized_by_the_grid(cls, table: Any) -> Any:
        keys = fold_keys(table) if isinstance(table, dict) else {}
        try:
            grid = checked_grid(keys.get("grid"))
        except ValueError as error:
            raise ValueError(f"grid: {error}") from None
        if grid is None:
            return table
        sizes = {"subcarriers": int(np.count_nonzero(grid[0])), "empty_centre": 0}
        return keys | sizes | {"grid": grid} | ({"pilot_every": len(grid)} if len(grid) > 1 else {})

    @model_validator(mode="after")
    def _fits(self) -> Self:
        if self.grid is not None:
            if (width := len(self.grid[0])) != self.fft_size:
                raise ValueError(
                    f"grid: has {width} columns, and fft_size is {self.fft_size}; give a row for "
                    "each symbol and a column for each subcarrier, with zeros in the guard"
                )
            return self
        if self.subcarriers % 2:
            raise ValueError("subcarriers: give an even number")
        if self.empty_centre and self.empty_centre % 2 == 0:
            raise ValueError("empty_centre: give 0 or an odd number, so that the gap is centred")
        if self.subcarriers + self.empty_centre >= self.fft_size:
            raise ValueError("subcarriers: leave a guard; use fewer, or a larger fft_size")
        return self

    @property
    def symbol(self) -> int:
        """Samples in a symbol, with its prefix."""
        return self.fft_size + self.prefix

    @property
    def bins(self) -> Integer:
        """The subcarriers in use, counted from the carrier, ``(K,)``."""
        if self.grid is not None:
            return np.flatnonzero(self.grid[0]) - self.fft_size // 2
        half = np.arange(self.subcarriers // 2)
        if not self.empty_centre:
            return np.concatenate([half - len(half), half])
        upper = half + self.empty_centre // 2 + 1
        return np.concatenate([-upper[::-1], upper])

    @property
    def levels(self) -> Real:
        """The I or Q amplitude that each Gray-coded label stands for."""
        return np.asarray(_GRAY_LEVELS[self.modulation])

    @property
    def has_payload(self) -> bool:
        """Whether the symbols between the pilots are our own, whose bits can be counted."""
        return self.grid is None or len(self.grid) == 1

    def table(self) -> dict[str, Any]:
        """As a bench file would have it."""
        return self.model_dump(mode="json", exclude_defaults=True)

    def summary(self) -> str:
        symbols = self.modulation.upper() if self.has_payload else "the user's own symbols"
        return (
            f"{self.subcarriers} of {self.fft_size} subcarriers, a prefix of {self.prefix}, "
            f"{symbols}"
        )

    def pilot(self) -> Complex:
        """``(K,)``. Ours is QPSK, and not a chirp, in which a carrier offset passes for a delay."""
        if self.grid is not None:
            return np.asarray(self._own_symbols(self.grid[:1])[0])
        return _points(_GRAY_LEVELS["qpsk"], _labels(b"pilot", (self.subcarriers, 2), 2))

    def payload(self) -> Integer:
        """The I and Q labels after each pilot, ``(CYCLE_PILOTS, pilot_every - 1, K, 2)``."""
        shape = (CYCLE_PILOTS, self.pilot_every - 1, self.subcarriers, 2)
        return _labels(b"payload", shape, len(self.levels))

    def cycle(self) -> Complex:
        """Every symbol of the data signal, ``(CYCLE_PILOTS * pilot_every, K)``."""
        if self.grid is not None and not self.has_payload:
            return np.tile(self._own_symbols(self.grid), (CYCLE_PILOTS, 1))
        pilots = np.broadcast_to(self.pilot(), (CYCLE_PILOTS, 1, self.subcarriers))
        symbols = np.concatenate([pilots, _points(self.levels, self.payload())], axis=1)
        return symbols.reshape(-1, self.subcarriers)

    def modulate(self, symbols: Complex) -> Complex:
        """From ``(..., K)`` subcarriers to ``(..., symbol)`` samples, prefix first."""
        spectrum = np.zeros((*symbols.shape[:-1], self.fft_size), dtype=complex)
        spectrum[..., self.bins] = symbols * (_RMS / np.sqrt(self.subcarriers))
        body = np.fft.ifft(spectrum, norm="forward")
        return body.take(np.arange(-self.prefix, self.fft_size), axis=-1, mode="wrap")

    def samples(self, signal: Signal) -> Complex:
        """What the transmitter repeats. Both signals have one gain, at which neither clips."""
        samples = self.modulate(self.cycle())
        samples /= max(np.abs([samples.real, samples.imag]).max(), 1.0)
        if signal == "data":
            return samples.ravel()
        return np.tile(samples[0, self.prefix :], len(samples))

    def _own_symbols(self, rows: Grid) -> Complex:
        """On the subcarriers in use, scaled so that the first has unit power."""
        symbols = np.array(rows)[:, self.bins + self.fft_size // 2]
        return np.asarray(symbols / np.sqrt(np.mean(np.abs(symbols[0]) ** 2)))


def _labels(name: bytes, shape: tuple[int, ...], count: int) -> Integer:
    # A hash, since recordings depend on these bits and NumPy's generators may change.
    stream = np.frombuffer(hashlib.shake_128(b"isac " + name).digest(int(np.prod(shape))), np.uint8)
    return (stream % count).reshape(shape)


def _points(levels: Real, labels: Integer) -> Complex:
    return np.asarray(levels[labels] @ [1, 1j])
