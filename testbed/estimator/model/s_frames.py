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
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.clocks import SFrames
from isac.testbed.estimator.model.parameters import Paths
from isac.testbed.estimator.model.s_terms import STerms
from isac.testbed.estimator.model.stage import (
    QUIETEST,
    SAME_NOISE,
    NormalEquations,
    Residual,
)

_PLAIN_CLUTTER = 5.0  # Times the noise: the strongest delay cell of noise alone stays under it.
_SHARED = 2  # The carrier offset and the drift come first among the clock's unknowns.


@dataclass(frozen=True, eq=False, kw_only=True)
class SFrameModel(STerms):
    """The S-frames as the solver and the search use them."""

    is_ratio = False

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
        if not self.data.averaged:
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
        """With the Dopplers referred to a time ``centre_s`` before the middle of these frames. No
        path may have a rate yet."""
        data = replace(self.data, geometry=self.geometry.moved(centre_s))
        return self._keeping((*_OF_THE_FIT, "normal", "cost", "_beams"), data=data)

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

    @property
    def _quietest(self) -> float:
        return QUIETEST * float(self._moments[..., 0].sum()) / self.data.symbols.size + 1e-30


# The cached values that do not depend on the background, and those that do not on the noise.
_OF_THE_PATHS = (
    *("static_share", "_vectors", "_powers", "_static_signature", "_turning", "_within_frame"),
    *("_rows", "_band", "_signatures", "_aligned", "_of_paths", "_path_residual", "_mean"),
)
_OF_THE_FIT = (*_OF_THE_PATHS, "_model", "_remainder", "_left", "_moments", "_matches", "_sums")
