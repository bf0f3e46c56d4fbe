"""The physical model under every emulated device: source, paths, array, noise and converter."""

import cmath
import math
from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.beams import Beams
from isac.drivers.emulator.physics.beams import Switch as Switch
from isac.drivers.emulator.physics.clock import SourceClock
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.multipath import LONGEST_RUN, Expansion, Multipath
from isac.drivers.emulator.physics.numerics import Real, counting, rotation
from isac.drivers.emulator.physics.paths import FadingPaths, ListedPaths, PlaneWaves
from isac.drivers.emulator.physics.room_paths import RoomPaths
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.snapshot import Propagation
from isac.drivers.interface.array import Complex
from isac.drivers.support.errors import InputError

_RMS_OF_FULL_SCALE = 1 / 8


class World:
    """One scene, seen through one array. It makes only the samples that are asked for.

    Args:
        carrier_hz: the bench's, at which the phases of the scene's paths hold. By default it is
            the first carrier that is heard.

    Attributes:
        emission: what the bench's transmitter radiates; None while it is off.
        azimuth_deg: the turntable's angle.
    """

    def __init__(
        self, scene: Scene, element_m: Sequence[float], seed: int, carrier_hz: float | None = None
    ) -> None:
        if misfit := scene.misfit(len(element_m)):
            raise InputError(f"scene: {misfit}")
        self.scene = scene
        self.emission: Emission | None = None
        self.azimuth_deg = 0.0
        self._rng = np.random.default_rng(seed)
        self._antennas = Antennas(scene.array, np.array(element_m))
        self._clock = SourceClock(scene.clock, self._rng)
        self._weights: Complex = np.zeros((2, len(element_m)), dtype=complex)
        self._tone: Emission | None = None

        self._propagation: Propagation
        waves = PlaneWaves(self._antennas, carrier_hz)
        if room := scene.furnished(seed):
            self._propagation = RoomPaths(room, self._antennas)
        elif scene.traced_paths:
            self._propagation = FadingPaths(scene.traced_paths, waves)
        else:
            self._propagation = ListedPaths(scene, waves, self._rng)
        self._multipath = lru_cache(maxsize=1)(self._multipath_at)

        # Set the level as an operator would: the strongest possible beam leaves headroom.
        elements, snr = len(element_m), 10 ** (scene.snr_db / 10)
        strongest = elements**2 * snr * self._propagation.power + elements
        self._level = _RMS_OF_FULL_SCALE / np.sqrt(strongest)

    def receive(
        self,
        start_s: float,
        length: int,
        rate_hz: float,
        carrier_hz: float,
        switches: Sequence[Switch],
    ) -> Complex:
        """Both chains at baseband, as a share of full scale at unit gain, ``(2, length)``.

        The switches are in order. Before the first, the array holds its latest weights.
        """
        switches = [Switch(0, self._weights), *(s for s in switches if s.start < length)]
        self._weights = switches[-1].weights
        emission = self._source(rate_hz, carrier_hz)
        heard_hz = emission.carrier_hz if emission else carrier_hz
        weights = np.array([switch.weights for switch in switches])
        mixing = (self._antennas.mixing(weights, heard_hz) * self._level).astype(np.complex64)
        beams, chains = Beams(switches, mixing, self._rng), np.empty((2, length), np.complex64)
        first = 0
        while first < length:
            if emission:
                first += self._hear(chains, first, beams, emission, start_s, rate_hz, carrier_hz)
            else:
                beams.hear(chains[:, first : first + LONGEST_RUN], first, None)
                first += LONGEST_RUN
        return chains

    def _source(self, rate_hz: float, carrier_hz: float) -> Emission | None:
        """What can be heard on this carrier."""
        emission = self.emission
        if self.scene.source.kind == "tone":
            frequency_hz = self.scene.source.frequency_hz or carrier_hz
            self._tone = self._tone or Emission(np.ones(1, dtype=complex), rate_hz, frequency_hz)
            emission = self._tone
        in_band = emission and abs(emission.carrier_hz - carrier_hz) < rate_hz / 2
        return emission if in_band and self._propagation.power else None

    def _hear(
        self,
        chains: Complex,
        first: int,
        beams: Beams,
        emission: Emission,
        start_s: float,
        rate_hz: float,
        carrier_hz: float,
    ) -> int:
        """Fill as many samples from number ``first`` on as are made in one go, and count them."""
        time_s, drift_hz_s = start_s + first / rate_hz, self.scene.source.drift_hz_s
        moment_s = self._propagation.moment_s(time_s)
        multipath = self._multipath(moment_s, emission.carrier_hz, self.azimuth_deg, rate_hz)
        run = chains[:, first : first + multipath.reach(time_s)]
        length: int = run.shape[1]
        offset_hz = emission.carrier_hz - carrier_hz + self._clock.offset_hz(emission)
        now_hz = offset_hz + drift_hz_s * time_s

        # An element's noise has unit power over the whole sample rate; the signal fills less.
        amplitude = math.sqrt(10 ** (self.scene.snr_db / 10) * emission.bandwidth_hz / rate_hz)
        # The chains' delay lies behind the mixer, so it also turns a carrier that is off centre.
        lag = cmath.rect(amplitude, -2 * math.pi * now_hz * self.scene.array.chain_delay_s)
        by_chain = np.array([[amplitude], [lag]], dtype=np.complex64)

        def signal(mixing: Complex) -> Expansion:
            sent = partial(self._clock.sent, emission, rate_hz)
            return multipath.expand(sent, time_s, length, mixing * by_chain)

        beams.hear(run, first, signal)

        # The noise turns with the carrier too, which leaves it as it was.
        mean_hz: Real | float = now_hz
        if drift_hz_s:
            mean_hz = now_hz + drift_hz_s / (2 * rate_hz) * counting(length)
        turns = counting(length) * (mean_hz / rate_hz) + (offset_hz + now_hz) / 2 * time_s
        turns += self._clock.wander_turns(emission, rate_hz, time_s, length)
        run *= rotation(turns)
        return length

    def _multipath_at(
        self, moment_s: float, carrier_hz: float, azimuth_deg: float, rate_hz: float
    ) -> Multipath:
        paths = self._propagation.paths(moment_s, carrier_hz, azimuth_deg)
        return Multipath(paths, rate_hz, self.scene.array.chain_delay_s)


def convert(chains: Complex, full_scale: int, gain: float = 1.0) -> NDArray[np.int16]:
    """Round and clip ``(2, n)`` samples, given as a share of full scale, to ``(n, 2, 2)``."""
    words = np.empty((chains.shape[1], 2), dtype=np.int32)
    for first in range(0, len(words), LONGEST_RUN):
        part = slice(first, first + LONGEST_RUN)
        values = np.multiply(chains[:, part], gain * full_scale, dtype=np.complex64, order="C")
        values = values.view(np.float32)
        np.rint(values, out=values).clip(-full_scale, full_scale - 1, out=values)
        words[part, 0], words[part, 1] = values.astype(np.int16).view(np.int32)
    return words.view(np.int16).reshape(-1, 2, 2)
