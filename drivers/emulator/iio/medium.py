"""What lies between the emulated radios: converters, sources, the scene and its clock."""

import threading
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.idle_tone import IdleTone
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.world import Switch, World

_REQUEST_S = (1.5e-3, 2.5e-3)
"""The round trips in which the host asks for a buffer."""
_NEW_BEAM_S = (6e-3, 12e-3)
"""The same, after it has set a beam."""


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


class Medium:
    """The wireless medium: one scene, on a seeded clock that runs while buffers fill and travel.

    Attributes:
        faults: may be changed while the emulator runs.
        transmitters: each gives what it radiates now.
        idle_tone: stands in while no transmitter is heard.
    """

    def __init__(
        self, world: World, seed: int, faults: Collection[Fault] = (), idle_tone: bool = False
    ) -> None:
        self.world = world
        self.faults = set(faults)
        self.lock = threading.Condition()
        self.rng = np.random.default_rng([seed, 1])
        self.transmitters: list[Callable[[], Emission | None]] = []
        self.idle_tone = IdleTone() if idle_tone else None
        self._time_s = 0.0

    @property
    def time_s(self) -> float:
        return self._time_s

    def request_s(self, new_beam: bool = False) -> float:
        """How long the host takes, this time, to ask for a buffer."""
        return float(self.rng.uniform(*(_NEW_BEAM_S if new_beam else _REQUEST_S)))

    def wait(self, duration_s: float) -> None:
        """Let the scene move on unobserved."""
        self._time_s += duration_s

    def heard(self, carrier_hz: float, rate_hz: float) -> Emission | None:
        """The source in this band. The physical model carries one at a time."""
        if Fault.SOURCE_OFF in self.faults:
            return None
        for transmitter in self.transmitters:
            emission = transmitter()
            if emission and abs(emission.carrier_hz - carrier_hz) < rate_hz / 2:
                return emission
        return self.idle_tone.heard(carrier_hz, rate_hz) if self.idle_tone else None
