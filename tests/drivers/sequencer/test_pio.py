"""The firmware's pin code and PIO programs, run cycle by cycle in rp2040-pio-emulator."""

import subprocess
import sys
from collections import deque
from dataclasses import replace
from itertools import accumulate, pairwise
from pathlib import Path
from types import FunctionType, SimpleNamespace

import adafruit_pioasm
import pytest
from pioemu import State, emulate

from isac.drivers import Burst, Slot
from isac.drivers.emulator.sequencer.pins import EmulatedPins, SlotProgram
from isac.drivers.sequencer import firmware
from isac.drivers.sequencer.encoders import Adar1000Encoder
from isac.drivers.sequencer.firmware import pio, rp2040
from isac.drivers.sequencer.firmware.framing import RefusalError
from isac.drivers.sequencer.firmware.timeline import Timeline
from isac.drivers.sequencer.timing import Timing
from tests.drivers.sequencer import dma

FIRMWARE = Path(firmware.__file__).parent
DOCS = Path(__file__).parents[3] / "docs" / "sequencer.md"
PULSE_CYCLES = 20
PICO = SimpleNamespace(version=(1, 28, 0, ""), _machine="Raspberry Pi Pico with RP2040")


class Pin:
    IN, OUT, PULL_DOWN = range(3)

    def __init__(self, number, *modes):
        self.number = number

    def init(self, mode, value):
        pass


class StateMachine:
    """Holds what MicroPython would be given. The PIO emulator reads every input at GPIO 0."""

    def __init__(self, number):
        self.state, self.fifo = State(x_register=12345), []

    def put(self, word):
        self.fifo.append(word)

    def init(self, program, freq=None, **bases):
        self.opcodes = program
        self.bases = {name: pin.number for name, pin in bases.items()}

    def active(self, value):
        pass

    def exec(self, opcode):
        start = replace(self.state, program_counter=0, clock=0)
        steps = emulate([opcode], initial_state=start, stop_when=lambda _, state: state.clock)
        self.state = next(steps)[1]

    def rx_fifo(self):
        return len(self.state.receive_fifo)

    def get(self):
        return self.state.receive_fifo.popleft()

    def run(self, levels, resting=0):
        """The pins during each cycle, given the input during each."""

        def source(clock: int):
            return levels[clock]

        pins = []
        start = replace(self.state, program_counter=0, clock=0, transmit_fifo=deque(self.fifo))
        for _, state in emulate(
            self.opcodes,
            initial_state=replace(start, pin_directions=~1, pin_values=resting),
            stop_when=lambda _, state: state.clock >= len(levels),
            input_source=source,
            shift_osr_right=False,
            out_base=self.bases.get("out_base", 0),
            out_count=1,
            set_base=self.bases.get("set_base", 0),
            side_set_base=self.bases.get("sideset_base", 0),
            side_set_count=int("sideset_base" in self.bases),
        ):
            pins += [state.pin_values] * (state.clock - len(pins))
            self.state = state
        return pins[: len(levels)]


def asm_pio(**settings):
    def assemble(emit):
        opcodes = []

        def word(opcode):
            opcodes.append(opcode)
            return SimpleNamespace(side=lambda level: None)

        FunctionType(emit.__code__, {"word": word}, closure=emit.__closure__)()
        return opcodes

    return assemble


def play(timeline, triggers, cycles, window=(590, 610), load_level=1):
    """Arm the firmware's pins and trigger them. Returns the pins in each cycle, and the counts."""
    machines, bus = {}, dma.Bus()
    rp2 = SimpleNamespace(
        PIO=SimpleNamespace(OUT_LOW=2, OUT_HIGH=3, JOIN_TX=1),
        DMA=bus.channel,
        StateMachine=lambda number: machines.setdefault(number, StateMachine(number)),
        asm_pio=asm_pio,
    )
    board = rp2040.Rp2040(SimpleNamespace(freq=int, unique_id=bytes, Pin=Pin), rp2, PICO)
    board.set_load_level(load_level)
    board.arm(timeline.stream(), timeline.divider, window)
    trigger = [int(any(0 <= n - edge < PULSE_CYCLES for edge in triggers)) for n in range(cycles)]
    machines[0].fifo += bus.words(40)
    pins = machines[0].run(trigger, (0b1111 if load_level else 0b11111) << rp2040.FIRST_SELECT)
    inputs = {rp2040.TRIGGER: trigger, rp2040.LOAD: level(pins, rp2040.LOAD)}
    for counter in (machines[1], machines[2], machines[4]):
        assert counter.bases["jmp_pin"] == counter.bases["in_base"]
        counter.run(inputs[counter.bases["in_base"]])
    running = board.counts()
    board.stop()
    assert (board.counts(), bus.words(1)) == (running, [])
    return pins, running


