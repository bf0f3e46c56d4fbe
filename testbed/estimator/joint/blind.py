"""Doppler from C-frames whose two beams are fixed and unknown.

On each subcarrier the ratio of the chains is a constant plus, to first order, one tone for each
moving path. Nothing is assumed of the constant or of a tone's amplitudes over the subcarriers.
The ratio is taken against the static signal, so a tone has its true sign and no mirror, as long
as the static paths outweigh the mover there.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import gammainccinv

from isac.testbed.estimator.base import Complex, Mask, Real
from isac.testbed.estimator.frames import Frames
from isac.testbed.estimator.joint import prepare
from isac.testbed.estimator.joint.axes import Axis, tones, wrap
from isac.testbed.estimator.joint.clocks import strongest_delay
from isac.testbed.estimator.joint.stage import FALSE_ALARM, QUIETEST, decibels, energy, power
from isac.testbed.estimator.result import Estimate, PathEstimate

_MOST_TONES = 12
_CLOSEST_CELLS = 0.5  # Closer tones would mimic a changing one with huge, cancelling amplitudes.
_RANGE = 1e-3  # Below this share of the strongest tone lie the ratio's higher orders.
_SAME_CELLS = 0.03
_FAR_ABOVE = 10.0
_LEAST_COHERENCE = 0.02  # Two beams of one array share about this much of their noise anyway.
_FADE = 0.02
_ONE_DELAY = 0.7  # The share of a tone's power that one delay must explain to be reported.


@dataclass(frozen=True, eq=False)
class Tones:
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

    def polished(self) -> "Tones":
        fit = self
        for _ in range(8):
            step_hz = np.clip(fit._fit[2] @ fit._fit[3], -self.time.cell / 4, self.time.cell / 4)
            trial = Tones(self.time, self.ratio, fit.doppler_hz + step_hz)
            gaps_hz = self._gaps(trial.doppler_hz, trial.doppler_hz)
            crowded = np.sort(gaps_hz, axis=1)[:, 1] < _CLOSEST_CELLS * self.time.cell
            if crowded.any():
                trial = Tones(self.time, self.ratio, fit.doppler_hz + step_hz * ~crowded)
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


def estimate_blind(frames: Frames, paths: int | None) -> Estimate:
    """The LoS, which stands for all that is static, and the moving paths. None has an angle."""
    assert frames.c_symbols is not None
    scatter, time, _ = prepare.scatter_of(frames)
    band = prepare.band_of(frames)[0]
    ratio, weight = _ratio(scatter)
    fit, shown = Tones(time, ratio, np.zeros(0)), np.zeros(0, dtype=int)
    most = min(max(_MOST_TONES, 2 * (paths or 0)), len(ratio) // len(time.runs) // 3)
    while len(fit.doppler_hz) < most:
        tone_hz = fit.next_tone(band, forced=len(shown) + 1 < (paths or 0))
        if tone_hz is None:
            break
        fit = Tones(time, ratio, np.r_[fit.doppler_hz, tone_hz]).polished()
        shown = np.array(_first_order(fit), dtype=int)
    if len(shown) == 0 and not _correlated(scatter, frames.c_symbols.shape[1]):
        return Estimate()
    los = PathEstimate("los", None, 0.0, 0.0, 0.0, None, 0.0, 0.0)
    found = (los, *(_path(fit, tone, band, weight) for tone in shown))[:paths]
    return Estimate(found, doppler_alias_hz=time.period, delay_alias_s=band.period)


def _ratio(scatter: Complex) -> tuple[Complex, Real]:
    """What lies across the static signal over what lies along it, and each subcarrier's weight.

    The ratio is multiplied by the weight, so that its noise is the same on all subcarriers.
    """
    r00, r11, r01 = scatter / np.maximum(scatter[:2].real.sum(axis=0).mean(axis=1), 1e-300)[:, None]
    u0, u1 = r00.mean(axis=0).real + 1e-12, r01.mean(axis=0).conj()
    u0, u1 = np.array([u0, u1]) / np.hypot(u0, abs(u1))
    p0, p1 = r00 * u0 + r01 * u1, r01.conj() * u0 + r11 * u1
    along = (u0 * p0 + u1.conj() * p1).real
    level = along.mean(axis=0)
    weight = np.sqrt(level / (level.mean() or 1.0))
    return (u0 * p1 - u1 * p0) / (along + _FADE * level + 1e-300) * weight, weight


def _correlated(scatter: Complex, symbols: int) -> bool:
    r00, r11, r01 = scatter.sum(axis=1)
    coherence = np.minimum(power(r01) / np.maximum((r00 * r11).real, 1e-300), 1 - 1e-12)
    evidence = -(symbols * scatter.shape[1] - 1) * np.log1p(-coherence).sum()
    bar = gammainccinv(len(coherence), FALSE_ALARM)
    return bool(evidence > bar and coherence.mean() > _LEAST_COHERENCE)


def _first_order(fit: Tones) -> list[int]:
    """By falling power, the tones that are not products or mirrors of others."""
    strength = _strength(fit)
    tolerance_hz = np.maximum(4 * fit.std_hz, _SAME_CELLS * fit.time.cell)
    shape = fit.amplitude[0] / (np.linalg.norm(fit.amplitude[0], axis=1, keepdims=True) + 1e-300)
    product = shape[:, None] * shape
    product /= np.linalg.norm(product, axis=2, keepdims=True) + 1e-300

    def at(tone: int, doppler_hz: Real) -> Mask:
        return abs(wrap(doppler_hz - fit.doppler_hz[tone], fit.time.period)) < tolerance_hz[tone]

    def derived(tone: int) -> bool:
        # A true path may lie at the sum of two Dopplers, but then not at the sum of their delays.
        far_above = strength > _FAR_ABOVE * strength[tone]
        alike = power(product @ shape[tone].conj()) > 0.5
        above = np.maximum.outer(strength, strength) > 2 * strength[tone]
        sums = at(tone, np.add.outer(fit.doppler_hz, fit.doppler_hz))
        differences = at(tone, np.subtract.outer(np.r_[0.0, fit.doppler_hz], fit.doppler_hz))
        both_far = np.outer(far_above, far_above)
        return bool((sums & (alike & above | both_far)).any() or (differences & far_above).any())

    strong = [tone for tone in np.argsort(-strength) if strength[tone] > _RANGE * strength.max()]
    return [int(tone) for tone in strong if not derived(tone)]


def _strength(fit: Tones) -> Real:
    """Each tone's power: the less of what it has in the fit and what it would explain alone.

    A person is no steady tone, and neighbouring tones mimic one with amplitudes that cancel.
    """
    together = np.zeros(len(fit.doppler_hz))
    alone = np.zeros(len(fit.doppler_hz))
    for run, amplitude in zip(fit.time.runs, fit.amplitude, strict=True):
        changing = fit.ratio[run] - fit.ratio[run].mean(axis=0)
        together += len(changing) * power(amplitude).mean(axis=1)
        match = tones(fit.time.offset[run], -fit.doppler_hz) @ changing
        alone += power(match).mean(axis=1) / len(changing)
    measured = np.minimum(together, alone)
    return np.maximum(measured - fit.noise * len(fit.time.runs), 0.05 * measured) / len(fit.ratio)


def _path(fit: Tones, tone: int, band: Axis, weight: Real) -> PathEstimate:
    amplitude = fit.amplitude[:, tone]
    amplitude = amplitude[power(amplitude).sum(axis=1).argmax()]
    delays_s, peak = strongest_delay((amplitude * weight)[None], band)
    explained = float(power(peak)[0] / np.sum(weight**2))
    strength = _strength(fit)[tone]
    delay_s = delay_std_s = None
    if band.period and len(weight) > 3 and explained > _ONE_DELAY * strength * len(weight):
        scatter = max(energy(amplitude) - explained, 0) / (len(weight) - 1.5)
        spread_hz = np.sqrt(np.average(band.offset**2, weights=weight**2))
        delay_std_s = float(np.sqrt(scatter / (2 * explained)) / (2 * np.pi * spread_hz))
        delay_s = float(delays_s[0] + band.period * (delays_s[0] < -4 * delay_std_s))
    doppler_hz = float(wrap(fit.doppler_hz, fit.time.period)[tone])
    std_hz = float(fit.std_hz[tone])
    return PathEstimate(
        "moving", None, doppler_hz, delay_s, decibels(strength), None, std_hz, delay_std_s
    )
