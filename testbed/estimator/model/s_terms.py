"""The terms of the S-frames' model, from the paths' factors to the sums of the normal equations."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.clocks import Clocks, SFrames
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DOPPLER
from isac.testbed.estimator.model.stage import (
    StageModel,
    real_columns,
    real_gram,
)

_ROUNDING = 1e-6  # Of single precision. The clocks are not taken to absorb more than all but this.


@dataclass(frozen=True, eq=False, kw_only=True)
class STerms(StageModel):
    """S-frames with a set of paths, each frame's clock, and the filters' ``response``.

    That is ``(K,)`` with a mean power of one, or just one while the band seems flat.
    """

    data: SFrames
    clocks: Clocks
    response: Complex | complex = 1.0

    @property
    def geometry(self) -> Geometry:
        return self.data.geometry

    @cached_property
    def _sums(self) -> tuple[Real, Real, Real, Real, Real]:
        """For a noise of one: the paths' Hessian and gradient, and for each frame its clock's
        Hessian, their cross terms, and its gradient.

        A Doppler's derivative is that from frame to frame, and leaves out the turn within one.
        """
        by_time, vectors, band = self.geometry.derivatives(self.paths, self._turning, self._band)
        rows = (self._beams @ vectors) * self._within_frame[:, self.paths.owners]
        by_row = rows.conj().mT @ rows
        gram, inner = np.zeros_like(by_row[0]), np.zeros(len(band), complex)
        if (weights := self.background_weights) is not None:
            in_mean = self._static_signature.conj() @ by_time
            by_time = by_time - np.outer(self._static_signature, in_mean)
            mean_band = background.whitened(band, weights[:1]) * in_mean[:, None]
            gram = by_row[0] * (mean_band.conj() @ mean_band.T)
            mean = background.whitened(self._mean, weights)
            inner = np.sum((mean.conj() @ mean_band.T) * rows[0], axis=0)
        turning = self._by_beams(by_time)
        gram += np.sum(turning.conj().mT @ turning * by_row, axis=0) * (band.conj() @ band.T)
        inner += np.sum(self._matched(turning, band).conj() * rows, axis=(0, 1))
        hessian, gradient = real_gram(gram, self.paths), real_columns(inner, self.paths)
        return hessian, gradient, *self._clock_sums(by_time, rows, band)

    def _clock_sums(
        self, by_time: Complex, rows: Complex, band: Complex
    ) -> tuple[Real, Real, Real]:
        (unit, mix), (frames, slots) = self.clocks.derivatives(self.data), self.data.slot_s.shape
        flat, (amplitudes, signatures) = mix.reshape(len(mix), -1), self._terms
        sets, terms, _, subcarriers = signatures.shape
        bands = np.concatenate([band, band * self._powers[:, 1]])
        seen = signatures.conj().reshape(-1, subcarriers) @ bands.T
        seen = seen.reshape(sets, terms, -1, 2, len(band)) * rows[:, None, :, None]
        by_row = (mix.repeat(self.data.chains, axis=1).reshape(len(mix), -1)) * unit.conj()[:, None]
        by_term = by_row @ seen.reshape(sets, terms, -1, len(band))
        cross = self._by_beams(amplitudes.conj()) @ by_term.reshape(sets, terms, -1)
        cross = cross.reshape(frames, len(mix), -1) * by_time[:, None]

        blocks = self._moments[..., [0, 1, 1, 2]].reshape(frames, 1, slots, 2, 2)
        weighted = blocks[..., 0] * mix[..., :1] + blocks[..., 1] * mix[..., 1:]
        own = (weighted.reshape(-1, 2 * slots) @ flat.T).reshape(frames, len(mix), -1)
        own *= np.outer(unit.conj(), unit).real + _ROUNDING * np.eye(len(mix))
        gradient = (self._matches.reshape(frames, -1) @ flat.T * unit.conj()).real
        return own, real_columns(cross, self.paths), gradient

    def _by_beams(self, by_frame: Complex) -> Complex:
        """From ``(P, ...)`` to ``(Q, P / Q, n)``, by the frames that share their beams."""
        return by_frame.reshape(len(self._beams), len(by_frame) // len(self._beams), -1)

    def _matched(self, turning: Complex, band: Complex) -> Complex:
        """The remainder's inner products with these factors, row by row: ``(Q, R, n)``."""
        summed = turning.conj().mT.astype(np.complex64) @ self._by_beams(self._remainder)
        by_row = summed.reshape(len(summed), len(band), -1, band.shape[1])
        return np.asarray((by_row @ band.conj().astype(np.complex64)[..., None])[..., 0].mT)

    @cached_property
    def _beams(self) -> Complex:
        return self.geometry.beams[: 1 if self.geometry.one_beam_set else None]

    @cached_property
    def _powers(self) -> Real:
        """``-2π f`` to the powers 0, 1 and 2, ``(K, 3)``."""
        return np.vander(-2 * np.pi * self.geometry.band.offset, 3, increasing=True)

    @cached_property
    def _static_signature(self) -> Complex:
        """How anything static varies from frame to frame, ``(P,)``, with unit norm."""
        return np.asarray(self.clocks.gain / (np.linalg.norm(self.clocks.gain) or 1.0))

    @cached_property
    def _turning(self) -> Complex:
        """Each path's Doppler phase times the frame's gain, ``(P, L)``."""
        return np.asarray(self.geometry.over_time(self.paths.position) * self.clocks.gain[:, None])

    @cached_property
    def _within_frame(self) -> Complex:
        return tones(self.paths.position[:, DOPPLER], self.data.row_s)

    @cached_property
    def _rows(self) -> Complex:
        return np.asarray((self._beams @ self._vectors) * self._within_frame)

    @cached_property
    def _band(self) -> Complex:
        return self.geometry.over_band(self.paths.position) * self.response

    @cached_property
    def _signatures(self) -> Complex:
        """What each path adds to a frame at unit gain, ``(Q, L, R, K)``."""
        rows, band = (each.astype(np.complex64, order="C") for each in (self._rows.mT, self._band))
        return np.asarray(rows[..., None] * band[:, None])

    @property
    def _terms(self) -> tuple[Complex, Complex]:
        """The amplitudes ``(P, n)`` and the signatures of the paths and of any background."""
        amplitudes = self._turning * self.paths.gain
        if not self.has_background:
            return amplitudes, self._signatures
        return (
            np.column_stack([amplitudes, self._static_signature]),
            np.concatenate([self._signatures, self._mean[None, None]], axis=1),
        )

    @cached_property
    def _aligned(self) -> Complex:
        return self.clocks.align(self.data)

    @cached_property
    def _of_paths(self) -> Complex:
        return self._summed(self._turning * self.paths.gain)

    def _summed(self, amplitudes: Complex) -> Complex:
        signatures = self._signatures.reshape(len(self._beams), len(self.paths), -1)
        summed = self._by_beams(amplitudes).astype(np.complex64) @ signatures
        return summed.reshape(self.data.symbols.shape)

    @cached_property
    def _path_residual(self) -> Complex:
        return self._aligned - self._of_paths

    @cached_property
    def _mean(self) -> Complex:
        left = self._path_residual
        mean = self._static_signature.conj().astype(np.complex64) @ left.reshape(len(left), -1)
        return np.asarray(mean.reshape(left.shape[1:]), dtype=complex)

    @cached_property
    def _model(self) -> Complex:
        if not self.has_background:
            return self._of_paths
        factors = (each.astype(np.complex64) for each in (self._static_signature, self._mean))
        return np.asarray(self._of_paths + np.multiply.outer(*factors))

    @cached_property
    def _remainder(self) -> Complex:
        return self._aligned - self._model if self.has_background else self._path_residual

    @cached_property
    def _left(self) -> Real:
        """The remainder's energy in each frame."""
        flat = self._remainder.reshape(len(self._remainder), -1)
        return np.asarray(np.vecdot(flat, flat).real, dtype=float)

    @cached_property
    def _moments(self) -> Real:
        """The model's energy in each slot, times the ``_powers``: ``(P, M, 3)``."""
        squares = np.square(self._model.view(np.float32)).reshape(self.data.slot_s.size, -1)
        powers = np.tile(self._powers.repeat(2, axis=0), (self.data.chains, 1)).astype(np.float32)
        return (squares @ powers).astype(float).reshape(*self.data.slot_s.shape, 3)

    @cached_property
    def _matches(self) -> Complex:
        """The model's conjugate times the remainder, likewise: ``(P, M, 2)``."""
        products = (self._model.conj() * self._remainder).reshape(self.data.slot_s.size, -1)
        powers = np.tile(self._powers[:, :2], (self.data.chains, 1)).astype(np.complex64)
        return (products @ powers).astype(complex).reshape(*self.data.slot_s.shape, 2)
