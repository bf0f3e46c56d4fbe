"""One emission, as a receiver on one carrier and at one sample rate hears it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from isac.drivers.emulator.physics.beams import Beams
from isac.drivers.emulator.physics.clock import SourceClock
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.multipath import Expansion, Multipath
from isac.drivers.emulator.physics.numerics import Real, counting, fraction, rotation
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.interface.array import Complex


@dataclass(frozen=True, eq=False)
class Reception:
    """Times are the rising starts of ``F`` bursts that share their paths.

    Attributes:
        multipath: gives the paths around a time.
    """

    scene: Scene
    emission: Emission
    clock: SourceClock
    multipath: Callable[[float], Multipath]
    rate_hz: float
    carrier_hz: float

    def reach(self, time_s: Real) -> int:
        """How many samples from these times on are made in one run."""
        return self.multipath(float(time_s[0])).reach(time_s)

    def fill(self, chains: Complex, beams: Beams, start_s: Real, first: int = 0) -> None:
        """Make the samples ``(2, F, n)`` from number ``first`` on, run by run."""
        while first < chains.shape[-1]:
            time_s = start_s + first / self.rate_hz
            run = chains[..., first : first + self.reach(time_s)]
            beams.hear(run, first, partial(self._signal, time_s, run.shape[-1]))
            # The noise turns with the carrier too, which leaves it as it was.
            run *= self._carrier(time_s, run.shape[-1])
            first += run.shape[-1]

    def _signal(self, time_s: Real, length: int, mixing: Complex) -> Expansion:
        # An element's noise has unit power over the whole sample rate; the signal fills less.
        power = 10 ** (self.scene.snr_db / 10) * self.emission.bandwidth_hz / self.rate_hz
        mixing = mixing * math.sqrt(power)
        # The chains' delay lies behind the mixer, so it also turns a carrier that is off centre.
        if delay_s := self.scene.array.chain_delay_s:
            now_hz = self._offset_hz + self.scene.source.drift_hz_s * time_s
            mixing[:, :, 1] *= rotation(-now_hz * delay_s)[:, None, None]
        sent = partial(self.clock.sent, self.emission, self.rate_hz)
        return self.multipath(float(time_s[0])).expand(sent, time_s, length, mixing)

    def _carrier(self, time_s: Real, length: int) -> Complex:
        """What all paths share, ``(F, length)``."""
        offset_hz, drift_hz_s = self._offset_hz, self.scene.source.drift_hz_s
        start_s, since_s = time_s[:, None], counting(length) / self.rate_hz
        turns = self.clock.wander_turns(self.emission, self.rate_hz, time_s, length)
        turns += fraction(offset_hz * start_s)
        turns += fraction(offset_hz * since_s)
        if drift_hz_s:
            turns += fraction(drift_hz_s / 2 * (start_s + since_s) ** 2)
        return rotation(turns)

    @property
    def _offset_hz(self) -> float:
        return self.emission.carrier_hz - self.carrier_hz + self.clock.offset_hz(self.emission)
