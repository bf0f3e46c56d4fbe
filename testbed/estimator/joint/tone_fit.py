"""A constant and a few tones, with free amplitudes on each subcarrier, fitted to a ratio."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainccinv

from isac.testbed.estimator.base import Complex, Real
from isac.testbed.estimator.joint.axes import Axis, tones, wrap
from isac.testbed.estimator.joint.stage import FALSE_ALARM, QUIETEST, energy, power

_CLOSEST_CELLS = 0.5  # Closer tones would mimic a changing one with huge, cancelling amplitudes.


@dataclass(frozen=True, eq=False)
class ToneFit:
    """The least-squares fit of a constant and these tones to ``ratio`` ``(F, K)``, run by run."""

    time: Axis
    ratio: Complex
    doppler_hz: Real

    @cached_property
    def _fit(self) -> tuple[Complex, Complex, Real, Real]:
        amplitudes, left = [], np.empty_like(self.ratio)
        hessian, gradient = np.zeros(2 * self.doppler_hz.shape), np.zeros(self.doppler_hz.shape)
        for run in self.time.runs:
            time_s = self.time.offset[run]
            basis = tones(np.r_[0.0, self.doppler_hz], time_s)
            inverse = np.linalg.pinv(basis, rtol=1e-3)
            amplitude = inverse @ self.ratio[run]
            left[run] = self.ratio[run] - basis @ amplitude
            slopes = 2j * np.pi * time_s[:, None] * basis[:, 1:]
            slopes -= basis @ (inverse @ slopes)
            hessian += ((slopes.conj().T @ slopes) * (amplitude[1:].conj() @ amplitude[1:].T)).real
            gradient += np.sum((slopes.conj().T @ left[run]) * amplitude[1:].conj(), axis=1).real
            amplitudes.append(amplitude[1:])
        return np.array(amplitudes), left, np.linalg.pinv(hessian), gradient

    @property
    def amplitude(self) -> Complex:
        """``(B, L, K)``."""
        return self._fit[0]

    @property
    def left(self) -> Complex:
        return self._fit[1]

    @cached_property
    def noise(self) -> float:
        frames, subcarriers = self.ratio.shape
        spare = max(frames - len(self.time.runs) * (len(self.doppler_hz) + 1), 1)
        return max(energy(self.left) / (spare * subcarriers), QUIETEST)

    @property
    def std_hz(self) -> Real:
        return np.asarray(np.sqrt(np.diag(self._fit[2]) * self.noise / 2))

    @cached_property
    def strength(self) -> Real:
        """Each tone's power: the less of what it has in the fit and what it would explain alone.

        A person is no steady tone, and neighbouring tones mimic one with amplitudes that cancel.
        """
        together = np.zeros(len(self.doppler_hz))
        alone = np.zeros(len(self.doppler_hz))
        for run, amplitude in zip(self.time.runs, self.amplitude, strict=True):
            changing = self.ratio[run] - self.ratio[run].mean(axis=0)
            together += len(changing) * power(amplitude).mean(axis=1)
            match = tones(self.time.offset[run], -self.doppler_hz) @ changing
            alone += power(match).mean(axis=1) / len(changing)
        measured = np.minimum(together, alone)
        return np.maximum(measured - self.noise * len(self.time.runs), 0.05 * measured) / len(
            self.ratio
        )

    def polished(self) -> "ToneFit":
        fit = self
        for _ in range(8):
            step_hz = np.clip(fit._fit[2] @ fit._fit[3], -self.time.cell / 4, self.time.cell / 4)
            trial = ToneFit(self.time, self.ratio, fit.doppler_hz + step_hz)
            gaps_hz = self._gaps(trial.doppler_hz, trial.doppler_hz)
            crowded = np.sort(gaps_hz, axis=1)[:, 1] < _CLOSEST_CELLS * self.time.cell
            if crowded.any():
                trial = ToneFit(self.time, self.ratio, fit.doppler_hz + step_hz * ~crowded)
            if energy(trial.left) > energy(fit.left) - 0.01 * fit.noise:
                break
            fit = trial
        return fit

    def next_tone(self, band: Axis, forced: bool) -> float | None:
        """The strongest tone left, if it stands out on all subcarriers together or at one delay."""
        grid_hz, runs = self.time.grid(4), self.time.runs
        spread, focused = np.zeros(len(grid_hz)), np.zeros((len(band.grid()), len(grid_hz)))
        for number, run in enumerate(runs):
            spectrum = self.time.spectrum(self.left[run], number, 4)
            spectrum /= np.sqrt(self.noise * len(self.left[run]))
            spread += power(spectrum).sum(axis=1)
            focused += power(band.spectrum(spectrum.T)) / spectrum.shape[1]
        free = self._gaps(grid_hz, self.doppler_hz).min(axis=1) > _CLOSEST_CELLS * self.time.cell
        for score, terms, tries in (
            (spread, len(runs) * self.ratio.shape[1], spread.size),
            (focused.max(axis=0), len(runs), focused.size),
        ):
            bar = gammainccinv(terms, FALSE_ALARM / (4 * tries))
            if free.any() and (forced or score[free].max() > bar):
                return float(grid_hz[free][score[free].argmax()])
        return None

    def _gaps(self, doppler_hz: Real, taken_hz: Real) -> Real:
        return abs(wrap(np.subtract.outer(doppler_hz, np.r_[0.0, taken_hz]), self.time.period))
