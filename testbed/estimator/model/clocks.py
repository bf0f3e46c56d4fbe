"""The S-frames, and what the two unsynchronised clocks do to each of them."""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Real, power
from isac.testbed.dsp.phasors import rotations, tones
from isac.testbed.estimator.model.geometry import Geometry

_LARGEST_DRIFT = 1e-4  # Two crystals differ by less than 100 ppm.
_USUAL_TURN_RAD = 0.3  # From slot to slot: 6 ppm of carrier offset on the paper's bench.
_WALKS_RAD2 = np.geomspace(1e-8, 3, 40)  # The variances of phase noise that are tried.
_WALK_EVIDENCE = 6.0  # In log-likelihood: chance brings this much once in a thousand times.
_JUMPY_RAD2 = 0.1  # Jumps of this variance are too large for the solver's linear steps.
_USABLE_RAD2 = 0.06  # A slot whose phase is less certain than this says nothing of phase noise.


@dataclass(frozen=True, eq=False)
class SFrames:
    """Whitened S-frames.

    Attributes:
        symbols: ``(P, R, K)``; the rows are each slot's chains, side by side.
        slot_s: ``(P, M)``, from the centre of the frame.
        averaged: they are the mean of many frames, so their clocks are right already.
    """

    geometry: Geometry
    symbols: Complex
    slot_s: Real
    averaged: bool = False

    @property
    def chains(self) -> int:
        return int(self.symbols.shape[1] // self.slot_s.shape[1])

    @property
    def repeats(self) -> bool:
        """Whether there are several frames, all with the same beams."""
        return len(self.symbols) > 1 and not self.geometry.labels.any()

    @cached_property
    def row_s(self) -> Real:
        """When each row is taken, from the centre of the frame, ``(R,)``."""
        return self.usual_slot_s.repeat(self.chains)

    @cached_property
    def slot_step_s(self) -> float:
        """The mean time from slot to slot, or zero if there is none."""
        return float(np.ptp(self.slot_s, axis=1).mean() / max(self.slot_s.shape[1] - 1, 1))

    @cached_property
    def usual_slot_s(self) -> Real:
        """Each slot's time, averaged over the frames."""
        return np.asarray(self.slot_s.mean(axis=0))

    def offsets_hz(self, oversampling: int) -> Real:
        """A grid of the carrier offsets that the slots can tell apart, zero first."""
        if not self.slot_step_s:
            return np.zeros(1)
        return np.fft.fftfreq(oversampling * self.slot_s.shape[1], self.slot_step_s)


@dataclass(frozen=True, eq=False)
class Clocks:
    """The clock terms of all the S-frames.

    The unknowns are, in order: offset, drift; each frame's gain, phase, delay and ``jumps``.

    Attributes:
        gain: ``(P,)``.
        delay_s: ``(P,)``, the timing offsets.
        jumps_rad: ``(P, M-1)``, the phase noise from each slot to the next.
        walk_rad2: the variance of a jump. While it is zero the jumps are no unknowns.
        offset_hz: the carrier offset inside a frame.
        drift: the sample clocks' relative error inside a frame.
        clutter: the static power that the paths leave, over the noise. Offset, drift, and large
            gains that cancel could mimic some of it, so their priors are made that much stiffer.
        usual_energy: that of ``gain`` when the anchor was the only path.
    """

    gain: Complex
    delay_s: Real
    jumps_rad: Real
    walk_rad2: float = 0.0
    offset_hz: float = 0.0
    drift: float = 0.0
    clutter: float = 0.0
    usual_energy: float = np.inf

    def align(self, data: SFrames) -> Complex:
        """The symbols without their timing offsets, and without the turns from slot to slot."""
        band_hz, turns = data.geometry.band.offset, self.offset_hz * data.slot_s
        turns[:, 1:] += self.jumps_rad.cumsum(axis=1) / (2 * np.pi)
        aligned = data.symbols * tones(band_hz, self.delay_s)[:, None]
        aligned *= tones(band_hz, self.drift * data.row_s)
        by_slot = aligned.reshape(*turns.shape, -1)
        by_slot *= rotations(-turns)[..., None]
        return by_slot.reshape(aligned.shape)

    def derivatives(self, data: SFrames) -> tuple[Complex, Real]:
        """Each unknown multiplies a slot's model by ``unit (u - 2π f v)``.

        ``unit`` is ``(n,)``, and the weights ``u`` and ``v`` are ``(n, M, 2)``.
        """
        slot_s = data.usual_slot_s
        mix, unit = np.zeros((5 + self._jumps, len(slot_s), 2)), np.full(5 + self._jumps, 1j)
        mix[0, :, 0], mix[1, :, 1] = 2 * np.pi * slot_s, slot_s
        mix[2:4, :, 0], mix[4, :, 1], unit[2] = 1, 1, 1
        mix[5:, :, 0] = _staircase(len(slot_s))[: self._jumps]
        return unit, mix

    def prior(self, data: SFrames) -> tuple[Real, Real]:
        """Each unknown's precision ``(n,)``, and its departure ``(P, n)`` from the prior's mean.

        Those of a frame's phase and delay only steady what the frames leave open.
        """
        per_slot = 2 * np.pi * data.slot_step_s or 1.0
        band_hz = 1 / data.geometry.band.cell or 1.0
        offset, drift = self.stiffness(data)
        size = self.clutter * power(self.gain) / self.usual_energy
        precision = [per_slot**2 / 2 + offset, drift, 0.1 + size.mean(), 0.1, band_hz**2]
        value = np.zeros((len(self.gain), 5 + self._jumps))
        value[:, :2] = self.offset_hz * offset / precision[0], self.drift
        value[:, 2] = size / precision[2]
        value[:, 5:] = self.jumps_rad[:, : self._jumps]
        return np.array(precision + self._jumps * [0.5 / (self.walk_rad2 or 1)]), value

    def penalty(self, data: SFrames) -> float:
        jumps = np.sum(self.jumps_rad**2) / self.walk_rad2 if self.walk_rad2 else 0.0
        offset, drift = self.stiffness(data)
        size = self.clutter * power(self.gain).sum() / self.usual_energy
        return float(offset * self.offset_hz**2 + drift * self.drift**2 + jumps / 2 + size)

    def stepped(self, shared: Real, own: Real) -> Self:
        offset_hz, drift = shared if len(shared) else (0.0, 0.0)
        return replace(
            self,
            gain=self.gain * np.maximum(1 + own[:, 0], 0.2) * np.exp(1j * own[:, 1]),
            delay_s=self.delay_s + own[:, 2],
            jumps_rad=self.jumps_rad + own[:, 3:] if self._jumps else self.jumps_rad,
            offset_hz=self.offset_hz + offset_hz,
            drift=self.drift + drift,
        )

    def with_phase_noise(self, by_slot: Complex, expected: Real) -> Self:
        """With the phase noise measured.

        The inputs are ``(P, M)``, in units of the noise: ``by_slot`` is the model's conjugate
        times the aligned symbols, and ``expected`` is the model's energy.
        """
        jumps = self.jumps_rad.size
        error_rad = np.angle(by_slot)
        only_noise = 2 * np.sum(error_rad**2 * expected) < jumps + np.sqrt(2 * jumps)  # χ², at 1σ.
        if not jumps or (only_noise and not self.walk_rad2):
            return self

        walk_rad2 = _phase_walk(self.jumps_rad + np.diff(error_rad), by_slot, expected)
        if walk_rad2 > _JUMPY_RAD2 and self.walk_rad2 <= _JUMPY_RAD2:
            error_rad *= expected > 2
            gain = self.gain * np.exp(1j * error_rad[:, 0])
            jumps_rad = self.jumps_rad + np.diff(error_rad)
            return replace(self, gain=gain, jumps_rad=jumps_rad, walk_rad2=walk_rad2)
        if self.walk_rad2 / 2 <= walk_rad2 <= 2 * self.walk_rad2:
            return self
        return replace(self, walk_rad2=walk_rad2, jumps_rad=self.jumps_rad * (walk_rad2 > 0))

    def stiffness(self, data: SFrames) -> tuple[float, float]:
        """The precisions of the carrier offset's and the drift's priors."""
        turn_per_hz = 2 * np.pi * data.slot_step_s / _USUAL_TURN_RAD
        return self.clutter * turn_per_hz**2 / 2, (1 + self.clutter) / _LARGEST_DRIFT**2 / 2

    @property
    def _jumps(self) -> int:
        return self.jumps_rad.shape[1] if self.walk_rad2 else 0


@cache
def _staircase(slots: int) -> Real:
    """What each jump adds to each slot's phase, ``(M-1, M)``."""
    return np.triu(np.ones((slots - 1, slots)), 1)


def _phase_walk(jumps_rad: Real, match: Complex, expected: Real) -> float:
    """The likeliest variance of the true jumps, given measured ones, or zero without evidence.

    Noise and missing paths disturb a slot's magnitude as much as its phase, and phase noise does
    not. So the magnitudes tell how far each slot's phase can be trusted.
    """
    frames, slots = expected.shape
    rows = expected.sum(axis=1) > np.median(expected.sum(axis=1)) / 2
    if not rows.any():
        return 0.0
    jumps_rad, size, expected = jumps_rad[rows], abs(match[rows]), expected[rows] + 1e-30
    size = size / expected * (expected.sum(axis=1) / (size.sum(axis=1) + 1e-30))[:, None]
    variance_rad2 = np.maximum(np.mean((size - 1) ** 2, axis=0), np.mean(0.5 / expected, axis=0))
    usable = np.flatnonzero(variance_rad2 < _USABLE_RAD2)
    if len(usable) < 2:
        return 0.0

    apart = np.sqrt(np.diff(usable))
    turns = np.exp(1j * np.diff((jumps_rad @ _staircase(slots))[:, usable]))
    if frames > 2:
        turns *= turns.mean(axis=0).conj()  # What all frames have in common is not noise.
    difference = np.diff(np.eye(len(usable)), axis=0) / apart[:, None]
    floor, axes = np.linalg.eigh(difference * variance_rad2[usable] @ difference.T)
    observed = np.sum((np.angle(turns) / apart @ axes) ** 2, axis=0)
    variance = floor * (1 + 3 / np.sqrt(frames)) + np.r_[0, _WALKS_RAD2][:, None]
    evidence = -np.sum(observed / variance + len(turns) * np.log(variance), axis=1) / 2
    best = evidence[1:].argmax()
    return float(_WALKS_RAD2[best]) if evidence[1 + best] > evidence[0] + _WALK_EVIDENCE else 0.0
