"""A UE on the air. It is silent but for its occasions, so only those are made."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np

from isac.drivers.emulator.physics.beams import Beams
from isac.drivers.emulator.physics.clock import SourceClock
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.multipath import Multipath
from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.reception import Reception
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.snapshot import Propagation
from isac.drivers.emulator.physics.ue_behaviour import Conduct, UeSignal
from isac.drivers.interface.array import Complex

# Echoes are made for at least so long after an occasion, which is longer than any room rings.
_ECHOES_S = 2e-6
# The samples in which the edges of an occasion ring.
_RINGING = 32


class Ue:
    """The occasions lie side by side in one short emission, with room for their echoes between."""

    def __init__(
        self,
        scene: Scene,
        signal: UeSignal,
        conduct: Conduct,
        propagation: Propagation,
        cell: SourceClock,
        rng: np.random.Generator,
    ) -> None:
        self._scene, self._signal, self._conduct = scene, signal, conduct
        self._propagation, self._multipath = propagation, lru_cache(1)(self._multipath_at)
        self._clock = _OccasionClock(cell, conduct.carrier_ppm, rng)
        paths = (*scene.path, *(path for ue in scene.ue for path in ue.path))
        echoes_s = max([_ECHOES_S, *(abs(path.delay_s) for path in paths)])
        self._tail = math.ceil(echoes_s * signal.rate_hz) + _RINGING
        self._pitch = max(len(samples) for _, samples in signal.occasions) + 3 * self._tail
        packed = np.zeros((len(signal.occasions), self._pitch), dtype=complex)
        for row, (_, samples) in zip(packed, signal.occasions, strict=True):
            row[: len(samples)] = samples
        self._emission = Emission(packed.ravel(), signal.rate_hz, signal.carrier_hz)

    def add(
        self,
        chains: Complex,
        beams: Beams,
        start_s: float,
        rate_hz: float,
        carrier_hz: float,
        azimuth_deg: float,
    ) -> None:
        """Add what one burst ``(2, 1, n)`` hears of this UE. ``beams`` must add no noise."""
        emission, length = self._emission, chains.shape[-1]
        if abs(emission.carrier_hz - carrier_hz) >= rate_hz / 2 or not self._propagation.power:
            return

        def multipath(time_s: float) -> Multipath:
            return self._multipath(self._propagation.moment_s(time_s), azimuth_deg, rate_hz)

        heard = Reception(self._scene, emission, self._clock, multipath, rate_hz, carrier_hz)
        own = np.empty_like(chains)
        for begin_s, end_s, gain in self._occasions(start_s, start_s + length / rate_hz):
            first = max(math.floor((begin_s - start_s) * rate_hz), 0)
            stop = min(math.ceil((end_s - start_s) * rate_hz), length)
            if first < stop:
                heard.fill(own[..., :stop], beams, np.array([start_s]), first)
                chains[..., first:stop] += own[..., first:stop] * np.complex64(gain)

    def _occasions(self, start_s: float, end_s: float) -> Iterator[tuple[float, float, complex]]:
        """When each is heard, and its gain. The clock is set to it while it is the latest."""
        signal, clock = self._signal, self._clock
        count, tail_s = len(signal.occasions), self._tail / signal.rate_hz
        earliest = clock.own_s(start_s) * signal.rate_hz - self._pitch
        latest = clock.own_s(end_s) * signal.rate_hz + self._pitch
        for cycle in range(math.floor(earliest / signal.cycle), math.ceil(latest / signal.cycle)):
            for row, (first, samples) in enumerate(signal.occasions):
                if not earliest < (due := cycle * signal.cycle + first) < latest:
                    continue
                late_s, gain = self._conduct.occasion(cycle * count + row, due / signal.rate_hz)
                sent_s = due / signal.rate_hz + late_s
                clock.skipped_s = sent_s - row * self._pitch / signal.rate_hz
                begin_s = clock.receivers_s(sent_s)
                if gain:
                    yield begin_s - tail_s, begin_s + len(samples) / signal.rate_hz + tail_s, gain

    def _multipath_at(self, moment_s: float, azimuth_deg: float, rate_hz: float) -> Multipath:
        paths = self._propagation.paths(moment_s, self._signal.carrier_hz, azimuth_deg)
        return Multipath(paths, rate_hz, self._scene.array.chain_delay_s)


class _OccasionClock(SourceClock):
    """The cell's clock, with a carrier of its own that wanders by itself.

    Attributes:
        skipped_s: the silence that the emission lacks before the occasion now being made.
    """

    def __init__(self, cell: SourceClock, own_ppm: float, rng: np.random.Generator) -> None:
        vars(self).update(vars(cell), _rng=rng)
        self._own_ppm, self.skipped_s = own_ppm, 0.0
        free = not self._clock.synchronised
        self._pace, self._ahead_s = 1 + free * self._sample_ppm * 1e-6, free * self._head_start_s

    def own_s(self, receivers_s: float) -> float:
        return receivers_s * self._pace + self._ahead_s

    def receivers_s(self, own_s: float) -> float:
        return (own_s - self._ahead_s) / self._pace

    def offset_hz(self, emission: Emission) -> float:
        return super().offset_hz(emission) + emission.carrier_hz * self._own_ppm * 1e-6

    def sent(self, emission: Emission, rate_hz: float, start_s: Real, count: int) -> Complex:
        own_s = start_s * self._pace + (self._ahead_s - self.skipped_s)
        return emission.at(own_s, self._pace / rate_hz, count)
