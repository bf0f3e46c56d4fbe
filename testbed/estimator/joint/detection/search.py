"""The matched filter: where in angle, Doppler and delay a residual most looks like a path."""

import operator
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Real, energy, power
from isac.testbed.dsp.peaks import local_maxima, parabolic_offset
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.joint.tolerances import TOLERANCES
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, SINE, Paths, positions
from isac.testbed.estimator.model.sampling import FEWEST_FOR_PROFILE, SampleAxis, wrap
from isac.testbed.estimator.model.stage import Residual

BLIND = 1e-3  # A direction that the beams barely see must not promise a huge gain.
_SURE = 2.3  # Standard deviations: noise hides so much of a path's energy once in a hundred times.
_CHUNK = 2**16  # Cells of the search formed at a time: they stay in the cache.


@dataclass(frozen=True, eq=False)
class Series:
    """The residual at ``n`` places, which are an angle and a delay each, from frame to frame.

    Attributes:
        values: ``(T, n)``. A path there adds ``energy`` times its gain and its Doppler phase.
        energy: ``(T, n)``, which is also the variance of the noise in ``values``.
    """

    geometry: Geometry
    values: Complex
    energy: Real

    @classmethod
    def at(cls, residual: Residual, position: Real) -> Self:
        geometry, (frames, rows, subcarriers) = residual.geometry, residual.values.shape
        vectors = geometry.aperture.vectors(position[:, SINE])
        band = geometry.over_band(position if np.ptp(position[:, DELAY]) else position[:1])
        at_delay = residual.values.reshape(-1, subcarriers) @ band.conj().T
        values = np.vecdot(geometry.respond(vectors).mT, at_delay.reshape(frames, rows, -1).mT)
        seen = (residual.beams.reshape(frames * rows, -1) @ vectors).reshape(frames, rows, -1)
        least = BLIND * residual.unit_energy / frames + 1e-30
        return cls(geometry, values, np.vecdot(seen.mT, seen.mT).real + least)

    def with_paths(self, paths: Paths) -> Self:
        """With the tones of these paths put back: one for each place, or all at the one place."""
        each = self.geometry.turning(paths) * paths.gain
        total = each.reshape(*self.values.shape, -1).sum(axis=2)
        return replace(self, values=self.values + self.energy * total)

    def matched(self, position: Real, joined: bool = False) -> tuple[Complex, Real]:
        """Correlation and energy in each run, both ``(B, n)``. ``joined`` adds up the runs."""
        time = self.geometry.time
        match = time.sums(self.values * self.geometry.over_time(position).conj())
        if joined:
            return match.sum(axis=0, keepdims=True), self.energy.sum(axis=0, keepdims=True)
        return match, time.sums(self.energy)


def energies(residual: Residual, vectors: Complex) -> Real:
    """The energy of a path of unit gain with each of these steering vectors."""
    seen = np.sum(vectors.conj() * (residual.metric @ vectors), axis=0).real
    return np.asarray(seen + BLIND * residual.unit_energy + 1e-30)


def interpolate_peaks(residual: Residual, position: Real, joined: bool) -> Real:
    """Move from the grid to the peaks between. Joined runs hold static paths: no Doppler."""
    geometry, time = residual.geometry, residual.geometry.time
    doppler_step = 0.0 if joined else np.ptp(time.grid()[:2])
    step = np.array([geometry.aperture.step, doppler_step, np.ptp(geometry.band.grid()[:2])]) / 2
    sides, frames = np.arange(-1, 2), len(residual.values)
    # Each axis is varied alone, so the other two axes' factors are formed once.
    vectors = geometry.aperture.vectors((position[:, SINE] + step[SINE] * sides[:, None]).ravel())
    filters = geometry.respond(vectors).conj().reshape(frames, -1, 3, len(position))
    band = geometry.over_band(position) * tones(geometry.band.offset, -step[DELAY] * sides)[:, None]
    at_delay = residual.values.reshape(-1, band.shape[2]) @ band.reshape(-1, band.shape[2]).conj().T
    at_delay = at_delay.reshape(filters.shape)
    by_sine = np.einsum("trsn,trn->tsn", filters, at_delay[:, :, 1])
    by_doppler = by_sine[:, 1:2] * tones(-step[DOPPLER] * sides, time.offset)[..., None]
    by_delay = np.einsum("trn,trsn->tsn", filters[:, :, 1], at_delay)
    series = np.stack([by_sine, by_doppler, by_delay], axis=2)
    match = time.sums(series * geometry.over_time(position).conj()[:, None, None])
    heights = 2 * np.log((abs(match.sum(axis=0)) if joined else abs(match).sum(axis=0)) + 1e-30)
    heights[:, SINE] -= np.log(energies(residual, vectors)).reshape(3, -1)
    return np.asarray(position + positions(*(parabolic_offset(*heights) * step[:, None])))


