"""A window's changes as point scatterers, by orthogonal matching pursuit.

Taking a scatterer out takes its sidelobes and aliases with it, so they do not become scatterers of
their own. The threshold is low: it is for the tracker to say which scatterers matter.
"""

from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.tracking.matched import PATH, RATE, SINE, Window

# The search takes every so many points of the fine grids, which is two in a cell.
_COARSE = 6
# A peak must stand this far (11 dB) over the noise, and no further (40 dB) under the strongest.
_THRESHOLD, _RANGE = 13.0, 1e-4
# Each round takes up to so many scatterers, from among so many of the highest peaks.
_ROUNDS, _MOST, _PEAKS = 2, 12, 32
# A peak that the chosen scatterers explain but for this share is not told apart from them.
_LEAST_DISTINCT = 0.3


@dataclass(frozen=True, eq=False)
class Scatterers:
    """
    Attributes:
        value: ``(3, J)``: the sine of the angle, the path's length over the LoS's, and its rate.
        power: over the LoS's.
        noise: the power that noise alone would give each.
    """

    value: Real
    power: Real
    noise: Real


def find_scatterers(window: Window) -> Scatterers:
    residual, noise, least = window.values, 0.0, 0.0
    value: Real = np.zeros((3, 0))
    amplitude: Complex = np.zeros(0, np.complex64)
    norm: Real = np.zeros(0)
    for turn in range(_ROUNDS):
        spectrum = window.spectrum(residual)
        heights = window.cube(spectrum, _COARSE)
        heights /= window.norms[::_COARSE, None, ::_COARSE]
        if not turn:
            some = heights.ravel()[:: 1 + heights.size // 1000]
            noise = max(float(np.sort(some)[len(some) // 4]) / np.log(4 / 3), 1e-9)
            least = max(_THRESHOLD * noise, _RANGE * float(heights.max()))
        peaks = _local_maxima(heights, least)
        if not len(peaks[0]):
            break
        candidates = np.hstack([value, _refined(window, spectrum, heights, peaks)])
        value, amplitude, norm = _fit(window, candidates, value.shape[1], least)
        if turn < _ROUNDS - 1 and len(norm):
            residual = window.values - _frames_of(window, value, amplitude)
    return Scatterers(value.astype(np.float32), power(amplitude).astype(float), noise / norm)


def _local_maxima(heights: Real, least: float) -> tuple[Integer, ...]:
    """The indices of the highest points that are over ``least`` and over their neighbours."""
    padded = np.zeros(np.add(heights.shape, 2), heights.dtype)
    padded[1:-1, 1:-1, 1:-1] = heights
    flat = padded.ravel()
    places = np.flatnonzero(flat > least)
    for stride in np.array(padded.strides) // padded.itemsize:
        places = places[flat[places] >= np.maximum(flat[places - stride], flat[places + stride])]
    places = places[np.argsort(-flat[places])[:_PEAKS]]
    return tuple(index - 1 for index in np.unravel_index(places, padded.shape))


def _refined(window: Window, spectrum: Complex, heights: Real, peaks: tuple[Integer, ...]) -> Real:
    """The peaks on the fine grids, and then between their points, ``(3, peaks)``."""
    (angle, rate, path), each = peaks, np.arange(len(peaks[0]))
    sines, path_m, rates_m_s = window.axes.sines, window.delays.path_m, window.rates_m_s
    near, three = np.arange(-_COARSE + 1, _COARSE), np.arange(-1, 2)[:, None]
    angles = np.minimum(abs(angle[:, None] * _COARSE + near), len(sines) - 1)
    paths = np.minimum(abs(path[:, None] * _COARSE + near), len(path_m) - 1)
    beams, tones = window.grid_beams.conj().T[angles], window.delays.response.conj()[paths]
    fine = power(beams @ spectrum[rate] @ tones.swapaxes(1, 2))
    fine /= window.norms[angles[..., None], paths[:, None]]
    row, column = np.divmod(fine.reshape(len(each), -1).argmax(axis=1), len(near))
    around = [
        fine[each, (row + three) % len(near), column],
        fine[each, row, (column + three) % len(near)],
        heights[angle, (rate + three) % len(rates_m_s), path],
    ]
    between = parabolic_offset(*np.log(np.array(around) + 1e-30).swapaxes(0, 1))
    steps = [[grid[1] - grid[0]] for grid in (sines, path_m, rates_m_s)]
    nearest = [sines[angles[each, row]], path_m[paths[each, column]], rates_m_s[rate]]
    return np.asarray(nearest + between * steps)


def _fit(window: Window, value: Real, kept: int, least: float) -> tuple[Real, Complex, Real]:
    """The first ``kept`` candidates and the best of the others, with amplitudes and energies."""
    beams, tones = window.beams(value[SINE]), window.tones(value[PATH])
    series = window.series(value[RATE])
    transform = series.conj() * window.weight[:, None]
    in_time = transform @ series.swapaxes(1, 2)
    gram = (in_time * (beams.conj().swapaxes(1, 2) @ beams)).sum(axis=0) * (tones.conj() @ tones.T)
    if len(window.nuisance):
        lost = ((window.nuisance.conj() @ tones.T) * beams[0]).sum(axis=1)
        gram -= in_time[0] * (lost.conj().T @ lost)
    own = gram.diagonal().real
    gram += np.diag(np.maximum(2 * window.norms.min() - own, 1e-3 * own))
    steering = beams.reshape(-1, value.shape[1]).T.conj()
    match = np.vecdot(tones, (steering[:, None] @ window.spectrum(window.values, transform))[:, 0])
    chosen = _greedy(gram, match, kept, least)
    gram = gram[chosen][:, chosen]
    return value[:, chosen], np.linalg.solve(gram, match[chosen]), gram.diagonal().real


def _greedy(gram: Complex, match: Complex, kept: int, least: float) -> list[int]:
    """After the first ``kept``, take each time whichever explains most of what is left."""
    whole = gram.diagonal().real
    if kept:
        solved: Complex = np.linalg.solve(gram[:kept, :kept], gram[:kept])
        match = np.asarray(match - match[:kept] @ solved.conj())
        gram = np.asarray(gram - gram[:, :kept] @ solved)
    chosen, gram, match = list(range(kept)), gram.copy(), match.copy()
    left, distinct, scale = gram.diagonal().real, _LEAST_DISTINCT * whole, 1 / np.sqrt(whole)
    for _ in range(_MOST):
        gains = abs(match) * scale * (left > distinct)
        if gains[best := int(gains.argmax())] ** 2 < least:
            break
        column = gram[:, best] / left[best]
        match -= column * match[best]
        gram -= column[:, None] * gram[best]
        chosen.append(best)
    return chosen


def _frames_of(window: Window, value: Real, amplitude: Complex) -> Complex:
    shapes: Complex = (
        window.beams(value[SINE]).swapaxes(1, 2)[..., None] * window.tones(value[PATH])[:, None]
    )
    shapes = window.without_nuisance(shapes).reshape(*shapes.shape[:2], -1)
    frames = (window.series(value[RATE]).swapaxes(1, 2) * amplitude) @ shapes
    return np.asarray(frames.reshape(window.values.shape))
