"""The static channel of S-frames, and each frame's clock and gains against it."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from isac.testbed.dsp.base import Complex, Mask
from isac.testbed.tracking.detection.beam_space import BeamSpace
from isac.testbed.tracking.detection.scatterers import DELAY, SINE, Search

# A shadowed LoS may be this far (12 dB) under the strongest echo, and still arrives first.
_WEAKEST_LOS = 0.06
# Paths closer than this are not told apart by their order of arrival.
_EARLIER_CELLS = 0.3
# Echoes weaker than this (20 dB under the LoS) are too easily swayed by movers to give the phase.
_WEAKEST_ECHOES = 0.01
# The LoS's amplitude may stray this far from the echoes' before they alone give the phase.
_LOS_TOLERANCE = 0.2
# An automatic gain control steps by more than this, and a mover changes a chain by less.
GAIN_STEP_DB = 1.5
# A step is also this many times the usual change, of which a mover's largest is three times.
STEP_SPREADS = 6.0
# A frame that leaves this many times the usual residual energy is damaged.
DAMAGED = 4.0


@dataclass(frozen=True, eq=False)
class Aligned:
    """
    Attributes:
        residual: ``(P, B, K)``, what the background and its nuisance terms leave of each frame.
        kept: the frames that were not damaged, which are those in ``residual``.
        los_gain: the LoS's amplitude against the background's.
    """

    residual: Complex
    kept: Mask
    los_gain: float


@dataclass(frozen=True, eq=False)
class Background:
    """``channel`` is ``(B, K)``, on a clock that gives the LoS no delay once it is located."""

    space: BeamSpace
    channel: Complex
    los_sine: float = 0.0
    los_amplitude: float = 1.0

    @classmethod
    def of(cls, space: BeamSpace, frames: Complex) -> Self:
        """From one block. Medians keep damaged frames and gain steps out."""
        energy = np.sum(np.abs(frames) ** 2, axis=(1, 2))
        channel = frames[np.argsort(energy)[len(frames) // 2]]
        for _ in range(2):
            match = np.sum(frames * channel.conj(), axis=1)
            ramps = _ramps(space, match[None])
            gain = np.vecdot(ramps, match) / np.vdot(channel, channel)
            aligned = frames * (ramps.conj() / _nonzero(gain)[:, None])[:, None]
            channel = np.median(aligned.real, axis=0) + 1j * np.median(aligned.imag, axis=0)
        return cls(space, channel)

    def located(self, noise: float) -> Self:
        """With the LoS found anew: the first of the strong static paths."""
        space, (beams, _) = self.space, self.space.grid
        profiles = beams.conj() @ self.channel
        ramp = _ramps(space, profiles[np.sum(abs(profiles) ** 2, axis=1).argmax(), None, None])
        channel = self.channel * ramp.conj()
        nothing = np.zeros((0, channel.size), np.complex64)
        paths = Search(space, channel[None], np.zeros(1), nothing).run(noise)
        if not len(paths.value):
            return replace(self, los_amplitude=0.0)
        power, delay_s = np.abs(paths.amplitude) ** 2, paths.value[:, DELAY]
        strong = power >= _WEAKEST_LOS * power.max()
        first = delay_s <= delay_s[strong].min() + _EARLIER_CELLS * space.delay_cell_s
        los = int(np.argmax(power * first))
        return replace(
            self,
            channel=channel * space.tones(-delay_s[los, None]),
            los_sine=float(paths.value[los, SINE]),
            los_amplitude=float(np.abs(paths.amplitude[los])),
        )

    @cached_property
    def nuisance(self) -> Complex:
        """Orthonormal rows that span what errors of gain, phase and timing, or a shadow, add."""
        slots, chains, _ = self.space.weights.shape
        slope = self.space.offset_hz * self.space.delay_cell_s
        rows = [self.channel, self.channel * slope, self._parts[0]]
        if slots > 1:  # with one slot, a gain for each chain would explain any mover as well
            chain = np.arange(slots * chains)[:, None] % chains
            rows += [self.channel * (chain == number) for number in range(1, chains)]
        _, strength, basis = np.linalg.svd(np.reshape(rows, (len(rows), -1)), full_matrices=False)
        return np.asarray(basis[strength > 1e-4 * strength[0]], dtype=np.complex64)

    def align(self, frames: Complex) -> Aligned:
        """Take each frame's timing, phase and gain out, and subtract the background."""
        parts = self._parts
        energy = np.maximum(np.sum(np.abs(parts) ** 2, axis=(1, 2)), 1e-30)
        match = (frames.transpose(2, 0, 1) @ parts.conj().transpose(2, 1, 0)).transpose(2, 1, 0)
        ramps = _ramps(self.space, match / np.sqrt(energy)[:, None, None])
        los, echoes = np.vecdot(ramps, match) / energy[:, None]
        los_gain, trust = float(np.median(np.abs(los))), 1.0
        if energy[1] > _WEAKEST_ECHOES * energy[0] and np.median(np.abs(echoes)) > 0.3 * los_gain:
            ratio = los / _nonzero(echoes)
            los_gain = float(np.median(np.abs(ratio)))
            trust = 1 / (1 + (float(np.median(np.abs(ratio - 1))) / _LOS_TOLERANCE) ** 4)
        gain = (trust * energy[0] * los + energy[1] * echoes) / (trust * energy[0] + energy[1])
        aligned = frames * (ramps.conj() / _nonzero(gain)[:, None]).astype(np.complex64)[:, None]
        residual = self._without_gain_steps(aligned)
        left = np.vecdot(residual, residual).real
        kept = left <= DAMAGED * np.median(left) + 1e-6 * energy.sum()
        return Aligned(residual[kept].reshape(-1, *self.channel.shape), kept, los_gain)

    @cached_property
    def _parts(self) -> Complex:
        """The LoS, and the echoes."""
        unit = self.space.signature(self.los_sine, 0.0).reshape(self.channel.shape)
        los = unit * (np.vdot(unit, self.channel) / np.vdot(unit, unit))
        return np.stack([los, self.channel - los])

    def _residual(self, aligned: Complex) -> Complex:
        rows = (aligned - self.channel).reshape(len(aligned), -1)
        return np.asarray(rows - (rows @ self.nuisance.conj().T) @ self.nuisance)

    def _without_gain_steps(self, aligned: Complex) -> Complex:
        """The residual, with a chain's gain restored where that explains most of it."""
        residual = self._residual(aligned)
        slots, chains, _ = self.space.weights.shape
        split = aligned.reshape(len(aligned), slots, chains, -1)
        channel = self.channel.reshape(split.shape[1:])
        own = np.maximum(np.vecdot(channel, channel).real.sum(axis=0), 1e-30)
        gain = _nonzero(np.vecdot(channel, split).sum(axis=1) / own)
        gain_db, least_db = 20 * np.log10(np.abs(gain)), GAIN_STEP_DB
        if slots == 1:  # a mover near the LoS changes every antenna's gain, all the time
            apart_db = np.abs(gain_db - np.median(gain_db, axis=1, keepdims=True))
            least_db = max(least_db, STEP_SPREADS * float(np.median(apart_db)))
        stepped = np.flatnonzero(np.ptp(gain_db, axis=1) > least_db)
        if len(stepped):
            restored = split[stepped] / gain[stepped, None, :, None]
            trial = self._residual(restored.reshape(-1, *self.channel.shape))
            before, after = (np.vecdot(rows, rows).real for rows in (residual[stepped], trial))
            residual[stepped[after < before / 2]] = trial[after < before / 2]
        return residual


