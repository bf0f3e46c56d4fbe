"""Which chip, and which of its channels, each element is wired to."""

from collections.abc import Collection
from typing import Annotated

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from isac.drivers.interface.array import OFF, Codes, Wiring
from isac.drivers.support.userfile import Section


class Chip(Section):
    """One beamformer.

    Attributes:
        select: the board's chip select line that it is on.
        address: what its address pins say.
        chain: the chain that its output goes to.
        elements: the element on each of its channels, counted from 1; 0 for an unused channel.
    """

    select: int = Field(ge=0, le=3)
    address: int = Field(0, ge=0, le=3)
    chain: int = Field(ge=0, le=1)
    elements: tuple[Annotated[int, Field(ge=0, le=64)], ...]

    def codes(self, table: Codes) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Its share of a table: phase and gain, each ``(B, channels)``."""
        index = np.array(self.elements) - 1
        phase, gain = table.phase[:, self.chain, index], table.gain[:, self.chain, index]
        return np.where(index < 0, 0, phase), np.where(index < 0, OFF, gain)


def element_count(chips: Collection[Chip]) -> int:
    return max(max(chip.elements) for chip in chips)


def wiring(chips: Collection[Chip]) -> Wiring:
    """Raises ValueError unless the chips make up a full or a split array."""
    if len({(chip.select, chip.address) for chip in chips}) < len(chips):
        raise ValueError("chips: two have the same select and address; change one")
    reached = [
        sorted(n for chip in chips if chip.chain == chain for n in chip.elements if n)
        for chain in (0, 1)
    ]
    numbers = list(range(1, element_count(chips) + 1))
    half = len(numbers) // 2
    if half and reached == [numbers, numbers]:
        return "full"
    if half and len(numbers) == 2 * half and reached == [numbers[:half], numbers[half:]]:
        return "split"
    raise ValueError(
        f"chips: chain 0 has elements {reached[0]} and chain 1 has {reached[1]}; give each chain "
        "every element once, or chain 0 the first half and chain 1 the second"
    )
