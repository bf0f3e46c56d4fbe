"""The pins of an RP2040 or RP2350, and the loop that serves its USB port.

A timeline runs from DMA and PIO alone, so nothing that the processor does can delay a slot.
Between timelines the processor drives the same pins, slowly, and can read from the chips.
"""

# ruff: noqa: TID251  (on the board, this package is not under isac)
import sys
from array import array
from binascii import hexlify

from .interpreter import Interpreter
from .pio import COUNTER_OPCODES, CYCLE_NS, WATCH_OPCODES, slots_opcodes, watch_words

TYPE_CHECKING = False  # MicroPython has no typing module.
if TYPE_CHECKING:
    from typing import Any

SCLK = 2
MOSI = 3
MISO = 4
FIRST_SELECT = 6  # and the three after it
LOAD = FIRST_SELECT + 4  # One PIO instruction sets all five.
TRIGGER = 12

_CLOCK_HZ = 1_000_000_000 // CYCLE_NS
_SLOTS_MACHINE = 0  # The first of PIO0: its number is also its DMA request.
_SLOTS_FIFO = 0x50200010  # Its TXF0 register: before 1.23 DMA takes no StateMachine as a target.
_WATCH_MACHINE = 4  # The first of PIO1, since PIO0's memory is full.
_ZERO_X = 0xE020  # set x, 0
_LATCH_X = 0xA0C9  # mov isr, ~x
_PUSH = 0x8000  # push noblock
_READ_ADDRESS_AND_START = 15  # a DMA channel's register AL3_READ_ADDR_TRIG


class Rp2040:
    """It is given MicroPython's ``machine``, ``rp2`` and ``sys.implementation``."""

    model = "rp2040"  # also on an RP2350, since calibrations are tied to it

    def __init__(self, machine: "Any", rp2: "Any", implementation: "Any") -> None:
        chip = implementation._machine.split()[-1]  # as in "Raspberry Pi Pico with RP2040"
        self.platform = chip + " " + ".".join([str(n) for n in implementation.version[:3]])
        machine.freq(_CLOCK_HZ)
        self.serial = hexlify(machine.unique_id()).decode()
        self._pin = pin = machine.Pin
        self._sclk, self._mosi, self._load = pin(SCLK), pin(MOSI), pin(LOAD)
        self._selects = [pin(FIRST_SELECT + line) for line in range(4)]
        self._miso = pin(MISO, pin.IN, pin.PULL_DOWN)
        self._trigger = pin(TRIGGER, pin.IN, pin.PULL_DOWN)
        self._load_level = 1
        self._take_pins()

        self._rp2 = rp2
        self._slots_program: Any = None  # It is put into the PIO's memory when it first runs.
        self._counter_program = _program(rp2, COUNTER_OPCODES)
        self._watch_program = _program(rp2, WATCH_OPCODES)
        self._slots = rp2.StateMachine(_SLOTS_MACHINE)
        self._counters = (rp2.StateMachine(1), rp2.StateMachine(2))
        self._watch = rp2.StateMachine(_WATCH_MACHINE)
        # With no DMA it must still start, so that the host can say which version is needed.
        self._dma: Any = (rp2.DMA(), rp2.DMA()) if hasattr(rp2, "DMA") else None
        self._first_slot = array("I", [0])
        self._running = False
        self._counts = (0, 0, 0)

    def transfer(self, selects: int, word: int, bits: int) -> int:
        for line, select in enumerate(self._selects):
            select(0 if selects >> line & 1 else 1)
        sclk, mosi, miso = self._sclk, self._mosi, self._miso
        answer = 0
        for bit in range(bits - 1, -1, -1):
            mosi(word >> bit & 1)
            sclk(1)
            answer = answer << 1 | miso()
            sclk(0)
        for select in self._selects:
            select(1)
        return answer

    def set_load_level(self, level: int) -> None:
        if level != self._load_level and self._slots_program is not None:
            self._rp2.PIO(0).remove_program(self._slots_program)
            self._slots_program = None
        self._load_level = level
        self._take_pins()

    def load(self) -> None:
        self._load(self._load_level)
        self._load(1 - self._load_level)

    def arm(self, stream: memoryview, divider: int, window: tuple[int, int]) -> None:
        self._running, self._counts = True, (0, 0, 0)
        if self._slots_program is None:
            self._slots_program = _slots_program(self._rp2, self._load_level)
        self._slots.init(
            self._slots_program,
            freq=_CLOCK_HZ // divider,
            sideset_base=self._sclk,
            out_base=self._mosi,
            set_base=self._selects[0],
            in_base=self._trigger,
        )
        # LOAD is counted at its pin, so the count is of pulses that were really made.
        self._listen(self._counters[0], self._counter_program, self._load)
        self._listen(self._counters[1], self._counter_program, self._trigger)
        self._listen(self._watch, self._watch_program, self._trigger)
        for word in watch_words(*window):
            self._watch.put(word)
        self._slots.put(stream[0])
        self._loop(stream[1:])
        self._slots.active(1)

    def counts(self) -> tuple[int, int, int]:
        if self._running:
            for counter in self._counters:  # as nearly at one instant as can be
                counter.exec(_LATCH_X)
            loads, triggers = [_latched(counter) for counter in self._counters]
            off_time = self._watch.rx_fifo()
            for _ in range(off_time):
                self._watch.get()
            self._counts = (loads, triggers, self._counts[2] + off_time)
        return self._counts

    def stop(self) -> None:
        if self._running:
            self._slots.active(0)
            for channel in self._dma:  # On an RP2350, a channel that is aborted may still chain.
                channel.ctrl = channel.pack_ctrl(enable=False)
            for channel in self._dma:
                channel.active(0)
            self.counts()
            for machine in (self._counters[0], self._counters[1], self._watch):
                machine.active(0)
            self._running = False
            self._take_pins()

    def _loop(self, slots: memoryview) -> None:
        """One DMA channel feeds the slots. When it ends, the other starts it again at the first."""
        feed, rewind = self._dma
        control = feed.pack_ctrl(
            inc_write=False, treq_sel=_SLOTS_MACHINE, high_pri=True, chain_to=rewind.channel
        )
        feed.config(read=slots, write=_SLOTS_FIFO, count=len(slots), ctrl=control)
        self._first_slot[0] = feed.read
        rewind.config(
            read=self._first_slot,
            write=feed.registers[_READ_ADDRESS_AND_START:],
            count=1,
            ctrl=rewind.pack_ctrl(inc_read=False, inc_write=False, high_pri=True),
            trigger=True,
        )

    def _listen(self, machine: "Any", program: "Any", pin: "Any") -> None:
        machine.init(program, in_base=pin, jmp_pin=pin)
        machine.exec(_ZERO_X)
        machine.active(1)

    def _take_pins(self) -> None:
        for select in self._selects:
            select.init(self._pin.OUT, value=1)
        for pin in (self._sclk, self._mosi):
            pin.init(self._pin.OUT, value=0)
        self._load.init(self._pin.OUT, value=1 - self._load_level)


