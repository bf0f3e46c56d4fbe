"""Runs under MicroPython's Unix port: the firmware's main loop, on stand-ins for a Pico's modules.

Arguments: the folder above the firmware's, the chip, and MicroPython's version. The stand-ins have
the limits of that version of the rp2 port. What the slot program would be fed, for two
laps of the timeline, is printed on standard error.
"""

import sys

from dma import Bus

folder, chip, version = sys.argv[1:]
version = tuple(int(part) for part in version.split("."))
bus = Bus()


class Namespace:
    def __init__(self, **names):
        for name, value in names.items():
            setattr(self, name, value)


def nothing(*arguments, **keywords):
    return 0


class Pin:
    IN, OUT, PULL_DOWN = range(3)
    init = __call__ = nothing

    def __init__(self, *arguments):
        pass


class StateMachine:
    init = exec = get = rx_fifo = nothing

    def __init__(self, number):
        self.feeds_slots = number == 0

    def put(self, word):
        if self.feeds_slots:
            print(word, file=sys.stderr)

    def active(self, running):
        if self.feeds_slots and running:
            for _ in range(2 * bus.channels[0].count):
                print(bus.words(1)[0], file=sys.stderr)


rp2 = Namespace(
    PIO=Namespace(OUT_LOW=2, OUT_HIGH=3, JOIN_TX=1),
    StateMachine=StateMachine,
    asm_pio=lambda **settings: nothing,
)
if version >= (1, 22):
    rp2.DMA = bus.channel
sys.modules["rp2"] = rp2
sys.modules["machine"] = Namespace(freq=nothing, unique_id=lambda: b"\xe6\x61", Pin=Pin)
sys.path.insert(0, folder)

from firmware import rp2040  # noqa: E402

implementation = Namespace(version=version + ("",), _machine="Raspberry Pi Pico with " + chip)  # noqa: RUF005
rp2040.sys = Namespace(stdin=sys.stdin, stdout=sys.stdout, implementation=implementation)
rp2040.serve()
