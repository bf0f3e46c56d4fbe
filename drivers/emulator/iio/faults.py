"""What can be made to go wrong."""

from enum import StrEnum


class Fault(StrEnum):
    """docs/phaser.md says what each does, and how it is reported."""

    NO_LATCH = "no-latch"
    CHIP_IN_RESET = "chip-in-reset"
    CLIPPING = "clipping"
    STALE_BUFFERS = "stale-buffers"
    WRONG_IF = "wrong-if"
    LO_UNLOCKED = "lo-unlocked"
    SOURCE_OFF = "source-off"
    SWAPPED_CABLES = "swapped-cables"
    DEAD_ELEMENT = "dead-element"
    ONE_CHANNEL = "one-channel"
    NO_TRIGGER = "no-trigger"
    SAMPLE_LOSS = "sample-loss"
    DROP = "drop"
    DROP_ONCE = "drop-once"
    HANG = "hang"
