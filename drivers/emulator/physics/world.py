"""The physical model under every emulated device: source, paths, array, noise and converter."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from functools import lru_cache, partial
from itertools import groupby
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.beams import Beams, Timing
from isac.drivers.emulator.physics.beams import Switch as Switch
from isac.drivers.emulator.physics.clock import SourceClock
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.multipath import LONGEST_RUN, Multipath
from isac.drivers.emulator.physics.numerics import Real, keep_freed_memory, one_thread
from isac.drivers.emulator.physics.propagation import propagation_of
from isac.drivers.emulator.physics.reception import Reception
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.ue import Ue
from isac.drivers.emulator.physics.ue_behaviour import Conduct, UeSignal
from isac.drivers.interface.array import Complex
from isac.drivers.support.errors import InputError

_RMS_OF_FULL_SCALE = 1 / 8
# Short bursts are made together, up to so many samples.
_TOGETHER = 40_000


class _Burst(NamedTuple):
    start_s: float
    length: int
    timing: Timing
    weights: list[Complex]


class World:
    """One scene, seen through one array. It makes only the samples that are asked for.

    Args:
        carrier_hz: the bench's, at which the phases of the scene's paths hold. By default it is
            the first carrier that is heard.

    Attributes:
        emission: what the bench's transmitter radiates; None while it is off. It is not heard
            in a scene with UEs.
        azimuth_deg: the turntable's angle.
    """

    def __init__(
        self, scene: Scene, element_m: Sequence[float], seed: int, carrier_hz: float | None = None
    ) -> None:
        if misfit := scene.misfit(len(element_m)):
            raise InputError(f"scene: {misfit}")
        keep_freed_memory()
        self.scene = scene
        self.emission: Emission | None = None
        self.azimuth_deg = 0.0
        self._rng = np.random.default_rng(seed)
        self._antennas = Antennas(scene.array, np.array(element_m))
        self._clock = SourceClock(scene.clock, self._rng)
        self._weights: Complex = np.zeros((2, len(element_m)), dtype=complex)
        self._tone: Emission | None = None

        paths_from = partial(
            propagation_of,
            scene,
            antennas=self._antennas,
            carrier_hz=carrier_hz,
            seed=seed,
            rng=self._rng,
        )
        self._propagation = paths_from(None)
        self._multipath = lru_cache(maxsize=1)(self._multipath_at)

        self._seed, self._ues = seed, list[Ue]()
        self._ue_paths = [self._propagation, *map(paths_from, scene.ue[1:])][: len(scene.ue)]
        if scene.ue_signals:
            self.start_ues(scene.ue_signals)
        both = zip(scene.ue, self._ue_paths, strict=True)
        power = sum(paths.power * 10 ** (ue.power_db / 10) for ue, paths in both)

        # Set the level as an operator would: the strongest possible beam leaves headroom.
        elements, snr = len(element_m), 10 ** (scene.snr_db / 10)
        strongest = elements**2 * snr * (power or self._propagation.power) + elements
        self._level = _RMS_OF_FULL_SCALE / np.sqrt(strongest)

    def start_ues(self, signals: Sequence[UeSignal]) -> None:
        """Give each UE of the scene what it sends. They are silent until then."""
        scene, self._ues = self.scene, []
        for number, (ue, signal) in enumerate(zip(scene.ue, signals, strict=True)):
            conduct = Conduct(ue, signal.advance_s, [self._seed, 3, number])
            paths = self._ue_paths[number]
            self._ues.append(Ue(scene, signal, conduct, paths, self._clock, self._rng))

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
        (chains,) = self.receive_train(start_s, [(0, length)], rate_hz, carrier_hz, switches)
        return chains[:, 0]

    def receive_train(
        self,
        start_s: float,
        bursts: Sequence[tuple[int, int]],
        rate_hz: float,
        carrier_hz: float,
        switches: Sequence[Switch],
    ) -> Iterator[Complex]:
        """As ``receive``, but faster, for bursts of these first samples and lengths.

        The switches count from the same sample 0. Bursts that are alike come several at a time,
        shaped ``(2, bursts, length)``.
        """
        heard = self._reception(rate_hz, carrier_hz)
        heard_hz = heard.emission.carrier_hz if heard else carrier_hz
        cut = self._cut(start_s, bursts, rate_hz, switches)
        for (length, timing, _), alike in groupby(cut, self._kind):
            times_s, _, _, weights = zip(*alike, strict=True)
            starts_s, together = np.array(times_s), max(_TOGETHER // max(length, 1), 1)
            mixing = self._antennas.mixing(np.array(weights), heard_hz) * self._level
            # A burst that takes several runs comes alone, since the clock must see them in order.
            if heard and together > 1 and length > heard.reach(starts_s):
                together = 1
            for part in (slice(n, n + together) for n in range(0, len(starts_s), together)):
                chains = np.empty((2, len(starts_s[part]), length), np.complex64)
                beams = mixing[part].astype(np.complex64)
                with one_thread():
                    _fill(chains, heard, Beams(timing, beams, self._rng), starts_s[part])
                    for row, time_s in enumerate(starts_s[part].tolist() if self._ues else ()):
                        quiet = Beams(timing, beams[row : row + 1], None)
                        burst = chains[:, row : row + 1]
                        for ue in self._ues:
                            ue.add(burst, quiet, time_s, rate_hz, carrier_hz, self.azimuth_deg)
                yield chains

    def _kind(self, burst: _Burst) -> tuple[int, Timing, float]:
        return burst.length, burst.timing, self._propagation.moment_s(burst.start_s)

    def _cut(
        self,
        start_s: float,
        bursts: Sequence[tuple[int, int]],
        rate_hz: float,
        switches: Sequence[Switch],
    ) -> Iterator[_Burst]:
        """Each burst with the beam that the array holds, and then the switches up to its end."""
        starts, taken = [switch.start for switch in switches], 0
        for first, length in bursts:
            own = switches[taken : bisect_left(starts, first + length)]
            timing = ((0, 0), *((switch.start - first, switch.settling) for switch in own))
            weights = [self._weights, *(switch.weights for switch in own)]
            taken, self._weights = taken + len(own), weights[-1]
            yield _Burst(start_s + first / rate_hz, length, timing, weights)

    def _reception(self, rate_hz: float, carrier_hz: float) -> Reception | None:
        """What can be heard on this carrier."""
        emission = self.emission
        if self.scene.source.kind == "tone":
            frequency_hz = self.scene.source.frequency_hz or carrier_hz
            self._tone = self._tone or Emission(np.ones(1, dtype=complex), rate_hz, frequency_hz)
            emission = self._tone
        if self.scene.ue or not emission or not self._propagation.power:
            return None
        if abs(emission.carrier_hz - carrier_hz) >= rate_hz / 2:
            return None

        def multipath(time_s: float) -> Multipath:
            moment_s = self._propagation.moment_s(time_s)
            return self._multipath(moment_s, emission.carrier_hz, self.azimuth_deg, rate_hz)

        return Reception(self.scene, emission, self._clock, multipath, rate_hz, carrier_hz)

    def _multipath_at(
        self, moment_s: float, carrier_hz: float, azimuth_deg: float, rate_hz: float
    ) -> Multipath:
        paths = self._propagation.paths(moment_s, carrier_hz, azimuth_deg)
        return Multipath(paths, rate_hz, self.scene.array.chain_delay_s)


def _fill(chains: Complex, heard: Reception | None, beams: Beams, starts_s: Real) -> None:
    """With the source's signal and the noise, or with the noise alone."""
    if heard:
        heard.fill(chains, beams, starts_s)
        return
    for first in range(0, chains.shape[-1], LONGEST_RUN):
        beams.hear(chains[..., first : first + LONGEST_RUN], first, None)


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
