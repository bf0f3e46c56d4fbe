"""The S-frames' model: the paths and the background, seen through each frame's own clock.

``y[p,m,c,k] = z[p,m] exp(-j 2π f_k (δ_p + ε t_m)) (b_k Σ g (w^H a) exp(j 2π (ν t - f_k τ)) + B)``

``z`` is a free complex gain for each frame, turned from slot to slot by the carrier offset and by
phase noise, ``b`` is the filters' response and ``B[m,c,k]`` the background. Each derivative is a
row factor times a subcarrier factor, so the normal equations never form the Jacobian.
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
from isac.testbed.estimator.model.sampling import SampleAxis, tones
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
_STEADY = 1e-4  # A path with less of its energy outside the frames' mean is left out there.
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
        cost = energy(self._remainder) / self.noise + self.clocks.penalty(self.data)
        if self.background_weights is None:
            return cost
        return cost + energy(background.whitened(self._mean, self.background_weights)) / self.noise

    @cached_property
    def residual(self) -> Residual:
        weight = self._row_gain[..., None]
        values = self._remainder * np.conj(weight * self.response / self.noise)
        scale = np.sqrt(self._remainder.shape[2] / self.noise)
        return Residual(self.geometry, values, self.geometry.beams * (abs(weight) * scale))

    @cached_property
    def static_residual(self) -> tuple[Complex, Real]:
        about_mean = energy(self._path_residual) - energy(self._mean)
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
        rows, band = self.geometry.derivatives(
            self.paths, self._rows, self._phasors, self.data.row_s
        )
        band = band * self.response
        gram: Complex = np.zeros(2 * band.shape[:1], complex)
        inner: Complex = np.zeros(len(band), complex)
        varies = np.ones(len(band), bool)
        if (weights := self.background_weights) is not None:
            mean_rows = np.einsum("pr,prn->rn", self._static_signature.conj(), rows)
            parameter, path = self.paths.unknowns
            moves = self.static_share < 1 - _STEADY
            varies = np.concatenate([moves[path] | np.isin(parameter, (DOPPLER, RATE)), moves])
            rows = rows[..., varies] - self._static_signature[..., None] * mean_rows[:, varies]
            mean_band = background.whitened(band, weights[:1])
            gram = (mean_rows.conj().T @ mean_rows) * (mean_band.conj() @ mean_band.T)
            mean = background.whitened(self._mean, weights)
            inner = np.sum((mean.conj() @ mean_band.T) * mean_rows, axis=0)
        band = band[varies]
        rows = rows.reshape(len(self._remainder) * len(self._mean), len(band))
        conjugate = rows.conj().T
        gram[np.ix_(varies, varies)] += (conjugate @ rows) * (band.conj() @ band.T)
        inner[varies] += np.vecdot(conjugate @ self._remainder.reshape(len(rows), -1), band)
        hessian, gradient = real_gram(gram / self.noise, self.paths), inner / self.noise
        return self._with_clocks(hessian, real_columns(gradient, self.paths), rows, band, varies)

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
        flat, weight = self._remainder.reshape(frames, -1), power(self.clocks.gain) + 1e-300
        left = np.vecdot(flat, flat).real @ weight / weight.mean()
        noise = max(float(left) / samples, self._quietest)

        clocks = self.clocks
        if not self.data.averaged:
            match = self._by_slot(self._model_conjugate * self._aligned)
            expected = self._moments[..., 0]
            clocks = clocks.reweighted(self.data, match / noise, expected / noise)
        clutter = background.strongest_cell(self._mean) / noise
        clutter *= clutter > _PLAIN_CLUTTER
        if not clocks.clutter / 2 <= clutter <= 2 * clocks.clutter:
            clocks = replace(clocks, clutter=clutter)
        same = clocks is self.clocks and abs(noise / self.noise - 1) < SAME_NOISE
        return self if same else replace(self, clocks=clocks, noise=noise)

    def with_background(self) -> Self:
        if self._measured_weights is self.background_weights:
            return self
        return replace(self, background_weights=self._measured_weights).reweighted()

    def averaged(self, static: Mask) -> Self:
        movers = self._summed(self.paths.gain * ~static)
        mean = np.einsum("pr,prk->rk", self._static_signature.conj(), self._aligned - movers)
        mean *= tones(np.array(self.clocks.offset_hz), self.data.row_s)[:, None]
        once = SampleAxis.of(np.zeros(1))
        geometry = replace(self.geometry, time=once, beams=self.geometry.beams[:1])
        data = SFrames(geometry, mean[None], self.data.usual_slot_s[None], averaged=True)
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
        return replace(self, data=data, paths=replace(self.paths, position=position))

    def with_filter_response(self) -> Self:
        seen = power(self._of_paths).sum(axis=(0, 1)) + 1e-300
        response = self.response * (self._of_paths.conj() * self._aligned).sum(axis=(0, 1)) / seen
        return replace(self, response=response / np.sqrt(power(response).mean())).reweighted()

    def path_correlations(self) -> Complex:
        """The symbols less the other paths, matched to each Doppler and delay: ``(P, R, L)``."""
        band = self._band
        alone = self._remainder @ band.conj().T + self._rows * self.paths.gain * band.shape[1]
        return np.asarray(alone * self._phasors.conj() / self.noise)

    def _with_clocks(
        self, hessian: Real, gradient: Real, rows: Complex, band: Complex, varies: Mask
    ) -> NormalEquations:
        """Each clock derivative is a mix of the slots' models and of their slopes in delay."""
        frames, slots = self.data.slot_s.shape
        slope = -2j * np.pi * self.geometry.band.offset
        conjugate = self._model_conjugate.reshape(len(rows), -1)
        with_paths = [self._by_slot((conjugate @ each.T) * rows) for each in (band, -slope * band)]
        by_subcarrier = self._remainder.reshape(conjugate.shape) * conjugate
        with_residual = self._by_slot(by_subcarrier @ np.stack([np.ones_like(slope), -slope], 1))

        mix = self.clocks.derivatives(self.data)
        scaled = mix.conj() / self.noise
        by_column = np.zeros((*mix.shape[:2], len(varies)), complex)
        by_column[..., varies] = scaled @ np.concatenate(with_paths, axis=1)
        cross = real_columns(by_column, self.paths)
        of_model, of_slope = scaled[..., :slots], scaled[..., slots:]
        level, first, second = np.moveaxis(self._moments, 2, 0)[:, :, None]
        weighted = [
            of_model * level + 1j * of_slope * first,
            of_slope * second - 1j * of_model * first,
        ]
        own = (np.concatenate(weighted, axis=2) @ mix.swapaxes(1, 2)).real
        own_gradient = (scaled @ with_residual.swapaxes(1, 2).reshape(frames, -1, 1))[..., 0].real
        precision, value = self.clocks.prior(self.data)

        # A background would absorb any change of the carrier offset or the drift, so they stay.
        shared, local = slice(0 if self.has_background else _SHARED), slice(_SHARED, None)
        to_paths, restoring = cross[:, shared].sum(axis=0), precision * value
        corner = own[:, shared, shared].sum(axis=0) + np.diag(precision[shared])
        return NormalEquations.eliminate(
            np.block([[hessian, to_paths.T], [to_paths, corner]]),
            np.r_[gradient, own_gradient[:, shared].sum(axis=0) - restoring[0, shared]],
            own[:, local, local] + np.diag(precision[local]),
            np.concatenate([cross[:, local], own[:, local, shared]], axis=2),
            (own_gradient - restoring)[:, local],
        )

    def _by_slot(self, by_row: Complex | Real) -> Complex:
        """Summed over each slot's chains, to ``(P, M, n)``."""
        count, columns = self.data.chains, by_row.size // self._row_gain.size
        chains = by_row.reshape(*self.data.slot_s.shape, count, columns)
        return np.asarray(chains[:, :, 0] + chains[:, :, 1] if count == 2 else chains.sum(axis=2))

    def _summed(self, gain: Complex) -> Complex:
        flat = self._rows.reshape(-1, len(gain)) @ (gain[:, None] * self._band)
        return flat.reshape(self.data.symbols.shape)

    @cached_property
    def _row_gain(self) -> Complex:
        return self.clocks.slot_gain(self.data).repeat(self.data.chains, axis=1)

    @cached_property
    def _static_signature(self) -> Complex:
        """How anything static varies from frame to frame, ``(P, R)``, with unit norm."""
        return np.asarray(self._row_gain / (np.linalg.norm(self.clocks.gain) or 1.0))

    @cached_property
    def _phasors(self) -> Complex:
        """Each path's Doppler phase times the slot's gain, ``(P, R, L)``."""
        by_row = tones(self.paths.position[:, DOPPLER], self.data.row_s)
        by_frame = self.geometry.over_time(self.paths.position)[:, None]
        return np.asarray(by_frame * by_row * self._row_gain[..., None])

    @cached_property
    def _band(self) -> Complex:
        return self.geometry.over_band(self.paths.position) * self.response

    @cached_property
    def _aligned(self) -> Complex:
        return self.clocks.align(self.data)

    @cached_property
    def _of_paths(self) -> Complex:
        return self._summed(self.paths.gain)

    @cached_property
    def _path_residual(self) -> Complex:
        return self._aligned - self._of_paths

    @cached_property
    def _mean(self) -> Complex:
        by_row = self._static_signature.conj().T[:, None] @ self._path_residual.swapaxes(0, 1)
        return np.asarray(by_row[:, 0])

    @cached_property
    def _model(self) -> Complex:
        if not self.has_background:
            return self._of_paths
        return np.asarray(self._of_paths + self._static_signature[..., None] * self._mean)

    @cached_property
    def _model_conjugate(self) -> Complex:
        return self._model.conj()

    @cached_property
    def _moments(self) -> Real:
        """Of the model's energy in each slot over ``2π f``, of order 0 to 2: ``(P, M, 3)``."""
        squares = np.square(self._model.view(float)).reshape(self._row_gain.size, -1)
        powers = np.vander(2 * np.pi * self.geometry.band.offset.repeat(2), 3, increasing=True)
        return self._by_slot(squares @ powers).real

    @cached_property
    def _remainder(self) -> Complex:
        return self._aligned - self._model if self.has_background else self._path_residual

    @property
    def _quietest(self) -> float:
        return QUIETEST * energy(self._of_paths) / self._of_paths.size + 1e-300
