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

from isac.testbed.dsp.base import Complex, Mask, Real, energy, power
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import SINE, Paths
from isac.testbed.estimator.model.ratio import CFrames, Ratio
from isac.testbed.estimator.model.sampling import SampleAxis
from isac.testbed.estimator.model.stage import (
    SAME_NOISE,
    NormalEquations,
    Residual,
    StageModel,
    real_columns,
    real_gram,
)

_CHUNK = 2**15  # Entries of the Jacobian formed at a time: they stay in the cache.
_LEAST_ERROR = 1e-5  # The variance of the elements' gains: 0.2°, as after a good calibration.
_PHASE_DAMPING = 0.1  # Per rad²: it steadies the phase of a burst that barely sees the path.
_RECENTRINGS = 6  # Each turns the background by up to 27°, and the first few do nearly all.


@dataclass(frozen=True, eq=False, kw_only=True)
class CFrameModel(StageModel):
    """C-frames with a set of paths.

    Attributes:
        shift: ``(G, 2, K)``, the background: what each group of frames adds to the paths' ``h``.
        errors: ``(N,)``, the elements' relative gain errors, if they are fitted too.
        error_variance: how large those are taken to be.
    """

    data: CFrames
    shift: Complex | None = None
    errors: Complex | None = None
    error_variance: float = 1.0
    is_ratio = True

    @classmethod
    def of(cls, data: CFrames, position: Real, gain: Complex | None = None) -> Self:
        paths = Paths.of(position, gain, len(data.geometry.time.starts))
        return cls(data=data, paths=paths, noise=1.0).reweighted()

    @cached_property
    def geometry(self) -> Geometry:
        known = self.data.geometry
        if self.errors is None:
            return known
        return replace(known, beams=known.beams * (1 + self.errors))

    @cached_property
    def cost(self) -> float:
        cost = self._ratio.across / self.noise
        if (weights := self.background_weights) is not None:
            cost += energy(background.whitened(self._static, weights)) - energy(self._mean)
        return cost + (0.0 if self.errors is None else energy(self.errors) / self.error_variance)

    @cached_property
    def residual(self) -> Residual:
        sensitivity = self._ratio.sensitivity
        gram = sensitivity.conj() @ sensitivity.swapaxes(1, 2)
        gram += (1e-12 * gram[:, :1, :1].real + 1e-12 * gram[:, 1:, 1:].real + 1e-300) * np.eye(2)
        beams = np.linalg.cholesky(gram).conj().swapaxes(1, 2) @ self.geometry.beams
        return Residual(self.geometry, sensitivity.conj() * self._remainder[:, None], beams)

    @cached_property
    def static_residual(self) -> tuple[Complex, Real]:
        about_mean = energy(self._ratio.error) - energy(self._mean)
        spread = about_mean / (self._ratio.error.size - self._mean.size)
        return self._static / np.sqrt(max(spread, 1.0)), self.data.frames_alike

    @property
    def unexplained(self) -> Complex:
        return self._in_symbols(self._ratio.error + self._shifted)

    @property
    def varying(self) -> Complex:
        return self._in_symbols(self._remainder)

    @property
    def signal(self) -> float:
        return float(self._ratio.weight.sum())

    @property
    def anchor_snr(self) -> float:
        ratio = self._ratio
        along = max(ratio.along.sum() - ratio.across, 0)
        return float(along / (ratio.norm2.sum() * self.data.symbols * self._variance))

    @property
    def element_variance(self) -> float:
        if self.errors is None:
            return 0.0
        return float(np.var(1 + self.errors) / power(1 + self.errors).mean())

    @property
    def extra_unknowns(self) -> int:
        return 0 if self.errors is None else 4 * len(self.errors)

    @cached_property
    def normal(self) -> NormalEquations:
        time, paths = self.geometry.time, self.paths
        free_phase = len(paths.unknowns[0]) + np.flatnonzero(paths.free_phase)
        grams, inners, crosses, means = [], [], [], np.zeros(1, complex)
        for part, jacobian in self._jacobians():
            flat = jacobian.reshape(-1, jacobian.shape[2]).view(float)
            grams.append(flat.T @ flat)
            inners.append((self._remainder[part, None].conj() @ jacobian)[:, 0])
            crosses.append(jacobian[..., free_phase].conj().swapaxes(1, 2) @ jacobian)
            if self.has_background:
                in_mean = jacobian * self._static_signature[part, :, None].conj()
                means = self.data.add_by_group(in_mean, part, means)
        parts = np.sum(grams, axis=0)
        gram = parts[::2, ::2] + parts[1::2, 1::2] + 1j * (parts[::2, 1::2] - parts[1::2, ::2])
        inner, cross = time.sums(np.concatenate(inners)), time.sums(np.concatenate(crosses))
        if (weights := self.background_weights) is not None:
            weighted, run = background.whitened(means, weights), time.run[self.data.firsts]
            change = weighted.conj().swapaxes(1, 2) @ weighted - means.conj().swapaxes(1, 2) @ means
            static = background.whitened(self._static, weights)
            gram += change.sum(axis=0)
            np.add.at(cross, run, change[:, free_phase])
            np.add.at(inner, run, (static.conj()[:, None] @ weighted)[:, 0])

        hessian, gradient = real_gram(gram, paths), real_columns(inner.sum(axis=0), paths)
        if self.errors is not None:
            last = np.arange(len(gradient) - 2 * len(self.errors), len(gradient))
            hessian[last, last] += 1 / self.error_variance
            gradient[last] -= np.r_[self.errors.real, self.errors.imag] / self.error_variance

        # A burst's phase has the gain's derivative, times ``j g``, in that burst alone.
        turn = 1j * paths.gain[paths.free_phase]
        cross = cross * turn.conj()[:, None]
        own = (cross[..., free_phase] * turn).real + _PHASE_DAMPING * np.eye(len(free_phase))
        own_gradient = (inner[:, free_phase] * turn).real
        coupled = real_columns(cross, paths)
        return NormalEquations.eliminate(hessian, gradient, own, coupled, own_gradient)

    def stepped(self, step: Real, own_step: Real) -> Self:
        paths, rest = self.paths.stepped(step, own_step)
        real, imaginary = np.split(rest, 2)
        errors = None if self.errors is None else self.errors + real + 1j * imaginary
        return replace(self, errors=errors).with_paths(paths)

    def with_paths(self, paths: Paths) -> Self:
        moved = replace(self, paths=paths)
        return moved if self.shift is None else moved._recentred()

    def reweighted(self) -> Self:
        noise, variance = self._variance / self._ratio.clean, self.error_variance
        if self.errors is not None:
            variance = max(float(power(self.errors).mean()), variance / 4, _LEAST_ERROR)
        if abs(noise / self.noise - 1) < SAME_NOISE and variance > self.error_variance / 2:
            return self
        return replace(self, noise=noise, error_variance=variance)

    def with_background(self) -> Self:
        if not self.has_background and self.explained:
            return self
        stage = self._recentred().reweighted()._recentred()
        weights = background.measure(*stage.static_residual)
        if weights is None:
            return stage.without_background().reweighted()
        return replace(stage, background_weights=weights).reweighted()

    def without_background(self) -> Self:
        return replace(self, background_weights=None, shift=None)

    def averaged(self, static: Mask) -> Self:
        stage, firsts = self._recentred(), self.data.firsts
        assert stage.shift is not None
        still = self._summed(self.paths.gain * static)
        h = self.data.add_by_group(still) / self.data.group_sizes[:, None, None] + stage.shift
        strength = self.data.add_by_group(stage._ratio.along + 0j).real
        strength /= np.maximum(power(h).sum(axis=1), 1e-300)
        by_group = np.stack([power(h[:, 0]), power(h[:, 1]), h[:, 0] * h[:, 1].conj()]) * strength
        known = self.data.geometry
        scatter = np.zeros((3, known.labels.max() + 1, h.shape[2]), complex)
        np.add.at(scatter.swapaxes(0, 1), known.labels[firsts], by_group.swapaxes(0, 1))
        beams = known.beams[np.unique(known.labels, return_index=True)[1]]
        geometry = replace(known, time=SampleAxis.of(np.zeros(len(beams))), beams=beams)
        data, paths = CFrames(geometry, scatter, 1), self.paths.kept(static).at_rest()
        return replace(self.without_background(), data=data, paths=paths).reweighted()

    def with_static_fit(self, averaged: Self, movers: Paths) -> Self:
        static = Paths.of(averaged.paths.position, averaged.paths.gain, len(movers.phase_rad))
        return replace(averaged, data=self.data, paths=static.joined(movers), noise=self.noise)

    def with_element_errors(self) -> Self:
        return replace(self, errors=np.zeros(self.geometry.beams.shape[2], complex))

    @cached_property
    def channel(self) -> Complex:
        """What paths and background give each chain, ``h``, shaped ``(F, 2, K)``."""
        channel = self._summed(self.paths.gain)
        return channel if self.shift is None else channel + self.shift[self.data.geometry.groups]

    def _recentred(self) -> Self:
        """With the background moved to where it leaves no mean residual."""
        stage = self
        for _ in range(_RECENTRINGS):
            if stage.shift is not None and energy(stage._mean) < SAME_NOISE * stage._mean.size:
                break
            across, _, norm = stage._static_direction
            step = across * (stage._mean / norm)[:, None]
            stage = replace(stage, shift=step if stage.shift is None else stage.shift + step)
        return stage

    def _in_symbols(self, error: Complex) -> Complex:
        return np.asarray(np.sqrt(self.noise * self._ratio.clean) * error[:, None])

    def _summed(self, gain: Complex) -> Complex:
        by_path = gain[:, None] * self.geometry.over_band(self.paths.position)
        return (self._rows.reshape(-1, len(gain)) @ by_path).reshape(len(self._rows), 2, -1)

    def _jacobians(self) -> Iterator[tuple[slice, Complex]]:
        """The Jacobian ``(frames, K, n)``, a few frames at a time. ``errors`` add columns."""
        rows, band = self.geometry.derivatives(self.paths, self._rows, self._phasors)
        band, sensitivity = np.ascontiguousarray(band.T), self._ratio.sensitivity.swapaxes(1, 2)
        size = max(_CHUNK // band.size, 1)
        for part in (slice(start, start + size) for start in range(0, len(rows), size)):
            jacobian = sensitivity[part] @ rows[part]
            jacobian *= band
            if self.errors is not None:
                by_path = self._phasors[part] * self.paths.gain * band[:, -len(self.paths) :]
                vectors = self.geometry.aperture.vectors(self.paths.position[:, SINE])
                by_element = sensitivity[part] @ self.data.geometry.beams[part]
                jacobian = np.concatenate([jacobian, by_element * (by_path @ vectors.T)], axis=2)
            yield part, jacobian

    @cached_property
    def _phasors(self) -> Complex:
        in_burst = np.exp(1j * self.paths.phase_rad)[self.geometry.time.run]
        return np.asarray((self.geometry.over_time(self.paths.position) * in_burst)[:, None])

    @cached_property
    def _ratio(self) -> Ratio:
        return Ratio(self.data, self.channel, self.noise)

    @cached_property
    def _static_direction(self) -> tuple[Complex, Complex, Real]:
        """For each group, the change of ``h`` that turns it; how that shows in each frame's
        error, with unit norm; and the norm that it had."""
        groups = self.data.geometry.groups
        across = self.data.add_by_group(self.channel)[:, ::-1].conj() * np.c_[[-1, 1]]
        shown = self._ratio.turn(across[groups])
        norm = np.sqrt(self.data.add_by_group(power(shown) + 0j).real) + 1e-150
        return across, shown / norm[groups], norm

    @property
    def _static_signature(self) -> Complex:
        return self._static_direction[1]

    @cached_property
    def _mean(self) -> Complex:
        return self.data.add_by_group(self._static_signature.conj() * self._ratio.error)

    @cached_property
    def _shifted(self) -> Complex | float:
        """The error that the background has taken away."""
        groups = self.data.geometry.groups
        return 0.0 if self.shift is None else self._ratio.turn(self.shift[groups])

    @cached_property
    def _static(self) -> Complex:
        return self._mean + self.data.add_by_group(self._static_signature.conj() * self._shifted)

    @cached_property
    def _remainder(self) -> Complex:
        if not self.has_background:
            return self._ratio.error
        return self._ratio.error - self._static_signature * self._mean[self.data.geometry.groups]

    @property
    def _variance(self) -> float:
        samples = self._ratio.norm2.size * self.data.symbols
        unknowns = 2.5 * len(self.paths) + self.paths.phase_rad[:, self.paths.free_phase].size / 2
        unknowns += 0 if self.shift is None else self.shift.size / 2
        return self._ratio.across / max(samples - unknowns, samples / 4)
