"""The transmitter's clock, as the receiver sees it."""

import math
from collections.abc import Sequence

import numpy as np

from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.numerics import Real, tabulated_noise
from isac.drivers.emulator.physics.scene import Clock
from isac.drivers.interface.array import Complex

_RANDOM_PPM = 20.0


class SourceClock:
    """A crystal that is off by some parts in a million, with a carrier whose phase wanders."""

    def __init__(self, clock: Clock, rng: np.random.Generator) -> None:
        self._clock, self._rng = clock, rng
        drawn_ppm = rng.uniform(-_RANDOM_PPM, _RANDOM_PPM)
        self._carrier_ppm = drawn_ppm if clock.carrier_ppm is None else clock.carrier_ppm
        self._sample_ppm = self._carrier_ppm if clock.sample_ppm is None else clock.sample_ppm
        self._head_start_s = rng.uniform(0, 1)
        self._wander_turns, self._wander_time_s = rng.uniform(0, 1), 0.0

    def offset_hz(self, emission: Emission) -> float:
        """How far the carrier lies from where the transmitter believes it is."""
        return emission.carrier_hz * self._carrier_ppm * 1e-6 if self._free(emission) else 0.0

    def sent(
        self, emission: Emission, rate_hz: float, start_s: Sequence[float], count: int
    ) -> Complex:
        """What the receiver's samples hold of the emission, in a row from each of these times."""
        if not self._free(emission):
            return emission.at(start_s, 1 / rate_hz, count)
        pace = 1 + self._sample_ppm * 1e-6
        return emission.at([s * pace + self._head_start_s for s in start_s], pace / rate_hz, count)

    def wander_turns(
        self, emission: Emission, rate_hz: float, start_s: float, count: int
    ) -> Real | float:
        """The carrier's phase noise: a random walk that also runs between bursts."""
        if not self._free(emission):
            return 0.0
        diffusion = self._clock.linewidth_hz / math.pi
        normal = tabulated_noise(self._rng, (count + 1) // 2).view(np.float32)[:count]
        steps = normal * math.sqrt(diffusion / rate_hz)
        gap_s = abs(start_s - self._wander_time_s)
        steps[0] = self._wander_turns + normal[0] * math.sqrt(diffusion * gap_s)
        turns = np.add.accumulate(steps)
        self._wander_turns = math.remainder(turns[-1], 1)
        self._wander_time_s = start_s + (count - 1) / rate_hz
        return turns

    def _free(self, emission: Emission) -> bool:
        return not (emission.locked or self._clock.synchronised)
