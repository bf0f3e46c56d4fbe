"""The ADAR1000 four-channel beamformer, as a host needs to know it."""

from collections.abc import Iterable

import numpy as np

from isac.drivers.interface.array import OFF

CHANNELS = 4
PHASE_STEPS = 128
PHASE_STEP_DEG = 360 / PHASE_STEPS
RAM_BEAMS = 121

# The mean of one measured board's elements, with the attenuator bypassed.
_MEASURED_CODES = (0, 8, 16, 32, 48, 64, 80, 96, 112, 120, 127)
_MEASURED_DB = (-19.1, -15.1, -13.0, -9.9, -8.1, -6.3, -5.1, -3.6, -2.4, -1.5, -0.1)

GAIN_LAW: tuple[float, ...] = tuple(
    np.interp(np.arange(128), _MEASURED_CODES, 10 ** (np.array(_MEASURED_DB) / 20)).tolist()
)
"""The amplitude of each gain code. Code 0 is weak, but it is not off."""

CONFIG = 0x000
SOFT_RESET = 0x81
SDO_ACTIVE = 0x18
RX_ENABLES = 0x02E
RX_COMMON_BEAM = 0x039
FETCH = 0x80
ALL_CHIPS = 0x800

LDO_TRIM = {0x401: 0x02, 0x400: 0x55}
"""What Analog Devices' kernel driver writes after a reset, in this order."""

RECEIVE_FROM_RAM = {
    0x031: 0x20,  # receive, whatever the TR pin says
    0x034: 0x08,  # the nominal bias of the LNA
    0x035: 0x55,  # and of the vector modulator and the gain stage
    0x038: 0x20,  # bias from these registers; beams from RAM, one position for all channels
}

_RX_RAM = 0x1000
_ATTENUATOR_BYPASS = 0x80
_POSITIVE = 0x20

# The vector modulator's I and Q for the first half turn, as in the kernel driver. The second half
# is their negative. They lie up to 3° off a sampled circle, so they cannot be computed.
# fmt: off
_I = (
    31, 31, 31, 31, 31, 30, 30, 29, 29, 28, 28, 27, 26, 25, 24, 23,
    22, 21, 20, 19, 18, 16, 15, 14, 12, 11, 10, 8, 7, 5, 4, 2,
    1, -1, -3, -4, -6, -7, -8, -10, -11, -13, -14, -15, -17, -18, -19, -20,
    -22, -23, -24, -25, -25, -26, -27, -28, -28, -29, -30, -30, -30, -31, -31, -31,
)
_Q = (
    0, 1, 3, 4, 6, 7, 8, 10, 11, 13, 14, 15, 16, 17, 19, 20,
    21, 22, 23, 24, 24, 25, 26, 26, 27, 28, 28, 28, 29, 29, 29, 29,
    29, 29, 29, 29, 29, 28, 28, 28, 27, 26, 26, 25, 24, 24, 23, 22,
    21, 20, 19, 17, 16, 15, 14, 13, 11, 10, 8, 7, 6, 4, 3, 1,
)
# fmt: on


def spi_word(address: int, register: int, value: int = 0, read: bool = False) -> int:
    """24 bits, for the chip whose address pins say ``address``."""
    return read << 23 | address << 21 | register << 8 | value


def beam_registers(position: int, channel: int, phase: int, gain: int) -> dict[int, int]:
    """The RAM that holds one channel of one beam.

    RAM cannot power a channel down. For ``OFF`` it gets the next best: the least gain, the
    attenuator, and a vector modulator at zero.
    """
    values = [0, _POSITIVE, _POSITIVE]
    if gain != OFF:
        half_turns, step = divmod(phase, len(_I))
        i, q = (-part[step] if half_turns else part[step] for part in (_I, _Q))
        values = [_ATTENUATOR_BYPASS | gain, *(abs(x) | _POSITIVE * (x >= 0) for x in (i, q))]
    return dict(enumerate(values, start=_RX_RAM + 16 * position + 4 * channel))


def receive_enables(channels: Iterable[int]) -> int:
    """The value of RX_ENABLES that powers the amplifiers of just these channels."""
    return 0x07 | sum(0x40 >> channel for channel in channels)
