"""The receive side of an ADAR1000, register by register. Every emulated board uses this model.

It is written from the chip's register map and shares no table with the drivers, so that a mistake
in one shows against the other.
"""

import cmath
from collections import defaultdict

import numpy as np

from isac.drivers.interface.array import Complex

CONFIG = 0x00
RX_GAIN = 0x10  # plus the channel
RX_PHASE_I = 0x14  # plus twice the channel
RX_PHASE_Q = 0x15
LOAD = 0x28
RX_ENABLES = 0x2E
SWITCH_CONTROL = 0x31
MEMORY_CONTROL = 0x38
RX_COMMON_BEAM = 0x39
RX_CHANNEL_BEAM = 0x3D  # plus the channel
RX_STEP_START = 0x4F
RX_STEP_STOP = 0x50
RX_RAM = 0x1000  # plus 16 times the beam, plus 4 times the channel: gain, I, Q

SOFT_RESET = 0x81  # in CONFIG
SDO_ACTIVE = 0x18
ATTENUATOR_BYPASS = 0x80  # in RX_GAIN
LOAD_RX = 0x01  # in LOAD
RX_AMPLIFIERS = 0x07  # in RX_ENABLES: the LNA, the vector modulator and the gain stage
RX_FIRST_CHANNEL = 0x40  # shifted right by the channel
RX_ON = 0x20  # in SWITCH_CONTROL
TR_FROM_PIN = 0x04
TR_TRANSMIT = 0x02
BEAM_RAM_BYPASS = 0x40  # in MEMORY_CONTROL
RX_STEPPING = 0x04
RX_SEPARATE_BEAMS = 0x01
FETCH = 0x80  # in RX_COMMON_BEAM and RX_CHANNEL_BEAM

_I_REGISTERS = bytes.fromhex(
    "3f3f3f3f3f3e3e3d3d3c3c3b3a39383736353433 32302f2e2c2b2a2827252422"
    "210103040607080a0b0d0e0f1112131416171819 191a1b1c1c1d1e1e1e1f1f1f"
    "1f1f1f1f1f1e1e1d1d1c1c1b1a19181716151413 12100f0e0c0b0a0807050402"
    "012123242627282a2b2d2e2f3132333436373839 393a3b3c3c3d3e3e3e3f3f3f"
)
_Q_REGISTERS = bytes.fromhex(
    "202123242627282a2b2d2e2f3031333435363738 38393a3a3b3c3c3c3d3d3d3d"
    "3d3d3d3d3d3c3c3c3b3a3a393838373635343331 302f2e2d2b2a282726242321"
    "200103040607080a0b0d0e0f1011131415161718 18191a1a1b1c1c1c1d1d1d1d"
    "1d1d1d1d1d1c1c1c1b1a1a191818171615141311 100f0e0d0b0a080706040301"
)
PHASE_TABLE = tuple(zip(_I_REGISTERS, _Q_REGISTERS, strict=True))
"""The I and Q registers that turn the signal by 0, 2.8125, 5.625, ... degrees at constant gain."""

_TURNS = {pair: cmath.rect(1, 2 * cmath.pi * step / 128) for step, pair in enumerate(PHASE_TABLE)}
_GAIN_DB = {0: -19.1, 8: -15.1, 16: -13.0, 32: -9.9, 48: -8.1, 64: -6.3, 80: -5.1, 96: -3.6}
_GAIN_DB |= {112: -2.4, 120: -1.5, 127: -0.1}
_GAIN = np.interp(range(128), list(_GAIN_DB), [10 ** (db / 20) for db in _GAIN_DB.values()])
_ATTENUATOR = 10 ** (-16 / 20)
_MODULATOR_LEAK = 0.1  # a guess at what passes with I and Q at zero
_FETCH_CLOCKS = 6
_CHANNELS = range(4)

Setting = tuple[int, int, int]
"""One channel's gain, I and Q registers."""