def level(pins, number):
    return [value >> number & 1 for value in pins]


def rises(pins, number):
    return [n + 1 for n, pair in enumerate(pairwise(level(pins, number))) if pair == (0, 1)]


def spi_frames(pins, select=rp2040.FIRST_SELECT):
    """As a chip reads them: ``(word, bits)`` and the cycle at which chip select rose."""
    mosi, chosen, clocks = level(pins, rp2040.MOSI), level(pins, select), rises(pins, rp2040.SCLK)
    frames = []
    for start, end in pairwise([0, *rises(pins, select)]):
        edges = [n for n in clocks if start <= n < end and not chosen[n]]
        assert all(len(set(mosi[n - 3 : n + 3])) == 1 for n in edges), "set-up and hold, 24 ns"
        frames.append(((int("".join(str(mosi[n]) for n in edges), 2), len(edges)), end))
    return frames


def timeline_of(slots, bits=24, clocks=8):
    timeline = Timeline()
    timeline.clear(bits, clocks, 1)
    for slot in slots:
        timeline.append(*slot)
    return timeline


@pytest.mark.parametrize("path", sorted(FIRMWARE.glob("*.py")), ids=lambda path: path.name)
def test_the_firmware_compiles_for_micropython(path, tmp_path):
    compiled = tmp_path / "file.mpy"
    subprocess.run([sys.executable, "-m", "mpy_cross", "-o", compiled, path], check=True)
    assert compiled.read_bytes().startswith(b"M")


def test_the_opcodes_are_the_source_and_fit_their_pio_blocks():
    assert tuple(adafruit_pioasm.assemble(pio.SLOTS_SOURCE)) == pio.SLOTS_OPCODES
    assert tuple(adafruit_pioasm.assemble(pio.COUNTER_SOURCE)) == pio.COUNTER_OPCODES
    assert tuple(adafruit_pioasm.assemble(pio.WATCH_SOURCE)) == pio.WATCH_OPCODES
    assert len(pio.SLOTS_OPCODES) + len(pio.COUNTER_OPCODES) <= 32


@pytest.mark.parametrize(("bits", "clocks"), [(24, 8), (32, 0), (1, 1)])
def test_edges_land_on_the_scheduled_cycles(bits, clocks):
    words = [word >> 32 - bits for word in (0x80398000, 0x7FC6A5FF, 0xDEADBEEF, 0x12345678)]
    times = [(1, 0), (0, 2000), (1, 81), (2, 400)]
    timeline = timeline_of([(*t, word) for t, word in zip(times, words, strict=True)], bits, clocks)
    triggers = [300, 901, 1302, 1403]
    pins, counts = play(timeline, triggers, 1800)

    loads = rises(pins, rp2040.LOAD)
    assert loads == [300 + 4, 300 + 4 + 250, 901 + 4 + 11, 1403 + 4 + 50]
    assert counts == (4, 4, 3)

    spare = [((1 << clocks) - 1, clocks)] if clocks else []
    for line in range(4):
        frames = spi_frames(pins, rp2040.FIRST_SELECT + line)
        for word, (earlier, load) in zip(words, pairwise([0, *loads]), strict=True):
            assert [f for f, end in frames if earlier < end < load] == [(word, bits), *spare]
    assert min((b - a for a, b in pairwise(rises(pins, rp2040.SCLK)))) * pio.CYCLE_NS >= 40


@pytest.mark.parametrize("load_level", [0, 1])
def test_the_timeline_loops_with_a_load_pulse_of_either_polarity(load_level):
    timeline = timeline_of([(1, 0, 0x1501), (0, 832, 0x1C01), (1, 0, 0x1502)], bits=13, clocks=0)
    triggers = [150 + 300 * n for n in range(5)]
    pins, counts = play(timeline, triggers, 1600, (295, 305), load_level)
    assert counts == (8, 5, 1)
    active = [value ^ (1 - load_level) << rp2040.LOAD for value in pins]
    loads = [154, 258, 454, 754, 858, 1054, 1354, 1458]
    assert rises(active, rp2040.LOAD) == loads
    assert sum(level(active, rp2040.LOAD)) == 8 * len(loads)
    assert [word for (word, _), _ in spi_frames(pins)] == 3 * [0x1501, 0x1C01, 0x1502]
    program = SlotProgram(timeline.stream())
    assert [cycle for trigger in triggers for cycle, _ in program.run([trigger])] == loads


