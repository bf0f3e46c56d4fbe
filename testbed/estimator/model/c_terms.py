"""The terms of the C-frames' model, from the paths' factors to the sums of the normal equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DOPPLER
from isac.testbed.estimator.model.ratio import CFrames, Ratio
from isac.testbed.estimator.model.stage import (
    StageModel,
)

_CHUNK = 2**18  # Entries of the Jacobian formed at a time, which bounds the memory.
_STILL = 0.99  # With this share of its energy in the frames' mean, a path counts only there.


@dataclass(frozen=True, eq=False, kw_only=True)
class CTerms(StageModel):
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

    @cached_property
    def geometry(self) -> Geometry:
        known = self.data.geometry
        return known if self.errors is None else known.with_gains(1 + self.errors)

    @cached_property
    def channel(self) -> Complex:
        """What paths and background give each chain, ``h``, shaped ``(2, F, K)``."""
        shift, groups = self.shift, self.data.geometry.groups
        return self._of_paths if shift is None else self._of_paths + shift[:, groups]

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
