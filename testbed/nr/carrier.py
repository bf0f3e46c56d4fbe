"""The UEs' carrier offsets, in subcarriers.

A Zadoff-Chu sequence that is moved by whole tones looks like the same one at another delay. So a
matched filter cannot tell such offsets apart. Only the tones at the band's edges and the symbols'
boundaries do, and they show in what a fit leaves over.
"""

import math

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.nr.correlation import Correlator, Match
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.separation import Window
from isac.testbed.nr.sounding import Sounding
from isac.testbed.nr.symbols import groups, spans_of
from isac.testbed.nr.timing import MOST_PPM, Timing, follow

# An offset whose match is at least this share of the best is fitted too.
_RIVAL = 0.7
_MOST_OCCASIONS = 8
_MOST_STEPS, _SETTLED, _LONGEST_STEP = 6, 0.01, 0.25
# The UEs of a cell agree within 0.1 ppm. This leaves room for their own Doppler shifts.
_MOST_APART_PPM = 0.3


def search_offsets(samples: Samples, sounding: Sounding, centre: float = 0.0) -> Real | None:
    """Under beams that stay as they are, around ``centre``. It is None if no UE is heard."""
    reach = MOST_PPM * 1e-6 * sounding.carrier_hz / sounding.srs.spacing_hz
    halves = math.ceil(2 * reach)
    window = Window.whole(sounding)
    correlator = Correlator(samples, sounding, window.symbols)
    anchor = correlator.find([centre + half / 2 for half in range(-halves, halves + 1)])
    if anchor is None:
        return None
    timing = follow(samples, sounding, correlator, anchor)
    common = float(refine_offsets(samples, sounding, window, timing, anchor.offset).mean())
    compared = _probes(samples, sounding, window, timing).starts

    def tried(match: Match) -> tuple[float, Real]:
        """What its fit leaves of the same occasions, and its offsets."""
        timing = follow(samples, sounding, correlator, match)
        timing = timing[abs(timing.starts - compared[:, None]).argmin(axis=1)]
        offsets = refine_offsets(samples, sounding, window, timing, match.offset)
        found = groups(samples, sounding, window, timing, offsets)
        return sum(float(group.separator.fit(group.rows)[1].sum()) for group in found), offsets

    middle, symbol = round(np.nanmean(anchor.times)), sounding.numerology.symbol
    shifts = range(math.floor(centre - reach - common), math.ceil(centre + reach - common) + 1)
    matches = [
        correlator.best(middle - symbol, middle + symbol, [anchor.slot], common + shift)
        for shift in shifts
    ]
    least = _RIVAL * max(match.score for match in matches)
    rivals = [match for match in matches if match.heard and match.score >= least]
    return min(map(tried, rivals or [anchor]), key=lambda each: each[0])[1]


def refine_offsets(
    samples: Samples, sounding: Sounding, window: Window, timing: Timing, rough: Real | float
) -> Real:
    """From within a third of a subcarrier, by Gauss-Newton steps on the fit within each symbol."""
    timing = _probes(samples, sounding, window, timing)
    offsets: Real = np.zeros(len(sounding.ues)) + rough
    apart = _MOST_APART_PPM * 1e-6 * sounding.carrier_hz / sounding.srs.spacing_hz
    time = np.arange(window.length) - (window.length - 1) / 2
    turning = (2j * np.pi / sounding.numerology.fft_size * time).astype(np.complex64)
    for _ in range(_MOST_STEPS):
        curvature, slope, assumed = np.zeros((len(offsets),) * 2), np.zeros(len(offsets)), offsets
        for group in groups(samples, sounding, window, timing, offsets):
            fit, assumed = group.separator, group.offsets
            changes = fit.heard(fit.fit(group.rows)[0]).reshape(-1, window.length) * turning
            changes = fit.residual(changes).reshape(len(offsets), -1)
            curvature += (changes.conj() @ changes.T).real
            slope += (changes.conj() @ group.rows.ravel()).real
        if not (strongest := curvature.diagonal().max()):
            break
        step = np.linalg.solve(curvature + 1e-6 * strongest * np.eye(len(offsets)), slope)
        found = assumed + step.clip(-_LONGEST_STEP, _LONGEST_STEP)
        # A UE that is not heard shows no offset of its own.
        common = np.average(found, weights=curvature.diagonal())
        found = np.where(curvature.diagonal() > 1e-3 * strongest, found, common)
        offsets, before = found.clip(common - apart, common + apart), offsets
        if abs(offsets - before).max() < _SETTLED:
            break
    return offsets


def _probes(samples: Samples, sounding: Sounding, window: Window, timing: Timing) -> Timing:
    """A few occasions that were heard, and are whole."""
    whole = (spans_of(samples, sounding, window, timing) >= 0).all(axis=1)
    return timing[np.flatnonzero(timing.probed & whole)[:_MOST_OCCASIONS]]
