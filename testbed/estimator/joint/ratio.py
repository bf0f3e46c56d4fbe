"""The C-frames' model: the direction, in the plane of the two chains, that the paths give.

Both chains carry the same unknown symbol and clock, ``y = x h + n``. With ``x`` eliminated, the
cost is the whitened energy across ``h``, ``Σ |h0 y1 - h1 y0|² / |h|²``. It treats the chains
alike, so it does not matter which one holds the LoS, or how much else leaks into it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.estimator.base import Complex, Integer, Mask, Real
from isac.testbed.estimator.joint.axes import DOPPLER, SINE, tones
from isac.testbed.estimator.joint.stage import (
    QUIETEST,
    SAME_NOISE,
    Layout,
    Normal,
    Residual,
    energy,
    power,
    real_columns,
    real_gram,
    split_step,
)

_CHUNK = 2**15  # Entries of the Jacobian formed at a time: they stay in the cache.
_LEAST_ERROR = 1e-5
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
        errors: ``(N,)``, the elements' relative gain errors, if they are fitted too.
        error_variance: how large those are taken to be.
    """

    data: Ratios
    position: Real
    gain: Complex
    loose: Mask
    phase_rad: Real
    noise: float
    errors: Complex | None = None
    error_variance: float = 1.0

    @classmethod
    def of_anchor(cls, data: Ratios, position: Real) -> Self:
        phase_rad = np.zeros((len(data.layout.time.starts), 1))
        return cls(data, position, np.ones(1, complex), np.zeros(1, bool), phase_rad, 1.0).retuned()

    @cached_property
    def layout(self) -> Layout:
        known = self.data.layout
        return (
            known if self.errors is None else replace(known, beams=known.beams * (1 + self.errors))
        )

    @property
    def cost(self) -> float:
        doubt = 0.0 if self.errors is None else energy(self.errors) / self.error_variance
        return self._across / self.noise + doubt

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
        paths, starts = len(self.gain), self.layout.time.starts
        loose = 3 * paths + np.flatnonzero(self.loose)
        target = (self._cross / np.maximum(self.noise * np.sqrt(self._weight), 1e-300)).conj()
        columns = 4 * paths + (0 if self.errors is None else len(self.errors))
        grams, inners, crosses = [], [], np.zeros((len(target), len(loose), columns), complex)
        for part, jacobian in self._jacobians():
            flat = jacobian.reshape(-1, jacobian.shape[2]).view(float)
            grams.append(flat.T @ flat)
            inners.append((target[part, None] @ jacobian)[:, 0])
            if len(loose):
                crosses[part] = jacobian[..., loose].conj().swapaxes(1, 2) @ jacobian
        inner = np.concatenate(inners)
        parts = np.sum(grams, axis=0)
        gram = parts[::2, ::2] + parts[1::2, 1::2] + 1j * (parts[::2, 1::2] - parts[1::2, ::2])
        hessian, gradient = real_gram(gram, paths), real_columns(inner.sum(axis=0), paths)
        if self.errors is not None:
            last = np.arange(5 * paths, len(gradient))
            hessian[last, last] += 1 / self.error_variance
            gradient[last] -= np.r_[self.errors.real, self.errors.imag] / self.error_variance

        # A burst's phase has the gain's derivative, times ``j g``, in that burst alone.
        turn = 1j * self.gain[self.loose]
        cross = np.add.reduceat(crosses, starts) * turn.conj()[:, None]
        own = (cross[..., loose] * turn).real + _PHASE_DAMPING * np.eye(len(loose))
        pull = (np.add.reduceat(inner[:, loose], starts) * turn).real
        return Normal.eliminate(hessian, gradient, own, real_columns(cross, paths), pull)

    def stepped(self, step: Real, own_step: Real) -> Self:
        position, gain, rest = split_step(step, len(self.gain))
        phase_rad = self.phase_rad.copy()
        phase_rad[:, self.loose] += own_step
        real, imaginary = np.split(rest, 2)
        return replace(
            self,
            position=self.position + position,
            gain=self.gain + gain,
            phase_rad=phase_rad,
            errors=None if self.errors is None else self.errors + real + 1j * imaginary,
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
        noise, variance = self._variance / self._clean, self.error_variance
        if self.errors is not None:
            variance = max(float(power(self.errors).mean()), variance / 4, _LEAST_ERROR)
        if abs(noise / self.noise - 1) < SAME_NOISE and variance > self.error_variance / 2:
            return self
        return replace(self, noise=noise, error_variance=variance)

    @cached_property
    def _turning(self) -> Complex:
        time = self.layout.time
        turning = tones(self.position[:, DOPPLER], time.offset)
        return np.asarray((turning * np.exp(1j * self.phase_rad)[time.run])[:, None])

    @cached_property
    def _rows(self) -> Complex:
        vectors = self.layout.aperture.vectors(self.position[:, SINE])
        return self.layout.respond(vectors) * self._turning

    def _jacobians(self) -> Iterator[tuple[slice, Complex]]:
        """``(frames, K, 4L)``, and ``N`` more columns for ``errors``, a few frames at a time."""
        layout, sine = self.layout, self.position[:, SINE]
        terms = self._rows * self.gain
        by_sine = layout.respond(layout.aperture.slopes(sine) * self.gain) * self._turning
        by_doppler = terms * (2j * np.pi * layout.time.offset[:, None, None])
        rows = np.concatenate([by_sine, by_doppler, terms, self._rows], axis=2)
        band = np.ascontiguousarray(layout.band_columns(self.position).T)
        lever = (self._lever * np.sqrt(self._weight)[:, None]).swapaxes(1, 2)
        size = max(_CHUNK // band.size, 1)
        for part in (slice(start, start + size) for start in range(0, len(rows), size)):
            jacobian = lever[part] @ rows[part]
            jacobian *= band
            if self.errors is not None:
                by_path = self._turning[part] * self.gain * band[:, : len(sine)]
                at_elements = by_path @ layout.aperture.vectors(sine).T
                by_error = lever[part] @ self.data.layout.beams[part] * at_elements
                jacobian = np.concatenate([jacobian, by_error], axis=2)
            yield part, jacobian

    @cached_property
    def channel(self) -> Complex:
        """``h``, shaped ``(2, F, K)``."""
        by_path = self.gain[:, None] * self.layout.over_band(self.position)
        return np.asarray(self._rows.swapaxes(0, 1) @ by_path)

    @cached_property
    def _norm2(self) -> Real:
        norm2 = power(self.channel).sum(axis=0)
        return np.asarray(np.maximum(norm2, 1e-30))

    @cached_property
    def _pulled(self) -> tuple[Complex, Complex]:
        """``R h``."""
        (r00, r11, r01), (h0, h1) = self.data.scatter, self.channel
        return r00 * h0 + r01 * h1, r01.conj() * h0 + r11 * h1

    @cached_property
    def _along(self) -> Real:
        (h0, h1), (p0, p1) = self.channel, self._pulled
        return np.asarray(np.maximum((h0.conj() * p0 + h1.conj() * p1).real / self._norm2, 0))

    @cached_property
    def _across(self) -> float:
        return max(self.data.total - float(self._along.sum()), QUIETEST * self.data.total)

    @cached_property
    def _cross(self) -> Complex:
        """The correlation between what lies across ``h`` and what lies along it."""
        (h0, h1), (p0, p1) = self.channel, self._pulled
        return np.asarray((h0 * p1 - h1 * p0) / self._norm2)

    @cached_property
    def _lever(self) -> Complex:
        """``(F, 2, K)``: how far a change in each chain's ``h`` turns its direction."""
        h0, h1 = self.channel / self._norm2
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
