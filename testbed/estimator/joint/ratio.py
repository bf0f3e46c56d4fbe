"""The C-frames' model: the direction, in the plane of the two chains, that the paths give.

Both chains carry the same unknown symbol and clock, ``y = x h + n``. With ``x`` eliminated, the
cost is the whitened energy across ``h``, ``Σ |h0 y1 - h1 y0|² / |h|²``. It treats the chains
alike, so it does not matter which one holds the LoS, or how much else leaks into it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.estimator.base import Complex, Integer, Mask, Real
from isac.testbed.estimator.joint.axes import DOPPLER, SINE, tones
from isac.testbed.estimator.joint.stage import (
    QUIETEST,
    Layout,
    Normal,
    Residual,
    power,
    real_columns,
    real_gram,
    split_step,
)

_CHUNK = 2**15  # Entries of the Jacobian formed at a time: they stay in the cache.
_PHASE_DAMPING = 0.1


@dataclass(frozen=True, eq=False)
class Ratios:
    """Whitened C-frames: ``scatter`` is ``(R00, R11, R01)`` over ``symbols``, each ``(F, K)``."""

    layout: Layout
    scatter: Complex
    symbols: int

    @cached_property
    def total(self) -> float:
        return float(self.scatter[:2].real.sum())


@dataclass(frozen=True, eq=False)
class RatioStage:
    """A ``Stage`` of C-frames.

    Attributes:
        loose: ``(L,)``, the paths that have a phase of their own in each burst.
        phase_rad: ``(B, L)``, those phases.
        noise: what divides the energy across ``h`` to make it a log-likelihood.
    """

    data: Ratios
    position: Real
    gain: Complex
    loose: Mask
    phase_rad: Real
    noise: float

    @classmethod
    def of_anchor(cls, data: Ratios, position: Real) -> Self:
        phase_rad = np.zeros((len(data.layout.time.starts), 1))
        return cls(data, position, np.ones(1, complex), np.zeros(1, bool), phase_rad, 1.0).retuned()

    @property
    def layout(self) -> Layout:
        return self.data.layout

    @property
    def cost(self) -> float:
        return self._across / self.noise

    @cached_property
    def residual(self) -> Residual:
        lever = self._lever * np.sqrt(self._weight)[:, None]
        per_frame = lever.conj() @ lever.swapaxes(1, 2)
        beams = self.layout.beams
        weighted, elements = per_frame @ beams, beams.shape[2]
        metric = [
            beams[run].reshape(-1, elements).conj().T @ weighted[run].reshape(-1, elements)
            for run in self.layout.time.runs
        ]
        return Residual(self.layout, self._back, np.array(metric))

    @property
    def white_residual(self) -> Complex:
        return np.asarray(self._cross / np.sqrt(np.maximum(self._along, 1e-300)))

    @property
    def signal(self) -> float:
        return float(self._weight.sum())

    @property
    def anchor_snr(self) -> float:
        along = self._along.sum() - self._across
        return float(max(along, 0) / (self._norm2.sum() * self.data.symbols * self._variance))

    @cached_property
    def normal(self) -> Normal:
        rows, band = self._row_columns(), self.layout.band_columns(self.position)
        frames, _, columns = rows.shape
        inner = np.sum(
            (self._back.conj().reshape(2 * frames, -1) @ band.T).reshape(rows.shape) * rows, 1
        )
        lever = self._lever * np.sqrt(self._weight)[:, None]
        loose = 3 * len(self.gain) + np.flatnonzero(self.loose)
        gram = np.zeros((columns, columns), dtype=complex)
        against = np.zeros((frames, len(loose), columns), dtype=complex)
        size = max(_CHUNK // band.size, 1)
        for part in (slice(start, start + size) for start in range(0, frames, size)):
            jacobian = lever[part].swapaxes(1, 2) @ rows[part]
            jacobian *= band.T
            flat = jacobian.reshape(-1, columns)
            gram += flat.conj().T @ flat
            if len(loose):
                against[part] = jacobian[..., loose].conj().swapaxes(1, 2) @ jacobian

        # A burst's phase has the gain's derivative, times ``j g``, in that burst alone.
        starts, turn = self.layout.time.starts, 1j * self.gain[self.loose]
        cross = np.add.reduceat(against, starts) * turn.conj()[:, None]
        own = (cross[..., loose] * turn).real + _PHASE_DAMPING * np.eye(len(loose))
        pull = (np.add.reduceat(inner[:, loose], starts) * turn).real
        gradient = real_columns(inner.sum(axis=0))
        return Normal.eliminate(real_gram(gram), gradient, own, real_columns(cross), pull)

    def stepped(self, step: Real, own_step: Real) -> Self:
        position, gain, _ = split_step(step, len(self.gain))
        phase_rad = self.phase_rad.copy()
        phase_rad[:, self.loose] += own_step
        return replace(
            self, position=self.position + position, gain=self.gain + gain, phase_rad=phase_rad
        )

    def added(self, position: Real, gain: Complex) -> Self:
        loose = len(gain) > 1
        phase_rad = np.angle(gain) if loose else np.zeros(len(self.phase_rad))
        return replace(
            self,
            position=np.vstack([self.position, position]),
            gain=np.r_[self.gain, abs(gain).mean() if loose else gain],
            loose=np.r_[self.loose, loose],
            phase_rad=np.c_[self.phase_rad, phase_rad],
        )

    def kept(self, paths: Integer) -> Self:
        return replace(
            self,
            position=self.position[paths],
            gain=self.gain[paths],
            loose=self.loose[paths],
            phase_rad=self.phase_rad[:, paths],
        )

    def retuned(self) -> Self:
        return replace(self, noise=self._variance / self._clean)

    @cached_property
    def _turning(self) -> Complex:
        time = self.layout.time
        turning = tones(self.position[:, DOPPLER], time.offset)
        return np.asarray((turning * np.exp(1j * self.phase_rad)[time.run])[:, None])

    @cached_property
    def _rows(self) -> Complex:
        vectors = self.layout.aperture.vectors(self.position[:, SINE])
        return self.layout.respond(vectors) * self._turning

    def _row_columns(self) -> Complex:
        slopes = self.layout.aperture.slopes(self.position[:, SINE]) * self.gain
        terms = self._rows * self.gain
        by_doppler = terms * (2j * np.pi * self.layout.time.offset[:, None, None])
        return np.concatenate(
            [self.layout.respond(slopes) * self._turning, by_doppler, terms, self._rows], axis=2
        )

    @cached_property
    def _channel(self) -> Complex:
        """``h``, shaped ``(2, F, K)``."""
        by_path = self.gain[:, None] * self.layout.over_band(self.position)
        return np.asarray(self._rows.swapaxes(0, 1) @ by_path)

    @cached_property
    def _norm2(self) -> Real:
        norm2 = power(self._channel).sum(axis=0)
        return np.asarray(np.maximum(norm2, 1e-30))

    @cached_property
    def _pulled(self) -> tuple[Complex, Complex]:
        """``R h``."""
        (r00, r11, r01), (h0, h1) = self.data.scatter, self._channel
        return r00 * h0 + r01 * h1, r01.conj() * h0 + r11 * h1

    @cached_property
    def _along(self) -> Real:
        (h0, h1), (p0, p1) = self._channel, self._pulled
        return np.asarray(np.maximum((h0.conj() * p0 + h1.conj() * p1).real / self._norm2, 0))

    @cached_property
    def _across(self) -> float:
        return max(self.data.total - float(self._along.sum()), QUIETEST * self.data.total)

    @cached_property
    def _cross(self) -> Complex:
        """The correlation between what lies across ``h`` and what lies along it."""
        (h0, h1), (p0, p1) = self._channel, self._pulled
        return np.asarray((h0 * p1 - h1 * p0) / self._norm2)

    @cached_property
    def _lever(self) -> Complex:
        """``(F, 2, K)``: how far a change in each chain's ``h`` turns its direction."""
        h0, h1 = self._channel / self._norm2
        return np.stack([-h1, h0], axis=1)

    @cached_property
    def _back(self) -> Complex:
        return np.asarray(self._lever.conj() * (self._cross / self.noise)[:, None])

    @property
    def _variance(self) -> float:
        samples = self._norm2.size * self.data.symbols
        unknowns = 2.5 * len(self.gain) + self.phase_rad[:, self.loose].size / 2
        return self._across / max(samples - unknowns, samples / 4)

    @cached_property
    def _clean(self) -> float:
        """The share of the energy along ``h`` that is signal. The rest is a noisy reference."""
        return max(1 - self._across / max(float(self._along.sum()), 1e-300), 0.05)

    @cached_property
    def _weight(self) -> Real:
        return self._along * (self._clean / self.noise)
