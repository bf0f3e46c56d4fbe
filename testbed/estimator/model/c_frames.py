"""The C-frames' model: the direction, in the plane of the two chains, that the paths give.

Both chains carry the same unknown symbol and clock, ``y = x h + n``. With ``x`` eliminated, the
cost is the whitened energy across ``h``, ``Σ |h0 y1 - h1 y0|² / |h|²``. It treats the chains
alike, so it does not matter which one holds the LoS, or how much else leaks into it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real, energy, power
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.c_terms import CTerms
from isac.testbed.estimator.model.parameters import Paths
from isac.testbed.estimator.model.ratio import CFrames
from isac.testbed.estimator.model.stage import (
    SAME_NOISE,
    NormalEquations,
    Residual,
    real_columns,
    real_gram,
)

_LEAST_ERROR = 1e-5  # The variance of the elements' gains: 0.2°, as after a good calibration.
_PHASE_DAMPING = 0.1  # Per rad²: it steadies the phase of a burst that barely sees the path.
_RECENTRINGS = 6  # Each turns the background by up to 27°, and the first few do nearly all.


@dataclass(frozen=True, eq=False, kw_only=True)
class CFrameModel(CTerms):
    """The C-frames as the solver and the search use them."""

    is_ratio = True

    @classmethod
    def of(cls, data: CFrames, position: Real, gain: Complex | None = None) -> Self:
        paths = Paths.of(position, gain, len(data.geometry.time.starts))
        return cls(data=data, paths=paths, noise=1.0).reweighted()

    @cached_property
    def cost(self) -> float:
        cost = self._ratio.across
        if (weights := self.background_weights) is not None:
            cost += energy(background.whitened(self._static, weights)) - energy(self._mean)
        prior = 0.0 if self.errors is None else energy(self.errors) / self.error_variance
        return cost / self.noise + prior

    @cached_property
    def residual(self) -> Residual:
        """The beams are multiplied by the Cholesky factor of each frame's sensitivities."""
        sensitivity, (first, second) = self._ratio.sensitivity, self.geometry.beams.swapaxes(0, 1)
        own = np.vecdot(sensitivity, sensitivity).real[..., None].astype(float) / self.noise
        root = np.sqrt(own[0] + 1e-6 * own[1] + 1e-300)
        shared = np.vecdot(*sensitivity)[:, None] / (self.noise * root)
        rest = np.sqrt(np.maximum(own[1] - power(shared), 0))
        values = sensitivity.conj() * (self._remainder * (1 / self.noise))
        beams = np.stack([root * first + shared * second, rest * second], axis=1)
        return Residual(self.geometry, np.stack(list(values), axis=1), beams)

    @cached_property
    def static_residual(self) -> tuple[Complex, Real]:
        return self._static / np.sqrt(self.noise), self.data.frames_alike

    @property
    def unexplained(self) -> Complex:
        return np.asarray(self._ratio.clean**0.5 * (self._ratio.error + self._shifted)[:, None])

    @property
    def varying(self) -> Complex:
        return np.asarray(self._ratio.clean**0.5 * self._remainder[:, None])

    @property
    def signal(self) -> float:
        return (self.data.total - self._ratio.across) * self._ratio.clean / self.noise

    @property
    def anchor_snr(self) -> float:
        along = max(self.data.total - 2 * self._ratio.across, 0)
        return along / (float(self._ratio.norm2.sum()) * self.data.symbols * self._variance)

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
        paths, (gram, inner, cross) = self.paths, (each / self.noise for each in self._sums)
        hessian, gradient = real_gram(gram, paths), real_columns(inner.sum(axis=0), paths)
        if self.errors is not None:
            last = np.arange(len(gradient) - 2 * len(self.errors), len(gradient))
            hessian[last, last] += 1 / self.error_variance
            gradient[last] -= np.r_[self.errors.real, self.errors.imag] / self.error_variance

        # A burst's phase has the gain's derivative, times ``j g``, in that burst alone.
        turn, phased = 1j * paths.gain[paths.free_phase], self._phased
        cross = cross * turn.conj()[:, None]
        own = (cross[..., phased] * turn).real + _PHASE_DAMPING * np.eye(len(phased))
        own_gradient = (inner[:, phased] * turn).real
        coupled = real_columns(cross, paths)
        return NormalEquations.eliminate(hessian, gradient, own, coupled, own_gradient)

    def changed_by(self, paths: Mask) -> Complex:
        change = self._summed(self.geometry.changing(self.paths) * self.paths.gain * paths)
        return np.asarray(self._ratio.turn(change)[:, None])

    def gain_patterns(self) -> Complex:
        return np.asarray((self._ratio.sensitivity[1] * self.channel[1])[:, None, None])

    def stepped(self, step: Real, own_step: Real) -> Self:
        paths, rest = self.paths.stepped(step, own_step)
        if self.errors is None:
            return self.with_paths(paths)
        return replace(self, errors=self.errors + [1, 1j] @ rest.reshape(2, -1)).with_paths(paths)

    def with_paths(self, paths: Paths) -> Self:
        moved = replace(self, paths=paths)
        return moved if self.shift is None else moved._recentred()

    def reweighted(self) -> Self:
        noise, variance = self._variance / self._ratio.clean, self.error_variance
        if self.errors is not None:
            variance = max(float(power(self.errors).mean()), variance / 4, _LEAST_ERROR)
        if abs(noise / self.noise - 1) < SAME_NOISE and variance > self.error_variance / 2:
            return self
        kept = (*_OF_THE_CHANNEL, "_remainder", "_sums")
        return self._keeping(kept, noise=noise, error_variance=variance)

    def with_background(self) -> Self:
        if not self.has_background and self.explained:
            return self
        stage = self._recentred().reweighted()._recentred()
        weights = background.measure(*stage.static_residual)
        if weights is None:
            return stage.without_background().reweighted()
        return stage._keeping(_OF_THE_CHANNEL, background_weights=weights).reweighted()

    def without_background(self) -> Self:
        return replace(self, background_weights=None, shift=None)

    def averaged(self, static: Mask) -> Self:
        stage, known = self._recentred(), self.data.geometry
        assert stage.shift is not None
        by_path = known.group_means(self._turning) * self.paths.gain * static
        h = (self._responses[:, known.firsts] * by_path) @ self._band + stage.shift
        strength = known.group_sums(stage._ratio.along) / (power(h).sum(axis=0) + 1e-300)
        data = self.data.at_rest(h * np.sqrt(strength), known.labels[known.firsts])
        paths = self.paths.kept(static).at_rest()
        return replace(self.without_background(), data=data, paths=paths).reweighted()

    def with_static_fit(self, averaged: Self, movers: Paths) -> Self:
        static = Paths.of(averaged.paths.position, averaged.paths.gain, len(movers.phase_rad))
        return replace(averaged, data=self.data, paths=static.joined(movers), noise=self.noise)

    def with_element_errors(self) -> Self:
        return replace(self, errors=np.zeros(self.geometry.beams.shape[2], complex))

    def _recentred(self) -> Self:
        """With the background moved to where it leaves no mean residual."""
        stage = self
        for _ in range(_RECENTRINGS):
            left = energy(stage._mean) / stage.noise
            centred = left < SAME_NOISE * stage._mean.size or left * (1 - stage._ratio.clean) < 1
            if stage.shift is not None and centred:
                break
            across, _, norm = stage._static_direction
            shift = across * (stage._mean / norm) + (0 if stage.shift is None else stage.shift)
            stage = stage._keeping(_OF_THE_PATHS, shift=shift)
        return stage

    @property
    def _variance(self) -> float:
        samples = self.data.larger.size * self.data.symbols
        unknowns = 2.5 * len(self.paths) + self.paths.phase_rad[:, self.paths.free_phase].size / 2
        unknowns += 0 if self.shift is None else self.shift.size / 2
        return self._ratio.across / max(samples - unknowns, samples / 4)


# The cached values that depend on nothing but the paths, and on those and the shift.
_OF_THE_PATHS = ("geometry", "static_share", "_vectors", "_turning", "_band", "_of_paths")
_OF_THE_CHANNEL = (*_OF_THE_PATHS, "_ratio", "_static_direction", "_mean", "_shifted", "_static")
