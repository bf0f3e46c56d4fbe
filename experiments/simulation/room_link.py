"""The demodulated symbols that a room gives, cycle by cycle, and the truth behind them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import lru_cache
from itertools import groupby

import numpy as np
from numpy.typing import ArrayLike

from experiments.simulation.channel import (
    add_noise,
    clock_phase,
    frame_times,
    frames_of,
    payload,
    timing_offsets,
)
from experiments.simulation.loop import Prior, Scan, design_weights
from experiments.simulation.scene import Scene
from experiments.simulation.system import BENCHMARK, System
from isac.drivers.emulator.physics.antennas import pattern
from isac.drivers.emulator.physics.numerics import rotation, white_noise
from isac.drivers.emulator.physics.room import Arrivals, Room, Trunks
from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.estimator import Estimate, Frames
from isac.testbed.scheduler.beams import BeamKind, codebook, dft_beams

# So many frames' wavefronts fit the processor's cache.
_BLOCK_FRAMES = 16
# People are placed for so many frames at once.
_PLACED_FRAMES = 128


class RoomLink:
    """One room, seen through one array. A frame is short enough for the room to stand still in it.

    Args:
        snr_db: the unshadowed LoS's, at one element on one subcarrier.
        element_error_deg: the rms of the phase error that is drawn for each element.
        pattern_exponent: an element's amplitude is the cosine to this power, and none from behind.
    """

    def __init__(
        self,
        room: Room,
        rng: np.random.Generator,
        system: System = BENCHMARK,
        snr_db: float = 20.0,
        element_error_deg: float = 1.0,
        pattern_exponent: float = 0.0,
    ) -> None:
        self.room, self.system, self.snr_db, self._rng = room, system, snr_db, rng
        self._errors = np.exp(1j * np.radians(rng.normal(0, element_error_deg, system.elements)))
        self._exponent, self._static = pattern_exponent, lru_cache(maxsize=1)(self._exact)
        self._prior = Prior.from_truth(Scene.of(room.los.aoa_deg), snr_db, rng)

    @property
    def cycle_s(self) -> float:
        return (self.system.s_frames + self.system.c_frames) * self.system.frame_s

    def cycles(self, duration_s: float) -> Iterator[Frames]:
        """The open-loop cycles that fit in this time, back to back from time zero."""
        for index in range(int(duration_s / self.cycle_s)):
            yield self.cycle(index * self.cycle_s)

    def s_stages(self, duration_s: float) -> Iterator[Frames]:
        """Those cycles' S-frames alone, which are all that the tracker takes from them."""
        for index in range(int(duration_s / self.cycle_s)):
            yield self.s_stage(index * self.cycle_s)

    def cycle(
        self,
        start_s: float = 0.0,
        *,
        angle_stage: Callable[[Frames], Estimate] | None = None,
        beam: BeamKind = "sinr",
        scan: Scan = "sweep",
    ) -> Frames:
        """S-frames and then C-frames. Without ``angle_stage``, chain 0 simply faces the LoS."""
        first = self.s_stage(start_s)
        prior = self._prior if angle_stage is None else Prior.from_estimate(angle_stage(first))
        weights = design_weights(prior, self._rng, self.system, beam, scan)
        time_s = start_s + frame_times(self.system.s_frames, len(weights), 1, self.system)[:, 0]
        symbols = self.c_frames(time_s, weights).c_symbols
        return replace(first, c_symbols=symbols, c_weights=weights, c_time_s=time_s)

    def s_stage(self, start_s: float = 0.0) -> Frames:
        """A cycle's S-frames alone."""
        return self.s_frames(start_s + frame_times(0, self.system.s_frames, 1, self.system)[:, 0])

    def dwells(self, start_s: float = 0.0, gap_s: float = 0.0) -> Frames:
        """A slow board's cycle through the ``beam_pairs``.

        The system's C-frames are shared among the dwells, and ``gap_s`` is lost after each.
        """
        pairs = self.beam_pairs()
        burst = np.repeat(np.arange(len(pairs)), self.system.c_frames // len(pairs))
        time_s = start_s + np.arange(len(burst)) * self.system.frame_s + burst * gap_s
        return replace(self.c_frames(time_s, pairs[burst]), c_burst=burst)

    def beam_pairs(self) -> Complex:
        """Each chain in turn holds the LoS while the other steps its beams, ``(B, 2, N)``."""
        system = self.system
        sine = np.sin(np.radians(self._prior.aoa_deg[0]))
        turns = system.element_m * sine * system.carrier_hz / LIGHT_M_S
        held = np.exp(-2j * np.pi * turns) * system.wired
        held /= np.linalg.norm(held, axis=1, keepdims=True)
        pairs = [(held[0], beam) for beam in dft_beams(system.manifold, system.wired[1])]
        if system.split:
            pairs += [(beam, held[1]) for beam in dft_beams(system.manifold, system.wired[0])]
        return np.array(pairs)

    def s_frames(self, start_s: Real, slot_s: float | None = None) -> Frames:
        """S-frames that start at these times. By default a slot is one symbol."""
        system = self.system
        weights = codebook(system.manifold, system.wired)
        time_s = start_s[:, None] + np.arange(len(weights)) * (slot_s or system.symbol_s)
        beams = self.channel(start_s, weights.reshape(-1, system.elements))
        symbols = self._unsynchronised(beams.reshape(*time_s.shape, 2, -1), time_s)
        add_noise(symbols, weights, self.snr_db, self._rng)
        return frames_of(system, s_symbols=symbols, s_weights=weights, s_time_s=time_s)

    def c_frames(self, start_s: Real, weights: Complex) -> Frames:
        """C-frames that start at these times, through ``weights`` shaped ``(F, 2, N)``."""
        system = self.system
        time_s = start_s[:, None] + np.arange(system.symbols) * system.symbol_s
        symbols = self._unsynchronised(self.channel(start_s, weights)[:, None], time_s)
        symbols *= payload(self._rng, system, (*time_s.shape, 1, len(system.subcarriers)))
        add_noise(symbols, weights[:, None], self.snr_db, self._rng)
        return frames_of(system, c_symbols=symbols, c_weights=weights, c_time_s=start_s)

    def packets(self, time_s: Real, pilots: int = 1) -> Complex:
        """What a digital array measures, ``(P, N, K)``, averaging ``pilots`` symbols."""
        csi = self.channel(time_s, np.eye(self.system.elements, dtype=complex))
        csi = self._unsynchronised(csi[:, None], time_s[:, None])[:, 0]
        spread = (10 ** (-self.snr_db / 10) / pilots) ** 0.5
        return np.asarray(csi + white_noise(self._rng, csi.shape) * spread)

    def channel(self, time_s: Real, weights: Complex) -> Complex:
        """The noiseless channel ``(T, B, K)`` through beams ``(B, N)`` or ``(T, B, N)``."""
        mixing = (weights.conj() * self._errors).astype(np.complex64)
        mixing = np.broadcast_to(mixing, (len(time_s), *mixing.shape[-2:]))
        parts = []
        for (room, _), numbers in groupby(
            range(len(time_s)), lambda n: (self.room.at(float(time_s[n])), n // _PLACED_FRAMES)
        ):
            part = list(numbers)
            parts.append(self._heard(room, time_s[part], mixing[part]))
        return np.concatenate(parts)

    def trunks(self, time_s: ArrayLike) -> Trunks:
        """Each person's place and velocity, and their trunk's angle, Doppler and delay."""
        return self.room.trunks(time_s, self.system.carrier_hz)

    def arrivals(self, time_s: float) -> Scene:
        """Every path at one time: the LoS, the static echoes, and then those that move.

        Powers are relative to the unshadowed LoS.
        """
        return Scene.of(*self.room.table(time_s, self.system.carrier_hz).T)

    def _unsynchronised(self, beams: Complex, time_s: Real) -> Complex:
        clock = rotation(clock_phase(self._rng, self.system, time_s) / (2 * np.pi))
        delayed = beams * timing_offsets(self._rng, self.system, len(time_s))
        return np.asarray(delayed * clock[..., None, None])

    def _heard(self, room: Room, time_s: Real, mixing: Complex) -> Complex:
        static = self._static(room)
        at_elements = (room.unshadowed(time_s) @ static.view(np.float32)).view(np.complex64)
        beams = mixing @ at_elements.reshape(len(time_s), self.system.elements, -1)
        if room.people or room.clutter:
            waves = room.moving(time_s)
            waves = waves[:, (waves.ahead_m >= 0).any(axis=0)]
            delay_s = (waves.length_m - room.distance_m) / LIGHT_M_S
            gain = waves.gain.astype(np.complex64) * pattern(waves.cosine, self._exponent)
            gain *= rotation(-delay_s * self.system.carrier_hz)
            for first in range(0, len(time_s), _BLOCK_FRAMES):
                block = slice(first, first + _BLOCK_FRAMES)
                beams[block] += self._fast(waves[block], delay_s[block], gain[block], mixing[block])
        return np.asarray(beams)

    def _exact(self, room: Room) -> Complex:
        """Each static wave at each element and subcarrier, ``(L, N K)``."""
        system, waves = self.system, room.static
        extra_m = waves.length_m - room.distance_m + waves.excess_m(system.element_m)
        turns = np.outer(extra_m.T, (system.carrier_hz + system.subcarrier_hz) / -LIGHT_M_S)
        gain = (waves.gain * pattern(waves.cosine, self._exponent)).astype(np.complex64)
        return rotation(turns).reshape(len(gain), -1) * gain[:, None]

    def _fast(self, waves: Arrivals, delay_s: Real, gain: Complex, mixing: Complex) -> Complex:
        """Moving waves through beams, as matrix products. Beam squint is kept to first order."""
        system, offset_hz = self.system, self.system.subcarrier_hz.astype(np.float32)
        excess_s = waves.excess_m(system.element_m) / np.float32(LIGHT_M_S)
        at_elements = rotation(excess_s * np.float32(-system.carrier_hz)) * gain[:, None]
        spectra = rotation(-delay_s.astype(np.float32)[:, None] * offset_hz[:, None]).mT
        plain, squint = (mixing @ part @ spectra for part in (at_elements, at_elements * excess_s))
        return np.asarray(plain - np.complex64(2j * np.pi) * offset_hz * squint)
