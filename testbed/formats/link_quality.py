"""The communication link's quality, as a result holds it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex


@dataclass(frozen=True)
class LinkQuality:
    """``evm_percent`` is rms, against what was sent. ``points`` are a few equalised symbols."""

    evm_percent: float
    bits: int
    bit_errors: int
    carrier_offset_hz: float
    points: Complex = field(repr=False, compare=False)

    @classmethod
    def pooled(cls, links: Sequence[Self]) -> Self:
        bits = [link.bits for link in links]
        return cls(
            float(np.sqrt(np.average([link.evm_percent**2 for link in links], weights=bits))),
            sum(bits),
            sum(link.bit_errors for link in links),
            float(np.average([link.carrier_offset_hz for link in links], weights=bits)),
            links[0].points,
        )
