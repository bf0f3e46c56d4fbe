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

# It pushes a word for each trigger that does not come one period after the one before it.
# The FIFO gives the wait until a trigger may come, and then the length of that window.
WATCH_SOURCE = """
    pull
    mov x, osr
    pull
idle:
    wait 0 pin 0
    wait 1 pin 0
off_time:
    push noblock
on_time:
    mov y, x
high:
    jmp y--, pulse
    jmp idle
pulse:
    jmp pin, high
low:
    jmp pin, off_time
    jmp y--, low
    mov y, osr
window:
    jmp pin, on_time
    jmp y--, window
    jmp idle
"""
# fmt: off
WATCH_OPCODES = (
    0x80A0, 0xA027, 0x80A0, 0x2020, 0x20A0, 0x8000, 0xA041, 0x0089,
    0x0003, 0x00C7, 0x00C5, 0x008A, 0xA047, 0x00C6, 0x008D, 0x0003,
)
# fmt: on

TRIGGER_CYCLES = 4
"""From the program's sight of a trigger to the earliest LOAD. Every slot is late by this much."""

SYNCHRONISER_CYCLES = 3
"""At most, from an edge at the pin to the program's sight of it."""


def slots_opcodes(load_level: int) -> tuple[int, ...]:
    """The slot program, with a LOAD pin that pulses to this level."""
    flip = 0 if load_level else 0b10000
    return tuple([code ^ flip if code & 0xE0E0 == 0xE000 else code for code in SLOTS_OPCODES])


def watch_words(earliest: int, latest: int) -> tuple[int, int]:
    """The FIFO's words that accept a trigger so many cycles after the one before it.

    The pin is read every other cycle, so the window grows by up to three cycles at each end.
    """
    wait = max(earliest - 5, 0) // 2
    return wait, max(latest - 4, 0) // 2 - wait


def busy_cycles(bits: int, clocks: int) -> int:
    """The least time from one LOAD to the next, or to a trigger that is to be seen."""
    return 26 + 6 * bits + (11 + 6 * clocks if clocks else 0)
