"""Doppler-delay maps by matched filter. An estimator gives them only angles and Doppler rates.

A frame's ratio of the scanning chain over the reference, times the reference's gain on the LoS,
is ``y[f, k] = Σ α g_f(θ) exp(j 2π (ν t_f - τ f_k))`` with ``g_f = w_f^H a(θ)``. With the LoS
projected out, a map is ``|α|²`` as fitted at each ``ν`` and ``τ``, so a peak has its path's power.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.estimator import Frames

# The reference counts as at least this share of its mean power, so that a null is no spike.
_DEEP_FADE = 0.01


@dataclass(frozen=True, eq=False)
class MatchedFilter:
    """The chains' ratio ``(F, K)`` with the LoS taken out, and the ``scan`` ``(F, N)`` if known."""

    frames: Frames
    ratio: Complex
    scan: Complex | None
    time_s: Real
    burst: Integer

    @classmethod
    def of(cls, frames: Frames, los_deg: float | None) -> Self | None:
        """None without two chains. Without an angle or beams, all static paths are taken out."""
        frames = _packets_as_c_frames(frames, los_deg)
        symbols, time_s, weights = frames.c_symbols, frames.c_time_s, frames.c_weights
        if symbols is None or time_s is None or symbols.shape[2] < 2:
            return None
        every = np.arange(len(time_s))
        burst = np.zeros_like(every) if frames.c_burst is None else frames.c_burst
        if los_deg is None or weights is None or frames.manifold is None:
            ratio = _ratio(symbols[:, :, 1], symbols[:, :, 0])
            still = ratio.mean(axis=0)
            scale = float(np.sqrt(np.mean(abs(still) ** 2))) or 1.0
            return cls(frames, (ratio - still) / scale, None, time_s, burst)

        gain = weights.conj() @ frames.manifold.vectors(los_deg)
        # A split array's chains swap roles, so either may be the one that is held on the LoS.
        held = _held_chain(weights)
        ratio = _ratio(symbols[every, :, 1 - held], symbols[every, :, held])
        ratio, los = ratio * gain[every, held, None], gain[every, 1 - held, None]
        ratio -= los * (los.conj().T @ ratio) / (float(np.sum(abs(los) ** 2)) or 1.0)
        return cls(frames, ratio, weights[every, 1 - held], time_s, burst)

    @property
    def coherent_s(self) -> float:
        """The longest stretch in which times are exact. Its inverse is the Doppler resolution."""
        return max(float(np.ptp(self.time_s[self.burst == b])) for b in np.unique(self.burst))

    def power(
        self, aoa_deg: float | None, doppler_hz: Real, delay_s: Real, rate_hz_s: float = 0.0
    ) -> Real:
        """The map ``(Dopplers, delays)``, against the LoS, for Dopplers that are evenly spaced.

        They are those of the middle of the frames, and change at ``rate_hz_s``.
        """
        manifold, offset_hz = self.frames.manifold, self.frames.subcarrier_hz
        gain = np.ones(len(self.ratio), dtype=complex)
        if aoa_deg is not None and self.scan is not None and manifold is not None:
            gain = self.scan.conj() @ manifold.vectors(aoa_deg)
        since_s = self.time_s - (self.time_s.min() + self.time_s.max()) / 2
        gain = gain * np.exp(1j * np.pi * rate_hz_s * since_s**2)
        taper = _taper(offset_hz)
        by_delay = np.exp(2j * np.pi * np.outer(offset_hz, delay_s)) * taper[:, None] / taper.sum()

        power, total = np.zeros((len(doppler_hz), len(delay_s))), 1e-30
        for run in self._runs(0.5 / (doppler_hz[1] - doppler_hz[0])):
            time_s = self.time_s[run] - self.time_s[run].min()
            matched = gain[run].conj() * _taper(time_s)
            energy = float((matched @ gain[run]).real) + 1e-30
            by_doppler = np.exp(-2j * np.pi * np.outer(doppler_hz, time_s)) * matched
            power += abs(by_doppler @ self.ratio[run] @ by_delay) ** 2 / energy
            total += energy
        return power / total

    def _runs(self, longest_s: float) -> list[Integer]:
        """Groups of frames to add in phase. A longer group's peak could fall between two rows."""
        runs = []
        for number in np.unique(self.burst):
            index = np.flatnonzero(self.burst == number)
            piece = (self.time_s[index] - self.time_s[index].min()) // longest_s
            runs += [index[piece == each] for each in np.unique(piece)]
        return runs


def _packets_as_c_frames(frames: Frames, los_deg: float | None) -> Frames:
    """A digital array's packets, as C-frames in which each chain is set against a LoS beam."""
    symbols, weights, time_s = frames.s_symbols, frames.s_weights, frames.s_time_s
    if frames.c_symbols is not None or symbols is None or weights is None or time_s is None:
        return frames
    packets, slots, chains, subcarriers = symbols.shape
    if slots > 1 or chains < 2:
        return frames
    if los_deg is None or frames.manifold is None:
        return replace(frames, c_symbols=symbols[:, :, :2], c_time_s=time_s[:, 0])
    combining = (weights.conj() @ frames.manifold.vectors(los_deg))[:, :, None]
    heard = np.broadcast_arrays(combining.conj() @ symbols, symbols)
    beams = np.broadcast_arrays(combining @ weights, weights)
    return replace(
        frames,
        c_symbols=np.stack(heard, axis=-2).reshape(packets * chains, 1, 2, subcarriers),
        c_weights=np.stack(beams, axis=-2).reshape(packets * chains, 2, -1),
        c_time_s=time_s.repeat(chains),
    )


def _held_chain(weights: Complex) -> Integer:
    """For each frame, the chain whose beam is used more often. It is chain 0 in a tie."""
    uses = []
    for chain in (0, 1):
        _, which, count = np.unique(
            weights[:, chain], axis=0, return_inverse=True, return_counts=True
        )
        uses.append(count[which.ravel()])
    return np.asarray(uses[1] > uses[0], dtype=int)


def _ratio(scanning: Complex, reference: Complex) -> Complex:
    """The least-squares ratio over each frame's symbols: ``(F, S, K)`` to ``(F, K)``."""
    reference = reference.astype(complex)  # a file's scale may not square in single precision
    power = np.mean(abs(reference) ** 2, axis=1)
    floor = _DEEP_FADE * power.mean(axis=1, keepdims=True) + np.finfo(float).tiny
    return np.asarray(np.mean(scanning * reference.conj(), axis=1) / np.maximum(power, floor))


def _taper(position: Real) -> Real:
    """A Hamming window on uneven positions."""
    share = (position - position.min()) / (np.ptp(position) or 1.0)
    return np.asarray(0.54 - 0.46 * np.cos(2 * np.pi * share))
