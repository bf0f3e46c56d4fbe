"""How long the board takes to be told things. The firmware sets this pace, not USB."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from isac.drivers.interface.array import ArraySpec
from isac.drivers.sequencer.encoders import Encoder
from isac.drivers.sequencer.layout import Chip
from isac.drivers.sequencer.timing import WORD_S, Timing


@dataclass(frozen=True)
class ReadBack:
    """Which reads are made. Reading doubles the time that a beam takes to store."""

    registers: bool
    ram: bool


def with_upload_costs(
    spec: ArraySpec, timing: Timing, encoder: Encoder, chips: Collection[Chip], read_back: ReadBack
) -> ArraySpec:
    """The description, with the times from which a cycle's length is predicted."""
    beam = np.zeros((1, encoder.channels), dtype=np.int64)
    ram = encoder.ram([0], beam, beam)
    beam_words = len(chips) * len(ram) * (2 if read_back.ram else 1)
    check_words = sum(len(encoder.check(chip.address)) for chip in chips if read_back.registers)
    return replace(
        spec,
        upload_beam_s=beam_words * WORD_S,
        upload_slot_s=timing.upload_slot_s,
        burst_overhead_s=check_words * WORD_S + timing.burst_overhead_s,
    )
