"""A constant and a few tones, with free amplitudes on each subcarrier, fitted to a ratio."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Real, energy, power
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES
from isac.testbed.estimator.model.sampling import SampleAxis, wrap
from isac.testbed.estimator.model.stage import QUIETEST


@dataclass(frozen=True, eq=False)
class ToneFit:
    """The least-squares fit of a constant and these tones to ``ratio`` ``(F, K)``, run by run.

    The constant is the background. A tone's rate is fitted only where it is not zero.
    """

    time: SampleAxis
    ratio: Complex
    doppler_hz: Real
    rate_hz_s: Real

    def added(self, doppler_hz: float) -> Self:
        return replace(
            self, doppler_hz=np.r_[self.doppler_hz, doppler_hz], rate_hz_s=np.r_[self.rate_hz_s, 0]
        )

    @cached_property
    def basis(self) -> Complex:
        """The tones from frame to frame, ``(F, L)``."""
        return tones(self.doppler_hz, self.time.offset) * tones(self.rate_hz_s, self.time.chirp)

    @property
    def amplitude(self) -> Complex:
        """Each tone's in each run, on each subcarrier: ``(B, L, K)``."""
        return self._fit[0]

    @property
    def left(self) -> Complex:
        return self._fit[1]

    @cached_property
    def noise(self) -> float:
        frames, subcarriers = self.ratio.shape
        spare = max(frames - len(self.time.runs) * (len(self.doppler_hz) + 1), 1)
        return max(energy(self.left) / (spare * subcarriers), QUIETEST)

    @cached_property
    def floor(self) -> Real:
        """The residual's power near each tone, in that tone's own shape over the subcarriers."""
        level = np.zeros(len(self.doppler_hz))
        near = abs(self.time.grid()) <= LIMITS.floor_cells * self.time.cell
        for number, (run, amplitude) in enumerate(zip(self.time.runs, self.amplitude, strict=True)):
            shape = amplitude / (np.linalg.norm(amplitude, axis=1, keepdims=True) + 1e-300)
            series = self.left[run] @ shape.conj().T * self.basis[run].conj()
            level += power(self.time.spectrum(series, number)[near]).mean(axis=0)
        return np.maximum(level / len(self.ratio), self.noise)

    @property
    def std(self) -> Real:
        """The standard deviations of the Dopplers and of the rates, ``(2, L)``."""
        return np.asarray(np.sqrt(abs(np.diag(self._fit[2])).reshape(2, -1) * self.floor / 2))

    @cached_property
    def strength(self) -> Real:
        """Each tone's power: the less of what it has in the fit and what it would explain alone.

        A person is no steady tone, and neighbouring tones mimic one with amplitudes that cancel.
        """
        together, alone = np.zeros((2, len(self.doppler_hz)))
        for run, amplitude in zip(self.time.runs, self.amplitude, strict=True):
            changing = self.ratio[run] - self.ratio[run].mean(axis=0)
            together += len(changing) * power(amplitude).mean(axis=1)
            alone += power(self.basis[run].conj().T @ changing).mean(axis=1) / len(changing)
        measured = np.minimum(together, alone)
        signal = np.maximum(measured - self.noise * len(self.time.runs), 0.05 * measured)
        return np.asarray(signal / len(self.ratio))

    def converged(self) -> Self:
        """After Gauss-Newton steps. Tones stay apart, or they would mimic one that changes."""
        fit, reach = self, LIMITS.step_cells / 2
        limit = reach * np.c_[[self.time.cell, 0.5 / (abs(self.time.chirp).max() or np.inf)]]
        for _ in range(8):
            step = np.clip((fit._fit[2] @ fit._fit[3]).reshape(2, -1), -limit, limit)
            gaps_hz = self.gaps_hz(fit.doppler_hz + step[0], fit.doppler_hz + step[0])
            step *= np.sort(gaps_hz, axis=1)[:, 1] >= TOLERANCES.unresolved_cells * self.time.cell
            trial = replace(
                fit, doppler_hz=fit.doppler_hz + step[0], rate_hz_s=fit.rate_hz_s + step[1]
            )
            if energy(trial.left) > energy(fit.left) - TOLERANCES.converged_cost * fit.noise:
                break
            fit = trial
        return fit

    def gaps_hz(self, doppler_hz: Real, taken_hz: Real) -> Real:
        """How far each Doppler lies from zero and from each of those taken."""
        return abs(wrap(np.subtract.outer(doppler_hz, np.r_[0.0, taken_hz]), self.time.period))

    @cached_property
    def _fit(self) -> tuple[Complex, Complex, Real, Real]:
        amplitudes, left, count = [], np.empty_like(self.ratio), 2 * len(self.doppler_hz)
        hessian, gradient = np.zeros((count, count)), np.zeros(count)
        by_rate = self.basis * self.time.chirp[:, None] * (self.rate_hz_s != 0)
        derivatives = 2j * np.pi * np.c_[self.basis * self.time.offset[:, None], by_rate]
        for run in self.time.runs:
            basis = np.c_[np.ones(run.stop - run.start), self.basis[run]]
            inverse = np.linalg.pinv(basis, rtol=1e-3)
            amplitude = inverse @ self.ratio[run]
            left[run] = self.ratio[run] - basis @ amplitude
            slopes = derivatives[run] - basis @ (inverse @ derivatives[run])
            twice = np.tile(amplitude[1:], (2, 1))
            hessian += ((slopes.conj().T @ slopes) * (twice.conj() @ twice.T)).real
            gradient += np.sum((slopes.conj().T @ left[run]) * twice.conj(), axis=1).real
            amplitudes.append(amplitude[1:])
        scale = np.outer(*2 * [np.where(np.diag(hessian) > 0, np.diag(hessian), np.inf) ** -0.5])
        return np.array(amplitudes), left, np.linalg.pinv(hessian * scale) * scale, gradient
