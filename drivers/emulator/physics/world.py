"""The physical model under every emulated device: source, paths, array, noise and converter."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.clock import SourceClock
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.multipath import Multipath, SampleRun, Stretch
from isac.drivers.emulator.physics.numerics import Real, rotation, white_noise
from isac.drivers.emulator.physics.paths import ListedPaths, Propagation, RoomPaths
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.interface.array import Complex
from isac.drivers.support.errors import InputError

_NOISE_RUN = 1 << 14
_RMS_OF_FULL_SCALE = 1 / 8


@dataclass(frozen=True, eq=False)
class Switch:
    """At sample ``start`` the array moves to ``weights``, ``(2, N)``, of magnitude up to 1.

    These are the weights that the codes stand for. The world adds the scene's array errors.
    """

    start: int
    weights: Complex
    settling: int = 0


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
        self._chain_delay_s = np.array(list(dict.fromkeys([0.0, scene.array.chain_delay_s])))

        room = scene.furnished(seed)
        self._propagation: Propagation = (
            RoomPaths(room, self._antennas)
            if room
            else ListedPaths(scene, self._antennas, self._rng, carrier_hz)
        )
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
        mixing = self._antennas.mixing((s.weights for s in switches), heard_hz) * self._level
        edges = np.array([*(max(switch.start, 0) for switch in switches), length])
        chains = self._noise(mixing, edges)
        first = 0
        while emission and first < length:
            time_s = start_s + first / rate_hz
            run = self._run(emission, time_s, length - first, rate_hz)
            signal = run.heard(list(_stretches(switches, mixing, edges, first, len(run))))
            signal *= self._carrier(emission, time_s, len(run), rate_hz, carrier_hz)
            chains[:, first : first + len(run)] += signal
            first += len(run)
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

    def _run(self, emission: Emission, start_s: float, wanted: int, rate_hz: float) -> SampleRun:
        def envelope(time_s: Real) -> Complex:
            sent_s = self._clock.sent_s(emission, time_s)
            return emission.at(np.add.outer(-self._chain_delay_s, sent_s))

        moment_s = self._propagation.moment_s(start_s)
        multipath = self._multipath(moment_s, emission.carrier_hz, self.azimuth_deg, rate_hz)
        return multipath.run(envelope, start_s, wanted)

    def _multipath_at(
        self, moment_s: float, carrier_hz: float, azimuth_deg: float, rate_hz: float
    ) -> Multipath:
        return Multipath(self._propagation.paths(moment_s, carrier_hz, azimuth_deg), rate_hz)

    def _carrier(
        self, emission: Emission, start_s: float, length: int, rate_hz: float, carrier_hz: float
    ) -> Complex:
        """What all paths share, for each chain if their delays differ, ``(1 or 2, n)``."""
        time_s = start_s + np.arange(length) / rate_hz
        offset_hz = emission.carrier_hz - carrier_hz + self._clock.offset_hz(emission)
        drift_hz_s = self.scene.source.drift_hz_s
        turns = (offset_hz + drift_hz_s / 2 * time_s) * time_s
        turns += self._clock.wander_turns(emission, time_s, rate_hz)
        # An element's noise has unit power over the whole sample rate; the signal fills less.
        power = 10 ** (self.scene.snr_db / 10) * emission.bandwidth_hz / rate_hz
        # The chains' delay lies behind the mixer, so it also turns a carrier that is off centre.
        lag = rotation(-(offset_hz + drift_hz_s * start_s) * self._chain_delay_s)
        return np.outer(lag * np.float32(np.sqrt(power)), rotation(turns))

    def _noise(self, mixing: Complex, edges: NDArray[np.int64]) -> Complex:
        """``W^H n`` for white noise at the elements, drawn from each beam's 2 × 2 covariance."""
        roots = _cholesky(mixing @ mixing.conj().swapaxes(1, 2))
        noise = np.empty((2, edges[-1]), dtype=np.complex64)
        for first in range(0, edges[-1], _NOISE_RUN):
            run = noise[:, first : first + _NOISE_RUN]
            run[:] = white_noise(self._rng, run.shape)
        for root, (begin, end) in zip(roots, pairwise(edges), strict=True):
            noise[:, begin:end] = root @ noise[:, begin:end]
        return noise


def convert(chains: Complex, full_scale: int) -> NDArray[np.int16]:
    """Round and clip ``(2, n)`` samples, given as a share of full scale, to ``(n, 2, 2)``."""
    values = np.ascontiguousarray(chains.T, dtype=np.complex64).view(np.float32) * full_scale
    return np.rint(values).clip(-full_scale, full_scale - 1).astype(np.int16).reshape(-1, 2, 2)


def _cholesky(covariance: Complex) -> Complex:
    """Of ``(B, 2, 2)`` matrices. NumPy refuses those of a silent chain, or of equal beams."""
    root = np.zeros(covariance.shape, dtype=np.complex64)
    root[:, 0, 0] = own = np.sqrt(covariance[:, 0, 0].real)
    root[:, 1, 0] = shared = covariance[:, 1, 0] / np.where(own > 0, own, 1)
    root[:, 1, 1] = np.sqrt(np.maximum(covariance[:, 1, 1].real - abs(shared) ** 2, 0))
    return root


def _stretches(
    switches: Sequence[Switch], mixing: Complex, edges: NDArray[np.int64], first: int, length: int
) -> Iterator[Stretch]:
    """Each beam that holds during a run, and what is left of the one before while it settles."""
    bounds = np.minimum(np.maximum(edges - first, 0), length)
    for number in np.flatnonzero(bounds[1:] > bounds[:-1]).tolist():
        (begin, end), switch = bounds[number : number + 2].tolist(), switches[number]
        yield Stretch(mixing[number], slice(begin, end))
        left = _unsettled(switch.settling)[first + begin - switch.start :][: end - begin]
        if len(left):
            change = mixing[number - 1] - mixing[number]
            yield Stretch(change, slice(begin, begin + len(left)), left)


@cache
def _unsettled(settling: int) -> Real:
    """The share of the earlier beam that is left, in each sample after a switch that has any."""
    progress = np.arange(settling, dtype=np.float32) / max(settling, 1)
    return np.asarray(np.exp(-2 * progress) * (1 - progress))