def _slots_program(rp2: "Any", load_level: int) -> "Any":
    low, high = rp2.PIO.OUT_LOW, rp2.PIO.OUT_HIGH
    return _program(
        rp2,
        slots_opcodes(load_level),
        sideset_init=low,
        out_init=low,
        set_init=(high, high, high, high, low if load_level else high),
        fifo_join=rp2.PIO.JOIN_TX,
    )


def _program(rp2: "Any", opcodes: tuple[int, ...], **settings: "Any") -> "Any":
    """Assembled opcodes as a program. ``asm_pio`` supplies ``word`` while ``emit`` runs."""
    side_set = "sideset_init" in settings

    def emit() -> None:
        for opcode in opcodes:
            instruction = word(opcode)  # type: ignore[name-defined]  # noqa: F821
            if side_set:  # Unless every instruction names it, side-set is taken to be optional.
                instruction.side(opcode >> 12 & 1)

    return rp2.asm_pio(**settings)(emit)


def _latched(counter: "Any") -> int:
    counter.exec(_PUSH)
    return int(counter.get() + 1) & 0xFFFFFFFF


def serve() -> None:
    """Answer on the USB port for ever. Ctrl-C gives MicroPython's prompt, to update the files."""
    import machine  # type: ignore[import-not-found]
    import rp2  # type: ignore[import-not-found]

    interpreter = Interpreter(Rp2040(machine, rp2, sys.implementation))
    while True:
        answer = interpreter.feed(sys.stdin.buffer.read(1))
        if answer:
            sys.stdout.buffer.write(answer)