def test_the_shortest_slot_in_the_docs_is_the_one_that_runs():
    with pytest.raises(RefusalError):
        timeline_of([(1, 0, 0), (0, 228 * 8, 0)])
    timeline = timeline_of([(1, 0, 0), (0, 229 * 8, 0), (0, 458 * 8, 0)])
    assert [word & 0xFFFFFF for word in timeline.stream()[2::2]] == [0, 0, 0]
    pins, _ = play(timeline, [240], 800)
    (cycles,) = {late - early for early, late in pairwise(rises(pins, rp2040.LOAD))}
    assert f"{cycles} cycles, {cycles * pio.CYCLE_NS / 1000:.2f} µs" in DOCS.read_text("utf-8")


@pytest.mark.parametrize("second", [471, 472, 473, 474])
def test_the_emulated_board_loses_the_same_triggers_as_the_program(second):
    timeline, triggers = timeline_of([(1, 0, 5), (1, 16, 6), (1, 0, 7)]), [240, second, 800]
    pins, counts = play(timeline, triggers, 1000)
    modelled = list(SlotProgram(timeline.stream()).run(triggers))
    assert rises(pins, rp2040.LOAD) == [cycle for cycle, _ in modelled]
    assert counts[:2] == (3 if second >= 473 else 2, 3)
    sent = [frame for _, frames in modelled for frame in frames]
    assert [frame for frame, _ in spi_frames(pins)][: len(sent)] == sent


def test_without_a_trigger_nothing_is_loaded():
    assert play(timeline_of([(1, 0, 5)]), [], 400)[1] == (0, 0, 0)


@pytest.mark.parametrize("first", [90, 91, 99, 100])
@pytest.mark.parametrize(
    ("second", "off_time"), [(40, 2), (80, 2), (86, 2), (90, 1), (100, 1), (104, 2), (190, 2)]
)
def test_each_trigger_outside_its_window_is_counted(first, second, off_time):
    triggers, timeline = list(accumulate([20, first, second, 95])), timeline_of([(1, 0, 5)])
    _, counts = play(timeline, triggers, 440, window=(90, 100))
    emulated = EmulatedPins({})
    emulated.arm(timeline.stream(), 1, (90, 101))  # its crystal is fast
    list(emulated.run([cycle * pio.CYCLE_NS * 1e-9 for cycle in triggers]))
    assert counts[2] == emulated.counts()[2] == off_time


@pytest.mark.parametrize("crystal_ppm", [-1000, 1000])
def test_the_drivers_shortest_slots_switch_neither_early_nor_late(crystal_ppm):
    rate_hz = 30.72e6
    timing = Timing(Adar1000Encoder([0]), 1, rate_hz, drift_ppm=1000, delay_samples=0)
    slot = int(timing.shortest_slot_s * rate_hz) + 1
    burst = Burst(6 * slot, tuple(Slot(n * slot, n) for n in range(6)), 3 * slot)
    steps = timing.steps(burst, 3 * slot, range(6))
    cycles_in_sample = 125e6 * (1 + crystal_ppm * 1e-6) / rate_hz
    triggers = [300 + round(n * 3 * slot * cycles_in_sample) for n in (0, 1)]
    timeline = timeline_of([(step.triggers, step.time_ns, step.word) for step in steps])
    window = [round(time_ns / pio.CYCLE_NS) for time_ns in timing.window_ns(3 * slot)]
    pins, counts = play(timeline, triggers, 2100, window)
    assert counts == (6, 2, 1)
    for planned, load in zip(burst.slots, rises(pins, rp2040.LOAD), strict=True):
        late_s = ((load - 300) / cycles_in_sample - planned.start) / rate_hz
        assert 0 < late_s < timing.settling_s


def test_the_processor_clocks_words_out_and_answers_in():
    levels, shifted, answer = {}, [], iter(f"{0xA5C3F0:024b}")

    class LivePin(Pin):
        def __call__(self, value=None):
            if value is None:
                return int(next(answer))
            levels[self.number] = value
            if (self.number, value) == (rp2040.SCLK, 1):
                selects = [levels[rp2040.FIRST_SELECT + line] for line in range(4)]
                shifted.append((levels[rp2040.MOSI], selects))
            return None

    rp2 = SimpleNamespace(
        PIO=SimpleNamespace(OUT_LOW=2, OUT_HIGH=3, JOIN_TX=1),
        DMA=object,
        StateMachine=StateMachine,
        asm_pio=asm_pio,
    )
    board = rp2040.Rp2040(SimpleNamespace(freq=int, unique_id=bytes, Pin=LivePin), rp2, PICO)
    assert board.transfer(0b0010, 0x803801, 24) == 0xA5C3F0
    assert shifted == [(int(bit), [1, 0, 1, 1]) for bit in f"{0x803801:024b}"]
    assert levels[rp2040.FIRST_SELECT + 1] == 1
