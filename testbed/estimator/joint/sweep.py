"""The S-frames' model: the paths, seen through each frame's own clock.

``y[p,m,c,k] = z[p,m] b_k exp(-j 2π f_k (δ_p + ε t_m)) Σ g (w^H a) exp(j 2π (ν t - f_k τ))``

``z`` is a free complex gain for each frame, turned from slot to slot by the carrier offset and by
phase noise, and ``b`` is the filters' response. Each derivative is a product of a row factor and a
subcarrier factor, so the normal equations never form the Jacobian.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.estimator.base import Complex, Integer, Real
from isac.testbed.estimator.joint.axes import DOPPLER, SINE, tones
from isac.testbed.estimator.joint.clocks import Clocks, Sweeps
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

_SHARED = 2  # The carrier offset and the drift come first among the clock's unknowns.


@dataclass(frozen=True, eq=False)
class SweepStage:
    """A ``Stage`` of S-frames.

    Attributes:
        noise: the variance of one whitened symbol.
        response: ``(K,)`` with a mean power of one, or just one while the band seems flat.
    """

    data: Sweeps
    position: Real
    gain: Complex
    clocks: Clocks
    noise: float
    response: Complex | complex = 1.0

    @property
    def layout(self) -> Layout:
        return self.data.layout

    @cached_property
    def cost(self) -> float:
        return energy(self._left) / self.noise + self.clocks.penalty()

    @cached_property
    def residual(self) -> Residual:
        weight = self._by_row(self._slot_gain)[..., None]
        beams = (self.layout.beams * abs(weight)).reshape(-1, self.layout.beams.shape[2])
        metric = beams.conj().T @ beams * (self._left.shape[2] / self.noise)
        values = self._left * np.conj(weight * self.response / self.noise)
        return Residual(self.layout, values, metric[None])

    @property
    def white_residual(self) -> Complex:
        return self._left.reshape(-1, self._left.shape[2])

    @property
    def signal(self) -> float:
        return energy(self._model) / self.noise

    @property
    def anchor_snr(self) -> float:
        return float(power(self.clocks.gain).mean() / self.noise)

    @cached_property
    def normal(self) -> Normal:
        gram, inner, own, cross, pull = self._products
        precision, value = self.clocks.prior(self.data)
        shared, local = slice(_SHARED), slice(_SHARED, None)
        to_paths = cross[:, shared].sum(axis=0)
        among = own[:, shared, shared].sum(axis=0) + np.diag(precision[shared])
        restoring = precision * value
        return Normal.eliminate(
            np.block([[real_gram(gram, len(self.gain)), to_paths.T], [to_paths, among]]),
            np.r_[
                real_columns(inner, len(self.gain)),
                pull[:, shared].sum(axis=0) - restoring[0, shared],
            ],
            own[:, local, local] + np.diag(precision[local]),
            np.concatenate([cross[:, local], own[:, local, shared]], axis=2),
            (pull - restoring)[:, local],
        )

    def stepped(self, step: Real, own_step: Real) -> Self:
        position, gain, shared = split_step(step, len(self.gain))
        clocks = self.clocks.stepped(shared, own_step)
        return replace(
            self, position=self.position + position, gain=self.gain + gain, clocks=clocks
        )

    def added(self, position: Real, gain: Complex) -> Self:
        return replace(
            self, position=np.vstack([self.position, position]), gain=np.r_[self.gain, gain]
        )

    def kept(self, paths: Integer) -> Self:
        return replace(self, position=self.position[paths], gain=self.gain[paths])

    def retuned(self) -> Self:
        """Also moves frames whose timing is on a wrong peak, and measures the phase noise."""
        frames, slots = self.data.slot_s.shape
        walk = self.clocks.walk_rad2 > 0
        unknowns = 2.5 * len(self.gain) + frames * (1.5 + walk * (slots - 1) / 2)
        samples = max(self._left.size - unknowns, self._left.size / 4)
        noise = max(energy(self._left) / samples, QUIETEST * energy(self._model) / samples)

        shape = (frames, slots, -1, self._left.shape[2])
        match = (self._model.conj() * self._aligned).reshape(shape).sum(axis=2)
        expected = power(self._model).reshape(frames, slots, -1).sum(axis=2)
        clocks = self.clocks.retuned(self.data, match / noise, expected / noise)
        same = clocks is self.clocks and abs(noise / self.noise - 1) < SAME_NOISE
        return self if same else replace(self, clocks=clocks, noise=noise)

    def path_correlations(self) -> Complex:
        """``(P, 2M, L)``: the symbols less the other paths, matched to each Doppler and delay."""
        band = self._band
        alone = self._left @ band.conj().T + self._rows * self.gain * band.shape[1]
        return np.asarray(alone * self._turning.conj() / self.noise)

    def likeliest_response(self) -> Complex:
        """The ``response`` that best fits the symbols to these paths."""
        seen = power(self._model).sum(axis=(0, 1)) + 1e-300
        response = self.response * (self._model.conj() * self._aligned).sum(axis=(0, 1)) / seen
        return np.asarray(response / np.sqrt(power(response).mean()))

    def _by_row(self, by_slot: Complex) -> Complex:
        return np.repeat(by_slot, 2, axis=1)

    @cached_property
    def _slot_gain(self) -> Complex:
        return self.clocks.slot_gain(self.data)

    @cached_property
    def _turning(self) -> Complex:
        """``(P, 2M, L)``: each path's Doppler phase, times the slot's gain."""
        doppler_hz = self.position[:, DOPPLER]
        by_frame = tones(doppler_hz, self.layout.time.offset)[:, None]
        by_slot = tones(doppler_hz, self.data.usual_slot_s)
        return self._by_row(by_frame * by_slot * self._slot_gain[..., None])

    @cached_property
    def _rows(self) -> Complex:
        vectors = self.layout.aperture.vectors(self.position[:, SINE])
        return self.layout.respond(vectors) * self._turning

    @cached_property
    def _band(self) -> Complex:
        return self.layout.over_band(self.position) * self.response

    @cached_property
    def _model(self) -> Complex:
        by_path = self.gain[:, None] * self._band
        return (self._rows.reshape(-1, len(self.gain)) @ by_path).reshape(self._aligned.shape)

    @cached_property
    def _aligned(self) -> Complex:
        return self.clocks.align(self.data)

    @cached_property
    def _left(self) -> Complex:
        return self._aligned - self._model

    @property
    def _products(self) -> tuple[Complex, Complex, Real, Real, Real]:
        """Inner products among the paths' derivatives, the clock's derivatives and the residual."""
        paths, (frames, slots) = len(self.gain), self.data.slot_s.shape
        slopes = self.layout.aperture.slopes(self.position[:, SINE]) * self.gain
        time_s = self.layout.time.offset[:, None] + self.data.usual_slot_s.repeat(2)
        terms = self._rows * self.gain
        by_doppler = terms * (2j * np.pi * time_s[..., None])
        rows = np.concatenate(
            [self.layout.respond(slopes) * self._turning, by_doppler, terms, self._rows], axis=2
        ).reshape(-1, 4 * paths)
        band = self.layout.band_columns(self.position) * self.response
        band_gram = band.conj() @ band.T / self.noise
        gram = (rows.conj().T @ rows) * band_gram

        def by_slot(product: Complex) -> Complex:
            return (product[::2] + product[1::2]).reshape(frames, slots, -1)

        # The clock's derivatives are sums of the slots' models and of their delay derivatives.
        terms = terms.reshape(-1, paths).conj()
        plain, sloped = slice(3 * paths, None), slice(2 * paths, 3 * paths)
        left = by_slot((self.white_residual.conj() @ band.T) * rows) / self.noise
        against = np.concatenate(
            [by_slot((terms @ band_gram[part]) * rows) for part in (plain, sloped)], axis=1
        )
        mix = self.clocks.derivatives(self.data)
        cross = mix.conj() @ against

        def to_clock(inner: Complex) -> Complex:
            return np.stack([inner[..., plain] @ self.gain, inner[..., sloped].sum(axis=-1)], -1)

        pairs = to_clock(against).reshape(frames, 2, slots, 2)
        weighted = np.einsum("pnam,pamb->pnbm", mix.conj().reshape(frames, -1, 2, slots), pairs)
        own = (weighted.reshape(mix.shape) @ mix.swapaxes(1, 2)).real
        pull = (mix @ to_clock(left).swapaxes(1, 2).reshape(frames, -1, 1))[..., 0].real
        return gram, left.sum(axis=(0, 1)), own, real_columns(cross, paths), pull
