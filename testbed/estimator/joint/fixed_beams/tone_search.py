"""Finding the next tone of a ratio against the measured floor, and its rate."""

from dataclasses import replace

import numpy as np
from scipy.special import gammainccinv, gammaincinv

from isac.testbed.dsp.base import Complex, Real, energy, power
from isac.testbed.dsp.peaks import local_maxima
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.joint.detection.floor import cfar_factor
from isac.testbed.estimator.joint.fixed_beams.tone_fit import ToneFit
from isac.testbed.estimator.joint.refinement.rates import MOST_RATE_STEPS
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.sampling import SampleAxis

_OVERSAMPLING = 4  # Of the Doppler grid: a peak then shows 95 % of its height.
_PEAKS = 6  # Looked at in one search, in case the highest are no movers.


def next_tone(fit: ToneFit, band: SampleAxis, by_gain: Complex, forced: bool) -> float | None:
    """The strongest tone left, if it stands out on all subcarriers together or at one delay.

    ``by_gain`` is what a change of one chain's gain adds to the ratio.
    """
    time, runs = fit.time, len(fit.time.runs)
    grid_hz, cells = time.grid(_OVERSAMPLING), len(fit.ratio) - runs
    spread, at_delays = np.zeros(len(grid_hz)), np.zeros((len(band.grid()), len(grid_hz)))
    for number, run in enumerate(time.runs):
        spectrum = time.spectrum(fit.left[run], number, _OVERSAMPLING)
        spectrum /= np.sqrt(fit.noise * len(fit.left[run]))
        spread += power(spectrum).sum(axis=1)
        at_delays += power(band.spectrum(spectrum.T)) / spectrum.shape[1]

    # An error that all subcarriers share widens the scatter of their sum far beyond white noise's.
    terms, (low, middle, high) = runs * fit.ratio.shape[1], np.quantile(spread, [0.25, 0.5, 0.75])
    white = gammaincinv(terms, [0.25, 0.5, 0.75])
    shared = np.sqrt(max((high - low) ** 2 - (white[2] - white[0]) ** 2, 0)) / np.log(3)
    least = gammainccinv(terms, TOLERANCES.false_alarm / (4 * spread.size))
    by_spread = spread / max(
        least, middle + least - white[1] + cfar_factor(cells) * shared / np.sqrt(runs)
    )
    floor = np.maximum(np.median(at_delays, axis=1, keepdims=True) / gammaincinv(runs, 0.5), 1)
    least = gammainccinv(runs, TOLERANCES.false_alarm / (4 * at_delays.size))
    by_delay = (at_delays / floor).max(axis=0) / max(least, cfar_factor(cells))

    nearest_hz = fit.gaps_hz(grid_hz, fit.doppler_hz).min(axis=1)
    free = nearest_hz > TOLERANCES.unresolved_cells * time.cell
    passed = free & (forced | (np.maximum(by_spread, by_delay) > 1))
    height = (spread if (by_spread[free] > 1).any() else by_delay) * passed
    for peak in local_maxima(height[:, None], _PEAKS)[0]:
        if passed[peak] and (forced or _one_sided(fit, grid_hz[peak], by_gain)):
            return float(grid_hz[peak])
    return None


def with_rate(fit: ToneFit) -> ToneFit:
    """With a rate for the last tone, if a chirp explains most of what a steady tone leaves."""
    time, longest = fit.time, abs(fit.time.chirp).max()
    if not longest:
        return fit
    values = fit.left + fit.basis[:, -1:] * fit.amplitude[time.run, -1]
    shape = np.linalg.svd(fit.amplitude[:, -1], full_matrices=False)[2][0]
    rates = np.r_[-0.1, 0.1, -MOST_RATE_STEPS:0, 1 : MOST_RATE_STEPS + 1] / (4 * longest)
    dechirped: Complex = (values @ shape.conj())[:, None] * tones(-rates, time.chirp)
    height: Real = time.magnitude(dechirped, _OVERSAMPLING)
    doppler, rate = np.unravel_index(height.argmax(), height.shape)
    trial = replace(
        fit,
        doppler_hz=np.r_[fit.doppler_hz[:-1], time.grid(_OVERSAMPLING)[doppler]],
        rate_hz_s=np.r_[fit.rate_hz_s[:-1], rates[rate]],
    ).converged()
    gain = energy(fit.left) - energy(trial.left)
    return trial if gain > TOLERANCES.sigmas**2 * trial.floor[-1] else fit


def _one_sided(fit: ToneFit, doppler_hz: float, by_gain: Complex) -> bool:
    """A chain whose gain or phase wanders makes a tone and its mirror alike. A mover does not."""
    if 2 * abs(doppler_hz) > (fit.time.period or 0.0) - fit.time.cell:
        return True  # It is its own mirror.
    noise, own, mirror, wander = 0.0, 0.0, 0.0, np.zeros(2)
    for run in fit.time.runs:
        both = tones(fit.time.offset[run], np.array([-doppler_hz, doppler_hz])) @ fit.left[run]
        noise, own = noise + fit.noise * fit.left[run].size, own + energy(both[0])
        mirror += abs(np.vdot(*both)) ** 2 / (energy(both[0]) or 1)
        wander += power(both @ by_gain.conj()) / (energy(by_gain) or 1)
    # Noise hides the likeness of a faint pair, except in the shape that a gain gives it.
    faint = max(TOLERANCES.tie_cost * noise / fit.left.shape[1], (own - noise) / 4)
    alike = wander[1] > 0.5**2 * wander[0] and wander[0] > faint
    return bool(mirror < 0.5 * own and not alike)
