"""The S-frames' model: the paths and the background, seen through each frame's own clock.

``y[p,m,c,k] = z[p,m] exp(-j 2π f_k (δ_p + ε t_m)) (b_k Σ g (w^H a) exp(j 2π (ν t - f_k τ)) + B)``

``z`` is a free complex gain for each frame, turned from slot to slot by the carrier offset and by
phase noise, ``b`` is the filters' response and ``B[m,c,k]`` the background. Each derivative is a
product of factors over frames, rows and subcarriers, so the Jacobian is never formed.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real, energy, power
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.clocks import Clocks, SFrames
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DOPPLER, RATE, Paths
from isac.testbed.estimator.model.sampling import tones
from isac.testbed.estimator.model.stage import (
    QUIETEST,
    SAME_NOISE,
    NormalEquations,
    Residual,
    StageModel,
    real_columns,
    real_gram,
)

_PLAIN_CLUTTER = 5.0  # Times the noise: the strongest delay cell of noise alone stays under it.
_ROUNDING = 1e-6  # Of single precision. The clocks are not taken to absorb more than all but this.
_SHARED = 2  # The carrier offset and the drift come first among the clock's unknowns.


@dataclass(frozen=True, eq=False, kw_only=True)
class SFrameModel(StageModel):
    """S-frames with a set of paths, each frame's clock, and the filters' ``response``.

    That is ``(K,)`` with a mean power of one, or just one while the band seems flat.
    """

    data: SFrames
    clocks: Clocks
    response: Complex | complex = 1.0
    is_ratio = False

    @property
    def geometry(self) -> Geometry:
        return self.data.geometry

    @property
    def repeats(self) -> bool:
        return self.data.repeats

    @cached_property
    def cost(self) -> float:
        cost = float(self._left.sum()) / self.noise + self.clocks.penalty(self.data)
        if self.background_weights is None:
            return cost
        return cost + energy(background.whitened(self._mean, self.background_weights)) / self.noise

    @cached_property
    def residual(self) -> Residual:
        gain = self.clocks.gain[:, None, None]
        weight = np.conj(gain * self.response / self.noise).astype(np.complex64)
        scale = abs(gain) * np.sqrt(self._remainder.shape[2] / self.noise)
        return Residual(self.geometry, self._remainder * weight, self.geometry.beams * scale)

    @cached_property
    def static_residual(self) -> tuple[Complex, Real]:
        about_mean = self._left.sum() - (0 if self.has_background else energy(self._mean))
        spare = self._path_residual.size - self._mean.size
        noise = about_mean / spare if spare else self.noise
        return self._mean / np.sqrt(max(noise, self._quietest)), np.ones(len(self._mean))

    @property
    def unexplained(self) -> Complex:
        return self._path_residual

    @property
    def varying(self) -> Complex:
        return self._remainder

    @property
    def signal(self) -> float:
        return energy(self._of_paths) / self.noise

    @property
    def anchor_snr(self) -> float:
        return float(power(self.clocks.gain).mean() / self.noise)

    @property
    def clutter(self) -> float:
        return 0.0 if self.has_background else self.clocks.clutter

    @property
    def extra_unknowns(self) -> int:
        return int(np.size(self.response)) - 1

    @cached_property
    def normal(self) -> NormalEquations:
        hessian, gradient, own, cross, own_gradient = (each / self.noise for each in self._sums)
        precision, value = self.clocks.prior(self.data)
        own, own_gradient = own + np.diag(precision), own_gradient - precision * value

        # A background would absorb any change of the carrier offset or the drift, so they stay.
        shared, local = slice(0 if self.has_background else _SHARED), slice(_SHARED, None)
        repeated = len(own) - 1  # The prior of a shared unknown counts once, not in every frame.
        to_paths = cross[:, shared].sum(axis=0)
        corner = own[:, shared, shared].sum(axis=0) - repeated * np.diag(precision[shared])
        pull = own_gradient[:, shared].sum(axis=0) + repeated * (precision * value[0])[shared]
        below = np.concatenate([to_paths, corner], axis=1)
        return NormalEquations.eliminate(
            np.concatenate([np.concatenate([hessian, to_paths.T], axis=1), below]),
            np.concatenate([gradient, pull]),
            own[:, local, local],
            np.concatenate([cross[:, local], own[:, local, shared]], axis=2),
            own_gradient[:, local],
        )

    def changed_by(self, paths: Mask) -> Complex:
        changing = self.geometry.changing(self.paths) * self.clocks.gain[:, None]
        return self._summed(changing * self.paths.gain * paths)

    def gain_patterns(self) -> Complex:
        static = self._model - self.changed_by(np.ones(len(self.paths), bool))
        return static.reshape(*self.data.slot_s.shape, self.data.chains, -1)

    def with_paths(self, paths: Paths) -> Self:
        return self._keeping(("_aligned",), paths=paths)

    def anchored(self, paths: Paths) -> Self:
        clocks = replace(self.clocks, gain=self.clocks.gain * paths.gain[0])
        return replace(super().anchored(paths), clocks=clocks)

    def stepped(self, step: Real, own_step: Real) -> Self:
        paths, shared = self.paths.stepped(step)
        return replace(self, paths=paths, clocks=self.clocks.stepped(shared, own_step))

    def reweighted(self) -> Self:
        frames, slots = self.data.slot_s.shape
        walk = self.clocks.walk_rad2 > 0
        unknowns = 2.5 * len(self.paths) + frames * (1.5 + walk * (slots - 1) / 2)
        unknowns += self._mean.size if self.has_background else 0
        samples = max(self._remainder.size - unknowns, self._remainder.size / 4)
        # A gain control scales the noise too, and strong frames weigh more in every match.
        weight = power(self.clocks.gain) + 1e-300
        noise = max(float(self._left @ weight / weight.mean()) / samples, self._quietest)

        clocks, expected = self.clocks, self._moments[..., 0] / noise
        if not self.data.averaged and clocks.may_be_mistimed(expected.sum(axis=1)):
            match = np.vecdot(self._model.mT, self._aligned.mT) / noise
            clocks = clocks.retimed(self.data, match, expected.sum(axis=1))
        if not self.data.averaged and clocks is self.clocks:
            clocks = clocks.with_phase_noise(self._matches[..., 0] / noise + expected, expected)
        kept = _OF_THE_FIT if clocks is self.clocks else ()
        clutter = background.strongest_cell(self._mean) / noise
        clutter *= clutter > _PLAIN_CLUTTER
        if not clocks.clutter / 2 <= clutter <= 2 * clocks.clutter:
            clocks = replace(clocks, clutter=clutter)
        same = clocks is self.clocks and abs(noise / self.noise - 1) < SAME_NOISE
        return self if same else self._keeping(kept, clocks=clocks, noise=noise)

    def with_background(self) -> Self:
        if self._measured_weights is self.background_weights:
            return self
        return self._keeping(_OF_THE_PATHS, background_weights=self._measured_weights).reweighted()

    def averaged(self, static: Mask) -> Self:
        in_mean = (self._static_signature.conj() @ self._turning) * self.paths.gain * static
        mean = self._mean + np.tensordot(in_mean, self._signatures[0], 1)
        mean *= tones(np.array(self.clocks.offset_hz), self.data.row_s)[:, None]
        slot_s = self.data.usual_slot_s[None]
        data = SFrames(
            self.geometry.at_rest, mean[None].astype(np.complex64), slot_s, averaged=True
        )
        gain = np.array([np.linalg.norm(self.clocks.gain) + 0j])
        jumps_rad = np.zeros_like(self.clocks.jumps_rad[:1])
        clocks = replace(self.clocks, gain=gain, delay_s=np.zeros(1), jumps_rad=jumps_rad)
        clocks = replace(clocks, walk_rad2=0.0, drift=0.0)
        stage = self.with_paths(self.paths.kept(static).at_rest()).without_background()
        return replace(stage, data=data, clocks=clocks).reweighted()

    def with_static_fit(self, averaged: Self, movers: Paths) -> Self:
        found = averaged.clocks
        clocks = replace(
            self.clocks,
            gain=self.clocks.gain * found.gain[0] / np.linalg.norm(self.clocks.gain),
            delay_s=self.clocks.delay_s + found.delay_s[0],
            offset_hz=found.offset_hz,
            drift=self.clocks.drift + found.drift,
        )
        stage = self.with_paths(averaged.paths.joined(movers)).without_background()
        return replace(stage, clocks=clocks, response=averaged.response)

    def centred_at(self, centre_s: float) -> Self:
        """With the Dopplers referred to a time ``centre_s`` before the middle of these frames."""
        position = self.paths.position.copy()
        position[:, DOPPLER] -= centre_s * position[:, RATE]
        data = replace(self.data, geometry=self.geometry.moved(centre_s))
        kept = ("_aligned",) if position[:, RATE].any() else _OF_THE_FIT
        return self._keeping(kept, data=data, paths=replace(self.paths, position=position))

    def with_filter_response(self) -> Self:
        seen = power(self._of_paths).sum(axis=(0, 1), dtype=float) + 1e-300
        response = self.response * (self._of_paths.conj() * self._aligned).sum(axis=(0, 1)) / seen
        return replace(self, response=response / np.sqrt(power(response).mean())).reweighted()

    def path_correlations(self) -> Complex:
        """The symbols less the other paths, matched to each Doppler and delay: ``(Q, R, L)``.

        ``Q`` is one if all frames have the same beams, and else the number of frames.
        """
        turning = self._by_beams(self._turning)
        own = self._rows * self.paths.gain * power(turning).sum(axis=1)[:, None]
        alone = self._matched(turning, self._band) + own * self._band.shape[1]
        return np.asarray(alone * self._within_frame.conj() / self.noise)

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
        return np.asarray(self._rows.mT[..., None] * self._band[:, None])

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
        summed = self._by_beams(amplitudes).astype(np.complex64) @ signatures.astype(np.complex64)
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

    @property
    def _quietest(self) -> float:
        return QUIETEST * float(self._moments[..., 0].sum()) / self.data.symbols.size + 1e-30


# The cached values that do not depend on the background, and those that do not on the noise.
_OF_THE_PATHS = (
    *("static_share", "_vectors", "_powers", "_static_signature", "_turning", "_within_frame"),
    *("_rows", "_band", "_signatures", "_aligned", "_of_paths", "_path_residual", "_mean"),
)
_OF_THE_FIT = (*_OF_THE_PATHS, "_model", "_remainder", "_left", "_moments", "_matches", "_sums")