class Adar1000:
    """One chip, with its TR pin low. ``address`` is what its two address pins say.

    A beam is written to holding registers or fetched from RAM, and acts only after a load.
    """

    def __init__(self, address: int = 0) -> None:
        self.address = address
        self._registers: defaultdict[int, int] = defaultdict(int)
        self.reset()

    def reset(self) -> None:
        """Beams come from RAM, which keeps its contents; receivers are off; attenuators are in."""
        ram = {register: value for register, value in self._registers.items() if register >= RX_RAM}
        self._registers = defaultdict(int, ram)
        self._working: list[Setting] = [(0, 0, 0)] * 4
        self._fetched: list[Setting] = [(0, 0, 0)] * 4
        self._wanted: dict[int, int] = {}
        self._clocks = 0
        self._step = 0

    def write(self, register: int, value: int) -> None:
        """One SPI write to this chip, with its 24 clocks."""
        self.clock(24)
        self._store(register, value & 0xFF)

    def read(self, register: int) -> int:
        """One SPI read. A beam register gives what is held, which may not be loaded yet."""
        self.clock(24)
        return self._registers[register]

    def update(self, register: int, mask: int, value: int) -> None:
        """Change only the masked bits, by a read and a write."""
        self.write(register, self.read(register) & ~mask | value & mask)

    def transfer(self, word: int, bits: int) -> int:
        """All that is shifted in while chip select is low; returns what the chip shifts out.

        A word is a read flag, two bits of chip address, 13 of register and 8 of data. One that is
        cut short, or meant for another chip, only supplies clocks.
        """
        self.clock(min(bits, 24))
        if bits < 24:
            return 0
        spare = bits - 24
        reading, address, value = word >> spare + 23, word >> spare + 8 & 0x7FFF, word >> spare
        chip, register = address >> 13, address & 0x1FFF
        to_all = address >> 11 == 1 or address == CONFIG
        answer = 0
        if reading and chip == self.address and self._registers[CONFIG] & SDO_ACTIVE:
            answer = self._registers[register] << spare
        elif not reading and (to_all or chip == self.address):
            self._store(register & 0x7FF if to_all else register, value & 0xFF)
        self.clock(spare)
        return answer

    def clock(self, cycles: int) -> None:
        """SPI clocks. The RAM has no clock of its own, and needs six of these for a fetch."""
        self._clocks += cycles
        if self._clocks >= _FETCH_CLOCKS:
            for channel, beam in self._wanted.items():
                first = RX_RAM + 16 * beam + 4 * channel
                self._fetched[channel] = self._setting(first, first + 1, first + 2)
            self._wanted = {}

    def load(self) -> None:
        """A pulse on the RX_LOAD pin."""
        control = self._registers[MEMORY_CONTROL]
        if control & BEAM_RAM_BYPASS:
            self._working = [
                self._setting(RX_GAIN + n, RX_PHASE_I + 2 * n, RX_PHASE_Q + 2 * n)
                for n in _CHANNELS
            ]
            return
        self._working = list(self._fetched)
        if control & RX_STEPPING and not self._wanted:
            last = self._step >= self._registers[RX_STEP_STOP]
            self._step_to(self._registers[RX_STEP_START] if last else self._step + 1)

    def factors(self) -> Complex:
        """What each channel multiplies its signal by, at most about 1, ``(4,)``."""
        enables, switch = self._registers[RX_ENABLES], self._registers[SWITCH_CONTROL]
        receiving = switch & TR_FROM_PIN or switch & (RX_ON | TR_TRANSMIT) == RX_ON
        if not receiving or enables & RX_AMPLIFIERS != RX_AMPLIFIERS:
            enables = 0
        return np.array(
            [
                _factor(*self._working[n]) if enables & RX_FIRST_CHANNEL >> n else 0j
                for n in _CHANNELS
            ]
        )

    def _store(self, register: int, value: int) -> None:
        if register == CONFIG and value & SOFT_RESET:
            self.reset()
        elif register == LOAD:
            if value & LOAD_RX:
                self.load()
        else:
            earlier, self._registers[register] = self._registers[register], value
            self._start_fetch(register, value, earlier)

    def _start_fetch(self, register: int, value: int, earlier: int) -> None:
        separate = self._registers[MEMORY_CONTROL] & RX_SEPARATE_BEAMS
        if register == MEMORY_CONTROL and value & ~earlier & RX_STEPPING:
            self._step_to(self._registers[RX_STEP_START])
        elif register == RX_COMMON_BEAM and value & FETCH and not separate:
            self._fetch(dict.fromkeys(_CHANNELS, value & ~FETCH))
        elif register - RX_CHANNEL_BEAM in _CHANNELS and value & FETCH and separate:
            self._fetch({register - RX_CHANNEL_BEAM: value & ~FETCH})

    def _step_to(self, beam: int) -> None:
        self._step = beam
        self._fetch(dict.fromkeys(_CHANNELS, beam))

    def _fetch(self, beams: dict[int, int]) -> None:
        self._wanted |= beams
        self._clocks = 0

    def _setting(self, gain: int, i: int, q: int) -> Setting:
        return self._registers[gain], self._registers[i] & 0x3F, self._registers[q] & 0x3F


def _factor(gain: int, i: int, q: int) -> complex:
    amplitude = _GAIN[gain & 0x7F] * (1 if gain & ATTENUATOR_BYPASS else _ATTENUATOR)
    turn = _TURNS.get((i, q)) or complex(_signed(i), _signed(q)) / 30 or _MODULATOR_LEAK
    return complex(amplitude * turn)


def _signed(register: int) -> int:
    """Five bits of magnitude under a bit that is set for positive."""
    return (register & 0x1F) * (1 if register & 0x20 else -1)
