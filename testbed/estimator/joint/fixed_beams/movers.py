"""Doppler from C-frames whose two beams are fixed and unknown.

On each subcarrier the ratio of the chains is a constant plus, to first order, one tone for each
moving path. Nothing is assumed of the constant or of a tone's amplitudes over the subcarriers.
The ratio is taken against the static signal, so a tone has its true sign and no mirror, as long
as the static paths outweigh the mover there.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real, decibels, energy, power
from isac.testbed.estimator.joint.diagnostics import impostors
from isac.testbed.estimator.joint.diagnostics.bodies import limb_band_hz
from isac.testbed.estimator.joint.fixed_beams.tone_fit import ToneFit
from isac.testbed.estimator.joint.fixed_beams.tone_search import next_tone, with_rate
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.prepare import Scatter
from isac.testbed.estimator.model.sampling import (
    ONE_CELL_AWAY,
    SampleAxis,
    sidelobe_envelope,
    strongest_delay,
    wrap,
)
from isac.testbed.estimator.result import Estimate, Kind, PathEstimate
from isac.testbed.frontend.fixed_beams import keeps_shape, share_a_signal, static_ratio

_ALIKE = 0.5  # The squared correlation of two tones that are the same.
_UNLOCKED = (
    "unlocked chains: both hear the signal, but the phase between them changes with every frame, "
    "so they give no Doppler; feed both from one oscillator"
)
_MANY = (
    "many paths: the search stopped before it had explained all the motion, so several movers may "
    "be one whose Doppler changes; estimate in shorter windows, with --window"
)


def estimate_fixed_beams(scatter: Scatter, carrier_hz: float, paths: int | None) -> Estimate:
    """The LoS, which stands for all that is static, and the moving paths. None has an angle."""
    time, band = scatter.time, scatter.band
    ratio, weight, by_gain = static_ratio(scatter.entries)
    fit = ToneFit(time, ratio, np.zeros(0), np.zeros(0))
    most = min(max(LIMITS.most_paths // 2, 2 * (paths or 0)), len(ratio) // len(time.runs) // 3)
    while len(fit.doppler_hz) < most:
        forced = bool(paths and len(_first_order(fit, np.ones(most, bool))) + 1 < paths)
        tone_hz = next_tone(fit, band, by_gain, forced)
        if tone_hz is None:
            break
        fit = with_rate(fit.added(tone_hz).converged())
    each = [_path(fit, tone, band, weight) for tone in range(len(fit.doppler_hz))]
    has_delay = np.array([path.delay_s is not None for path in each], dtype=bool)
    lamps = impostors.flicker(fit.doppler_hz, fit.std[0], fit.strength, time.period)
    at_los = np.array([abs(p.delay_s or 0) <= 2 * (p.delay_std_s or 0) for p in each], dtype=bool)
    faint = fit.strength < from_db(TOLERANCES.gain_drift_db)
    real = ~(lamps | _is_drift(fit, by_gain, has_delay & ~(at_los & faint)))
    tones = _first_order(fit, has_delay)
    shown = [tone for tone in tones if paths or real[tone]]
    los = PathEstimate("los", None, 0.0, 0.0, 0.0, None, 0.0, 0.0)
    if not shown and not share_a_signal(scatter.entries, scatter.symbols, TOLERANCES.false_alarm):
        return Estimate((los,), (_UNLOCKED,)) if keeps_shape(scatter.entries[2]) else Estimate()
    band_hz = 0.0 if paths else limb_band_hz(carrier_hz, time.cell)
    found = (los, *_bodies(fit, each, shown, band_hz))[:paths]
    stopped = len(fit.doppler_hz) == most >= LIMITS.most_paths // 2
    warnings = (_MANY,) * (stopped and len(found) > 2 and not paths)
    warnings += (impostors.FLICKER,) * bool(lamps[tones].any() and not paths)
    return Estimate(found, warnings, doppler_alias_hz=time.period, delay_alias_s=band.period)


def merged(located: Estimate, tones: Estimate, count: int | None) -> Estimate:
    """The S-frames' paths with the C-frames' finer Dopplers, and then the movers they missed."""
    if not located.paths:
        return tones
    paths = list(located.paths)
    for tone in tones.paths[1:]:
        gaps = [_sigmas_apart(path, tone, tones.doppler_alias_hz) for path in located.paths]
        nearest = int(np.argmin(gaps))
        if gaps[nearest] > TOLERANCES.sigmas:
            paths.append(replace(tone, power_db=None))
        elif (tone.doppler_std_hz or 0) < (paths[nearest].doppler_std_hz or 0):
            finer = {"doppler_hz": tone.doppler_hz, "doppler_std_hz": tone.doppler_std_hz}
            paths[nearest] = replace(paths[nearest], kind="moving", **finer)
    return replace(located, paths=tuple(paths[:count]))


def _sigmas_apart(path: PathEstimate, tone: PathEstimate, alias_hz: float | None) -> float:
    if path.doppler_hz is None or tone.doppler_hz is None or not path.doppler_std_hz:
        return np.inf
    gap_hz = wrap(np.array(path.doppler_hz - tone.doppler_hz), alias_hz)
    return float(abs(gap_hz) / np.hypot(path.doppler_std_hz, tone.doppler_std_hz or 0))


def _first_order(fit: ToneFit, has_delay: Mask) -> list[int]:
    """By falling power, the tones that are paths, and not intermodulation products.

    A mover that also reaches the reference makes the ratio a quotient, ``Σ c z / (1 + Σ d z)`` with
    ``z = exp(j 2π ν t)``. That has a weaker tone at every sum of Dopplers, and of delays. Where the
    reference fades, it has their mirror images too.
    """
    order, strength, paths = np.argsort(-fit.strength), fit.strength, []
    amplitude = fit.amplitude[power(fit.amplitude).sum(axis=(1, 2)).argmax()]
    for rank, tone in enumerate(order.tolist()):
        others = np.delete(order, rank)
        first, second = others[np.array(np.triu_indices(rank, m=len(others)))]
        made = fit.basis[:, first] * fit.basis[:, second]
        made = np.c_[made, made.conj(), fit.basis[:, order[:rank]].conj()]
        match = fit.time.sums(made * fit.basis[:, [tone]].conj())
        in_time = (abs(match).sum(axis=0) / len(fit.basis)) ** 2
        shape = amplitude[first] * amplitude[second]
        shape = np.r_[shape, shape.conj(), amplitude[order[:rank]].conj()]
        in_band = power(shape @ amplitude[tone].conj()) / (
            power(shape).sum(axis=1) * energy(amplitude[tone]) + 1e-300
        )
        # Multipath in the reference gives a product another shape, which no one delay fits.
        parent = strength[np.r_[first, first, order[:rank]]]
        unclear = ~has_delay[tone] | (strength[tone] < from_db(TOLERANCES.taper_db) * parent)
        unclear |= ~has_delay[np.r_[second, second, order[:rank]]]
        if not ((in_time > _ALIKE) & (unclear | (in_band > _ALIKE**2))).any():
            paths.append(tone)
    return paths


def _is_drift(fit: ToneFit, by_gain: Complex, is_later: Mask) -> Mask:
    """The tones that a chain's gain explains and no delay of their own does, and those that are
    so faint and slow that the drift of a chain can make them."""
    match = power(fit.amplitude @ by_gain.conj()).sum(axis=0) / (energy(by_gain) or 1.0)
    like_gain = match / (power(fit.amplitude).sum(axis=(0, 2)) + 1e-300)
    level = from_db(TOLERANCES.gain_drift_db) * like_gain
    near = sidelobe_envelope(fit.doppler_hz, fit.time.cell, fit.time.period)
    faint = fit.strength < level * ONE_CELL_AWAY * near + from_db(TOLERANCES.dynamic_range_db)
    return np.asarray(faint | ((like_gain > TOLERANCES.one_shape_share) & ~is_later))


def _bodies(
    fit: ToneFit, each: list[PathEstimate], shown: list[int], band_hz: float
) -> Iterator[PathEstimate]:
    """Three or more tones within a limb's reach of the strongest are one body.

    Limbs can also pass for products. A tone with many close neighbours of any kind is no point.
    """
    free, close_hz = np.array(shown, dtype=int), min(band_hz, LIMITS.floor_cells * fit.time.cell)
    while len(free):
        away_hz = wrap(fit.doppler_hz[free] - fit.doppler_hz[free[0]], fit.time.period)
        limbs, path = abs(away_hz) < band_hz, each[free[0]]
        if limbs.sum() > 2:
            strength = fit.strength[free[limbs]]
            shift_hz = np.average(away_hz[limbs], weights=strength**2)
            variance = np.average((away_hz[limbs] - shift_hz) ** 2, weights=strength)
            path = replace(
                path,
                doppler_hz=float(cast(float, path.doppler_hz) + shift_hz),
                doppler_std_hz=float(np.sqrt(variance + (fit.time.cell / 2) ** 2)),
                power_db=decibels(strength.sum()),
                doppler_rate_hz_s=None,
                doppler_rate_std_hz_s=None,
            )
        elif np.sum(fit.gaps_hz(fit.doppler_hz[free[:1]], fit.doppler_hz)[0, 1:] < close_hz) > 3:
            std_hz = np.hypot(cast(float, path.doppler_std_hz), band_hz / 4)
            path = replace(path, doppler_std_hz=float(std_hz))
        yield path
        free = free[~limbs] if limbs.sum() > 2 else free[1:]


def _path(fit: ToneFit, tone: int, band: SampleAxis, weight: Real) -> PathEstimate:
    amplitude = fit.amplitude[:, tone]
    amplitude = amplitude[power(amplitude).sum(axis=1).argmax()]
    delays_s, peak = strongest_delay((amplitude * weight)[None], band)
    explained = float(power(peak)[0] / np.sum(weight**2))
    strength = fit.strength[tone]
    delay_s = delay_std_s = None
    one_delay = explained > TOLERANCES.one_shape_share * strength * len(weight)
    if band.period and len(weight) > 3 and one_delay:
        scatter = max(energy(amplitude) - explained, 0) / (len(weight) - 1.5)
        spread_hz = np.sqrt(np.average(band.offset**2, weights=weight**2))
        delay_std_s = float(np.sqrt(scatter / (2 * explained)) / (2 * np.pi * spread_hz))
        wraps = delays_s[0] < -max(TOLERANCES.sigmas * delay_std_s, band.cell)
        delay_s = float(delays_s[0] + band.period * wraps)
    doppler_hz = float(wrap(fit.doppler_hz, fit.time.period)[tone])
    std_hz, rate_std = (float(std) for std in fit.std[:, tone])
    # Two transmitters that take turns make a tone at half the frame rate, which no delay fits.
    in_turn = abs(doppler_hz) > (fit.time.period or np.inf) / 2 - TOLERANCES.sigmas * std_hz
    kind: Kind | None = None if in_turn and delay_s is None else "moving"
    found = PathEstimate(
        kind, None, doppler_hz, delay_s, decibels(strength), None, std_hz, delay_std_s
    )
    if abs(rate := float(fit.rate_hz_s[tone])) <= TOLERANCES.sigmas * rate_std:
        return found
    return replace(found, doppler_rate_hz_s=rate, doppler_rate_std_hz_s=rate_std)
