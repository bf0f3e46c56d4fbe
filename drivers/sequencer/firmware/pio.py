"""The three PIO programs, as source and assembled, and the cycles that they take.

The board has no assembler for this syntax. The tests assemble the source, compare the result with
the opcodes here, and run those to check the counts.
"""

CYCLE_NS = 8  # of the 125 MHz system clock

# Side-set drives SCLK, `out` drives MOSI, and `set` drives the four chip selects and LOAD.
# The FIFO gives one word with the lengths of a slot's two SPI frames, then two words for each slot.
SLOTS_SOURCE = """
.side_set 1
    pull                side 0
    mov isr, osr        side 0
slot:
    mov osr, isr        side 0
    out x, 16           side 0      ; bits in the word, less one
    out y, 16           side 0      ; spare clocks after it
    pull                side 0      ; the word, which goes out during the slot before its own
frame:
    set pins, 0b00000   side 0
bit:
    out pins, 1         side 0 [2]
    jmp x--, bit        side 1 [2]
    nop                 side 0
    set pins, 0b01111   side 0 [3]
    jmp !y, timing      side 0
    mov x, y            side 0      ; the spare clocks are a second frame, of ones
    set y, 0            side 0
    mov osr, ~null      side 0
    jmp x--, frame      side 0
timing:
    pull                side 0
    out y, 8            side 0      ; triggers to wait for
    out x, 24           side 0      ; cycles to wait after them
trigger:
    jmp !y, delay       side 0
    wait 0 pin 0        side 0
    wait 1 pin 0        side 0
    jmp y--, trigger    side 0
delay:
    jmp x--, delay      side 0
    set pins, 0b11111   side 0 [7]  ; LOAD
    set pins, 0b01111   side 0
    jmp slot            side 0
"""
# fmt: off
SLOTS_OPCODES = (
    0x80A0, 0xA0C7, 0xA0E6, 0x6030, 0x6050, 0x80A0, 0xE000, 0x6201, 0x1247,
    0xA042, 0xE30F, 0x0070, 0xA022, 0xE040, 0xA0EB, 0x0046, 0x80A0, 0x6048,
    0x6038, 0x0077, 0x2020, 0x20A0, 0x0093, 0x0057, 0xE71F, 0xE00F, 0x0002,
)
# fmt: on

# X counts down from zero, once for each rising edge.
COUNTER_SOURCE = """
edge:
    wait 0 pin 0
    wait 1 pin 0
    jmp x--, edge
"""
COUNTER_OPCODES = (0x2020, 0x20A0, 0x0040)

# X counts down from zero for the first trigger, and for each later one while they come on time.
# The FIFO gives the wait until a trigger may come, and then the length of that window.
WATCH_SOURCE = """
    pull
    mov isr, osr
    pull
    wait 0 pin 0
    wait 1 pin 0
edge:
    jmp x--, next
next:
    mov y, isr
early:
    jmp y--, early
    mov y, osr
    jmp pin, done
window:
    jmp pin, edge
    jmp y--, window
done:
    jmp done
"""
# fmt: off
WATCH_OPCODES = (
    0x80A0, 0xA0C7, 0x80A0, 0x2020, 0x20A0, 0x0046, 0xA046,
    0x0087, 0xA047, 0x00CC, 0x00C5, 0x008A, 0x000C,
)
# fmt: on

TRIGGER_CYCLES = 4
"""From the program's sight of a trigger to the earliest LOAD. Every slot is late by this much."""

SYNCHRONISER_CYCLES = 3
"""At most, from an edge at the pin to the program's sight of it."""


def watch_words(earliest: int, latest: int) -> tuple[int, int]:
    """The FIFO's words that accept a trigger so many cycles after the one before it.

    The pin is read every other cycle, so the window grows by up to two cycles at each end.
    """
    return max(earliest - 8, 0), (latest - earliest + 3) // 2


def busy_cycles(bits: int, clocks: int) -> int:
    """The least time from one LOAD to the next, or to a trigger that is to be seen."""
    return 26 + 6 * bits + (11 + 6 * clocks if clocks else 0)
