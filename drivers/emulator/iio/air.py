"""What lies between the emulated radios: converters, sources, the scene and its clock."""

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isac.drivers.emulator.emission import Emission
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.world import Switch, World

_GAP_S = (3e-3, 12e-3)
_HB100_BAND_HZ = (9.99e9, 10.71e9)
_ROUND_HZ = 5e6


@dataclass(frozen=True)
class Converter:
    """A mixer between a radio and its antenna. The default is a plain cable.

    Attributes:
        inverted: whether the LO lies above the carrier, which mirrors the spectrum.
        inputs: the receiver's input for chain 0 and for chain 1.
    """

    lo_hz: float = 0.0
    inverted: bool = False
    inputs: tuple[int, int] = (0, 1)

    def carrier_hz(self, if_hz: float) -> float:
        return self.lo_hz - if_hz if self.inverted else self.lo_hz + if_hz


class ArrayModel(Protocol):
    """An emulated array, as the receiver behind it needs it."""

    @property
    def converter(self) -> Converter: ...

    def switches(self, triggers: Sequence[float], length: int, rate_hz: float) -> Sequence[Switch]:
        """The beams during a buffer that starts now, the first at sample 0.

        ``triggers`` are the rising edges on the trigger pin, in samples from the buffer's start.
        """


class Air:
    """One scene on a seeded virtual clock, which runs only while the receiver captures.

    Attributes:
        faults: may be changed while the emulator runs.
        transmitters: each gives what it radiates now.
        idle_tone: whether a tone stands in while no transmitter is heard.
    """

    def __init__(
        self, world: World, seed: int, faults: Collection[Fault] = (), idle_tone: bool = False
    ) -> None:
        self.world = world
        self.faults = set(faults)
        self.lock = threading.Condition()
        self.rng = np.random.default_rng([seed, 1])
        self.transmitters: list[Callable[[], Emission | None]] = []
        self.idle_tone = idle_tone
        self._tone: Emission | None = None
        self._time_s = 0.0

    def silence_idle_tone(self) -> None:
        self.idle_tone = False

    def reserve(self, duration_s: float, after_gap: bool) -> float:
        """The start of the next buffer. The host cannot know how long a gap is."""
        start_s = self._time_s + (self.rng.uniform(*_GAP_S) if after_gap else 0)
        self._time_s = start_s + duration_s
        return start_s

    def heard(self, carrier_hz: float, rate_hz: float) -> Emission | None:
        """The source in this band. The physical model carries one at a time."""
        if Fault.SOURCE_OFF in self.faults:
            return None
        for transmitter in self.transmitters:
            emission = transmitter()
            if emission and abs(emission.carrier_hz - carrier_hz) < rate_hz / 2:
                return emission
        if not self.idle_tone:
            return None
        if self._tone is None and _HB100_BAND_HZ[0] <= carrier_hz <= _HB100_BAND_HZ[1]:
            self._tone = _tone_near(carrier_hz, rate_hz)
        return self._tone


def _tone_near(carrier_hz: float, rate_hz: float) -> Emission:
    """A tone with the scene's SNR in each sample, clear of the band's centre and edges.

    Scripts tune a little beside a round frequency, so that is where it goes if it can.
    """
    offset_hz = round(carrier_hz / _ROUND_HZ) * _ROUND_HZ - carrier_hz
    if not rate_hz / 64 < abs(offset_hz) < 0.4 * rate_hz:
        offset_hz = rate_hz / 32
    steady = np.ones(1, dtype=complex)
    share = Emission(steady, rate_hz, carrier_hz).bandwidth_hz / rate_hz
    return Emission(steady, rate_hz, carrier_hz + offset_hz, gain=share**-0.5)
