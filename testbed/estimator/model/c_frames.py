"""The C-frames' model: the direction, in the plane of the two chains, that the paths give.

Both chains carry the same unknown symbol and clock, ``y = x h + n``. With ``x`` eliminated, the
cost is the whitened energy across ``h``, ``Σ |h0 y1 - h1 y0|² / |h|²``. It treats the chains
alike, so it does not matter which one holds the LoS, or how much else leaks into it.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Mask, Real, energy, power
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DOPPLER, Paths
from isac.testbed.estimator.model.ratio import CFrames, Ratio
from isac.testbed.estimator.model.stage import (
    SAME_NOISE,
    NormalEquations,
    Residual,
    StageModel,
    real_columns,
    real_gram,
)

_CHUNK = 2**18  # Entries of the Jacobian formed at a time, which bounds the memory.
_LEAST_ERROR = 1e-5  # The variance of the elements' gains: 0.2°, as after a good calibration.
_PHASE_DAMPING = 0.1  # Per rad²: it steadies the phase of a burst that barely sees the path.
_RECENTRINGS = 6  # Each turns the background by up to 27°, and the first few do nearly all.
_STILL = 0.99  # With this share of its energy in the frames' mean, a path counts only there.


@dataclass(frozen=True, eq=False, kw_only=True)
class CFrameModel(StageModel):
    """C-frames with a set of paths.

    Attributes:
        shift: ``(2, G, K)``, the background: what each group of frames adds to the paths' ``h``.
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
        return known if self.errors is None else known.with_gains(1 + self.errors)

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

    @cached_property
    def channel(self) -> Complex:
        """What paths and background give each chain, ``h``, shaped ``(2, F, K)``."""
        shift, groups = self.shift, self.data.geometry.groups
        return self._of_paths if shift is None else self._of_paths + shift[:, groups]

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

    @cached_property
    def _sums(self) -> tuple[Complex, Complex, Complex]:
        """The derivatives' Gram matrix; and in each burst, their inner products with the residual
        and with the derivatives by the ``_phased`` gains. The noise is taken as one."""
        geometry, weights, phased = self.geometry, self.background_weights, self._phased
        by_time, vectors, band = geometry.derivatives(self.paths, self._turning, self._band)
        count, time = len(band) + (0 if self.errors is None else len(self.errors)), geometry.time
        varying = np.arange(count) if weights is None else self._varying
        gram, inner = np.zeros((count, count), complex), np.zeros((len(by_time), count), complex)
        cross = np.zeros((len(by_time), len(phased), count), complex)
        varying_means = np.zeros((len(geometry.firsts), band.shape[1], len(varying)), complex)
        size = max(_CHUNK // (band.shape[1] * max(len(varying), 1)), 1)
        for part in (slice(start, start + size) for start in range(0, len(by_time), size)):
            sensitivity = self._ratio.sensitivity[:, part]
            jacobian = self._jacobian(sensitivity, part, by_time[part], vectors, band, varying)
            flat = jacobian.reshape(sensitivity[0].size, len(varying)).view(jacobian.real.dtype)
            parts = (flat.T @ flat).astype(float)
            parts[np.diag_indices_from(parts)] *= 1 + 16 * float(np.finfo(flat.dtype).eps)
            parts = parts[::2] - 1j * parts[1::2]
            gram[varying[:, None], varying] += parts[:, ::2] + 1j * parts[:, 1::2]
            inner[part, varying] = (self._remainder[part, None].conj() @ jacobian)[:, 0]
            if len(phased):
                gains = jacobian[..., np.searchsorted(varying, phased)]
                cross[part, :, varying] = gains.conj().mT @ jacobian
            if weights is not None:
                jacobian *= self._static_signature[part, :, None].conj()
                varying_means += geometry.group_sums(jacobian, part)
        inner, cross = time.sums(inner), time.sums(cross)
        if weights is None:
            return gram, inner, cross

        shown = self._ratio.sensitivity * self._static_signature.conj()
        shown = np.array([geometry.group_sums(each) for each in shown], dtype=complex)
        by_group, run = geometry.group_means(by_time), time.run[geometry.firsts]
        means = self._jacobian(shown, geometry.firsts, by_group, vectors, band, np.arange(count))
        means[..., varying] = varying_means
        weighted = background.whitened(means, weights)
        change = weighted.conj().mT @ weighted
        change[:, varying[:, None], varying] -= varying_means.conj().mT @ varying_means
        static = background.whitened(self._static, weights)
        np.add.at(cross, run, change[:, phased])
        np.add.at(inner, run, (static.conj()[:, None] @ weighted)[:, 0])
        return gram + change.sum(axis=0), inner, cross

    def _jacobian(
        self,
        sensitivity: Complex,
        frames: slice | Integer,
        by_time: Complex,
        vectors: Complex,
        band: Complex,
        columns: Integer,
    ) -> Complex:
        """Some ``columns`` of the Jacobian, ``(frames, K, n)``. Those of ``errors`` come last."""
        kind, beams, own = (
            sensitivity.dtype,
            self.geometry.beams[frames],
            columns[columns < len(band)],
        )
        rows = (beams.reshape(-1, len(vectors)) @ vectors[:, own]).reshape(len(beams), 2, len(own))
        by_frame = np.stack(list(sensitivity), axis=2)
        jacobian = by_frame @ (rows * by_time[:, None, own]).astype(kind)
        jacobian *= np.ascontiguousarray(band[own].T, dtype=kind)
        if len(own) == len(columns):
            return np.asarray(jacobian)
        gains = slice(-len(self.paths), None)
        waves = (by_time[:, None, gains] * self.paths.gain * band[gains].T) @ vectors[:, gains].T
        by_element = by_frame @ self.data.geometry.beams[frames] * waves
        return np.concatenate([jacobian, by_element], axis=2, dtype=kind)

    @property
    def _phased(self) -> Integer:
        """The columns of the gains whose paths have a phase of their own in each burst."""
        return len(self.paths.unknowns[0]) + np.flatnonzero(self.paths.free_phase)

    @property
    def _varying(self) -> Integer:
        """The columns that the groups' means do not hold."""
        parameter, path = self.paths.unknowns
        moves = (self.static_share < _STILL) | self.paths.free_phase
        return np.flatnonzero(np.concatenate([moves[path] | (parameter == DOPPLER), moves]))

    @cached_property
    def _turning(self) -> Complex:
        return self.geometry.turning(self.paths)

    @cached_property
    def _band(self) -> Complex:
        return self.geometry.over_band(self.paths.position)

    @property
    def _responses(self) -> Complex:
        return self.geometry.respond(self._vectors).swapaxes(0, 1)

    @cached_property
    def _of_paths(self) -> Complex:
        return self._summed(self._turning * self.paths.gain)

    def _summed(self, amplitudes: Complex) -> Complex:
        rows = self._responses * amplitudes
        return np.asarray(np.ascontiguousarray(rows, dtype=self.data.principal.dtype) @ self._band)

    @cached_property
    def _ratio(self) -> Ratio:
        return Ratio(self.data, self.channel)

    @cached_property
    def _static_direction(self) -> tuple[Complex, Complex, Real]:
        """For each group, the change of ``h`` that turns it; how that shows in each frame's
        error, with unit norm; and the norm that it had."""
        known = self.data.geometry
        h0, h1 = (known.group_sums(each) for each in self.channel)
        across = np.array([-h1, h0]).conj()
        shown = self._ratio.turn(across[:, known.groups])
        norm = np.sqrt(known.group_sums(power(shown))) + 1e-18
        return across, shown * (1 / norm)[known.groups], norm

    @property
    def _static_signature(self) -> Complex:
        return self._static_direction[1]

    @cached_property
    def _mean(self) -> Complex:
        return self.data.geometry.group_sums(self._static_signature.conj() * self._ratio.error)

    @cached_property
    def _shifted(self) -> Complex | float:
        """The error that the background has taken away."""
        groups = self.data.geometry.groups
        return 0.0 if self.shift is None else self._ratio.turn(self.shift[:, groups])

    @cached_property
    def _static(self) -> Complex:
        if self.shift is None:
            return self._mean
        taken = self.data.geometry.group_sums(self._static_signature.conj() * self._shifted)
        return np.asarray(self._mean + taken, dtype=complex)

    @cached_property
    def _remainder(self) -> Complex:
        if not self.has_background:
            return self._ratio.error
        return self._ratio.error - self._static_signature * self._mean[self.data.geometry.groups]

    @property
    def _variance(self) -> float:
        samples = self.data.larger.size * self.data.symbols
        unknowns = 2.5 * len(self.paths) + self.paths.phase_rad[:, self.paths.free_phase].size / 2
        unknowns += 0 if self.shift is None else self.shift.size / 2
        return self._ratio.across / max(samples - unknowns, samples / 4)


# The cached values that depend on nothing but the paths, and on those and the shift.
_OF_THE_PATHS = ("geometry", "static_share", "_vectors", "_turning", "_band", "_of_paths")
_OF_THE_CHANNEL = (*_OF_THE_PATHS, "_ratio", "_static_direction", "_mean", "_shifted", "_static")