def _nonzero(gain: Complex) -> Complex:
    return np.where(np.abs(gain) > 1e-6, gain, 1e-6)


def _ramps(space: BeamSpace, match: Complex) -> Complex:
    """The delay's response that best fits each frame's ``(parts, P, K)`` products, ``(P, K)``."""
    offset_hz, spacing_hz = space.offset_hz, space.spacing_hz
    spacing_hz = max(spacing_hz, float(np.ptp(offset_hz)) / (8 * len(offset_hz)))
    bins = np.rint((offset_hz - offset_hz.min()) / spacing_hz).astype(int)
    size = fft.next_fast_len(4 * (int(bins.max()) + 1))
    lines = np.zeros((*match.shape[:2], size), np.complex64)
    lines[..., bins] = match
    delay_s = np.sum(np.abs(fft.ifft(lines)) ** 2, axis=0).argmax(axis=1) / (size * spacing_hz)
    turn = 2 * np.pi * offset_hz * space.delay_cell_s
    moments = np.stack([np.ones_like(turn), 1j * turn, -(turn**2)], axis=1).astype(np.complex64)
    for _ in range(2):  # Newton's method, in cells
        value, slope, bend = np.moveaxis((match * space.tones(-delay_s)) @ moments, -1, 0)
        first = np.sum((value.conj() * slope).real, axis=0)
        second = np.sum((value.conj() * bend).real + np.abs(slope) ** 2, axis=0)
        step = np.divide(-first, second, out=np.zeros_like(first), where=second < 0)
        delay_s = delay_s + np.clip(step, -0.25, 0.25) * space.delay_cell_s
    return space.tones(delay_s)
