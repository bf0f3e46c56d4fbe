"""From beams to SPI words. The firmware knows no chip, so another chip is one more encoder here."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.typing import NDArray

from isac.drivers.adi import adar1000
from isac.drivers.sequencer.timing import Recall


@dataclass(frozen=True)
class Transfer:
    """One SPI word. For a read, ``expected`` is the last byte that must come back."""

    word: int
    expected: int | None = None


class Encoder(Recall, Protocol):
    """The chips of one array. ``address`` tells apart those that share a chip select."""

    channels: int
    phase_steps: int
    gain_law: tuple[float, ...]
    table_size: int

    def start(self, address: int) -> list[Transfer]:
        """From any state to receiving with stored beams. The lowest address is started first."""

    def check(self, address: int) -> list[Transfer]:
        """Reads that fail if the chip is absent, or has lost power since ``start``."""

    def ram(
        self, positions: Sequence[int], phase: NDArray[np.int64], gain: NDArray[np.int64]
    ) -> dict[int, int]:
        """The registers that hold ``(B, channels)`` codes as the beams at these positions."""

    def write(self, address: int, registers: Mapping[int, int]) -> list[Transfer]:
        """Set registers, with one word each."""

    def verify(self, address: int, registers: Mapping[int, int]) -> list[Transfer]:
        """Reads that fail unless the registers hold these values."""

    def power(self, address: int, on: Sequence[bool]) -> list[Transfer]:
        """Power each channel up or down."""


class Adar1000Encoder:
    """Each slot names its beam, so beams may come in any order, and a lost slot harms no other.

    The chip's own sequencer would save the word, but only steps through its RAM in order.
    """

    channels = adar1000.CHANNELS
    phase_steps = adar1000.PHASE_STEPS
    gain_law = adar1000.GAIN_LAW
    table_size = adar1000.RAM_BEAMS
    word_bits = 24
    spare_clocks = 8  # A fetch needs six. The kernel driver sends a byte.
    load_level = 1
    settling_s = 50e-9

    def __init__(self, addresses: Sequence[int]) -> None:
        self._others = sorted(set(addresses) - {0})

    def start(self, address: int) -> list[Transfer]:
        reset = {adar1000.CONFIG: adar1000.SOFT_RESET}
        return self.write(address, reset | adar1000.LDO_TRIM | adar1000.RECEIVE_FROM_RAM)

    def check(self, address: int) -> list[Transfer]:
        return self.verify(address, adar1000.RECEIVE_FROM_RAM)

    def ram(
        self, positions: Sequence[int], phase: NDArray[np.int64], gain: NDArray[np.int64]
    ) -> dict[int, int]:
        ram: dict[int, int] = {}
        for beam, channel in np.ndindex(phase.shape):
            codes = int(phase[beam, channel]), int(gain[beam, channel])
            ram |= adar1000.beam_registers(positions[beam], channel, *codes)
        return ram

    def power(self, address: int, on: Sequence[bool]) -> list[Transfer]:
        enables = adar1000.receive_enables(channel for channel, wanted in enumerate(on) if wanted)
        return self.write(address, {adar1000.RX_ENABLES: enables})

    def recall(self, position: int) -> tuple[int, ...]:
        register = adar1000.RX_COMMON_BEAM | (adar1000.ALL_CHIPS if self._others else 0)
        return (adar1000.spi_word(0, register, adar1000.FETCH | position),)

    def write(self, address: int, registers: Mapping[int, int]) -> list[Transfer]:
        return [Transfer(adar1000.spi_word(address, *item)) for item in registers.items()]

    def verify(self, address: int, registers: Mapping[int, int]) -> list[Transfer]:
        """Only one chip may drive SDO, and all of them obey CONFIG when it is sent to address 0."""
        transfers = self.write(address, {adar1000.CONFIG: adar1000.SDO_ACTIVE})
        for other in self._others if address == 0 else ():
            transfers += self.write(other, {adar1000.CONFIG: 0})
        for register, value in registers.items():
            transfers.append(Transfer(adar1000.spi_word(address, register, read=True), value))
        return transfers + self.write(address, {adar1000.CONFIG: 0})


ENCODERS = {"adar1000": Adar1000Encoder}