def peaks(residual: Residual, count: int, least: float = 0.0) -> tuple[Real, Real]:
    """The positions and scores of the highest peaks on the grid.

    Angles are not tried where the residual has too little energy for a score of ``least``.
    """
    geometry = residual.geometry
    time, at_delay = geometry.time, residual.at_delays
    seen = energies(residual, geometry.aperture.vectors(geometry.aperture.grid))
    filters = geometry.grid_response * (seen**-0.5).astype(np.float32)[:, None]
    if len(filters) == 1 == len(time.runs):
        scores = _scores_of_one_beam_set(residual, filters[0], least)
    else:
        scores = _scores_of_a_scan(residual, filters, least)
    scores = _without_lobes(scores, geometry.band)
    doppler, delay = local_maxima(scores, count, min(TOLERANCES.grid_loss * least, scores.max()))
    doppler_hz, delay_s = time.grid()[doppler], -geometry.band.grid()[delay]
    turned = at_delay[..., delay] * tones(-doppler_hz, time.offset)[:, None]
    by_sine = abs(time.sums(filters @ turned)).sum(axis=0)
    sine = geometry.aperture.grid[by_sine.argmax(axis=0)]
    return positions(sine, doppler_hz, delay_s), by_sine.max(axis=0).astype(float) ** 2


def _scores_of_one_beam_set(residual: Residual, filters: Complex, least: float) -> Real:
    """The best angle's score at each Doppler and delay. It is part of all the rows' energy."""
    geometry, rows = residual.geometry, filters.shape[1]
    spectrum = geometry.time.spectrum(residual.at_delays)
    noise = residual.unit_energy / (energy(geometry.beams[0]) or 1.0)
    total = power(spectrum).sum(axis=1)
    needed = noise * (TOLERANCES.grid_loss * least + max(rows - 1 - _SURE * np.sqrt(rows), 0))
    doppler, delay = np.nonzero(total >= min(needed, total.max()))
    scores: Real = np.zeros_like(total)
    scores[doppler, delay] = power(filters @ spectrum[doppler, :, delay].T).max(axis=0)
    return scores


def _scores_of_a_scan(residual: Residual, filters: Complex, least: float) -> Real:
    """The same where the beams change. A path adds its score to the energy at its delay."""
    geometry, at_delay, time = residual.geometry, residual.at_delays, residual.geometry.time
    by_frame = power(at_delay).sum(axis=1)
    excess = np.sum(by_frame / (by_frame.mean(axis=1, keepdims=True) + 1e-30) - 1, axis=0)
    spread = np.sqrt(len(by_frame))
    needed = min(least / geometry.beams.shape[1] - _SURE * spread, spread, excess.max())
    few = len(geometry.band.offset) < FEWEST_FOR_PROFILE
    delays = np.flatnonzero((excess >= needed) | few)

    def heights_at(values: Complex) -> Real:
        if len(geometry.firsts) > len(time.runs):
            return _best_sine(time.magnitude(filters @ values))
        # Each run keeps its beams, so the fewer rows can be transformed.
        by_run = (
            abs(filters[min(run.start, len(filters) - 1)] @ time.spectrum(values[run], number))
            for number, run in enumerate(time.runs)
        )
        return _best_sine(reduce(operator.iadd, by_run))

    scores = np.zeros((len(time.grid()), len(excess)), np.float32)
    size = max(_CHUNK // (len(scores) * filters.shape[1]), 4)
    for chunk in np.split(delays, range(size, len(delays), size)):
        scores[:, chunk] = heights_at(at_delay.take(chunk, axis=2)) ** 2
    return scores


def static_peaks(residual: Residual, count: int) -> tuple[Real, Real]:
    """As ``peaks``, for paths without Doppler, which stay coherent from run to run."""
    geometry = residual.geometry
    seen = energies(residual, geometry.aperture.vectors(geometry.aperture.grid))
    filters = geometry.grid_response.swapaxes(0, 1).reshape(len(seen), -1)
    at_delay = residual.at_delays.sum(axis=0) if geometry.one_beam_set else residual.at_delays
    heights = power(filters @ at_delay.reshape(filters.shape[1], -1)) / seen[:, None]
    sine, delay = local_maxima(_without_lobes(heights, geometry.band), count)
    position = positions(geometry.aperture.grid[sine], 0.0, -geometry.band.grid()[delay])
    return position, heights[sine, delay]


def _without_lobes(scores: Real, band: SampleAxis) -> Real:
    """Scores over ``band.grid()``, less the long delays that are only near aliases of short ones.

    Such a lobe can fit a blend of short echoes a little better than any one of them does.
    """
    if band.near_period == band.period:
        return scores
    grid = band.grid()
    nearest = np.round(wrap(grid, band.near_period) / grid[1]).astype(int)
    around = (nearest + np.c_[-2:3]) % len(grid)  # The lobe is split, by up to a cell to each side.
    short = nearest % len(grid) == np.arange(len(grid))
    stands_out = scores > TOLERANCES.own_lobe_factor * scores[:, around].max(axis=1)
    return np.asarray(scores * (short | stands_out))


def _best_sine(heights: Real) -> Real:
    """``max(axis=1)`` by halves, which is several times faster when the last axis is short."""
    while (count := heights.shape[1]) > 1:
        half = (count + 1) // 2
        heights = np.maximum(heights[:, :half], heights[:, -half:])
    return heights[:, 0]
