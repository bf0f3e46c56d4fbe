"""How long the board takes to be told things. The firmware sets this pace, not USB."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from isac.drivers.interface.array import ArraySpec
from isac.drivers.sequencer.encoders import Encoder
from isac.drivers.sequencer.layout import Chip

# Seen with MicroPython 1.28 on an emulated RP2040. A real board takes at least so long.
_SLOT_S = 2.1e-3
_WORD_S = 1.5e-3
_BURST_COMMANDS = 2  # ARM or STEP, and STOP. Each is about as long as a word.


@dataclass(frozen=True)
class ReadBack:
    """Which reads are made. Reading doubles the time that a beam takes to store."""

    registers: bool
    ram: bool


def with_upload_costs(
    spec: ArraySpec, encoder: Encoder, chips: Collection[Chip], read_back: ReadBack
) -> ArraySpec:
    """The description, with the times from which a cycle's length is predicted."""
    beam = np.zeros((1, encoder.channels), dtype=np.int64)
    ram = encoder.ram([0], beam, beam)
    beam_words = len(chips) * len(ram) * (2 if read_back.ram else 1)
    check_words = sum(len(encoder.check(chip.address)) for chip in chips if read_back.registers)
    return replace(
        spec,
        upload_beam_s=beam_words * _WORD_S,
        upload_slot_s=_SLOT_S,
        burst_overhead_s=(check_words + _BURST_COMMANDS) * _WORD_S,
    )
