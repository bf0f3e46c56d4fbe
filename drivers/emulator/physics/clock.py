"""The transmitter's clock, as the receiver sees it."""

import math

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

    def sent(self, emission: Emission, rate_hz: float, start_s: Real, count: int) -> Complex:
        """What the receiver's samples hold of the emission, in a row from each of these times."""
        if not self._free(emission):
            return emission.at(start_s, 1 / rate_hz, count)
        pace = 1 + self._sample_ppm * 1e-6
        return emission.at(start_s * pace + self._head_start_s, pace / rate_hz, count)

    def wander_turns(self, emission: Emission, rate_hz: float, start_s: Real, count: int) -> Real:
        """The carrier's phase noise in those rows: a random walk that also runs between them."""
        shape = (len(start_s), count)
        if not self._free(emission):
            return np.zeros(shape, dtype=np.float32)
        diffusion, total = self._clock.linewidth_hz / math.pi, math.prod(shape)
        normal = tabulated_noise(self._rng, (total + 1) // 2).view(np.float32)[:total]
        steps = normal * math.sqrt(diffusion / rate_hz)
        for row, time_s in enumerate(start_s.tolist()):
            steps[row * count] *= math.sqrt(abs(time_s - self._wander_time_s) * rate_hz)
            self._wander_time_s = time_s + (count - 1) / rate_hz
        steps[0] = math.remainder(self._wander_turns + float(steps[0]), 1)
        turns = np.add.accumulate(steps)
        self._wander_turns = float(turns[-1])
        return turns.reshape(shape)

    def _free(self, emission: Emission) -> bool:
        return not (emission.locked or self._clock.synchronised)
