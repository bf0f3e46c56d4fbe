"""What can be made to go wrong."""

from enum import StrEnum


class UsrpFault(StrEnum):
    """docs/usrp.md says what each does, and how it is reported."""

    NO_USRP = "no-usrp"
    REFERENCE_UNLOCKED = "reference-unlocked"
    RADIO_UNLOCKED = "radio-unlocked"
    SLOW_HOST = "slow-host"
    SLOW_LINK = "slow-link"
    PACKET_LOSS = "packet-loss"
    NO_SAMPLES = "no-samples"
    BROKEN_CHAIN = "broken-chain"
    MISALIGNED = "misaligned"
    BAD_PACKET = "bad-packet"
    LATE_TRIGGER = "late-trigger"
    UNDERFLOW = "underflow"
    TRANSMIT_LOSS = "transmit-loss"
    HANG = "hang"
    CRASH = "crash"
    CLIPPING = "clipping"
    NO_REPLAY = "no-replay"
    SMALL_BUFFERS = "small-buffers"

    NO_BOX = "no-box"
    NO_TABLE = "no-table"
    BOX_DROP = "box-drop"
    BOX_REFUSAL = "box-refusal"
    BOX_HANG = "box-hang"
    SPI_UNWIRED = "spi-unwired"
    DEAD_ELEMENT = "dead-element"

    CONVERTER_SILENT = "converter-silent"
    CONVERTER_REFUSAL = "converter-refusal"
    HARMONIC = "harmonic"
    LO_OFF = "lo-off"
    LO_UNLOCKED = "lo-unlocked"
    WRONG_IF = "wrong-if"

    SWAPPED_CABLES = "swapped-cables"
    SOURCE_OFF = "source-off"
