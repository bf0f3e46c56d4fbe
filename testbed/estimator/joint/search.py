"""The matched filter: where in angle, Doppler and delay a residual most looks like a path."""

from collections.abc import Sequence

import numpy as np
from scipy.special import gammainccinv

from isac.testbed.estimator.base import Complex, Integer, Real
from isac.testbed.estimator.joint.axes import DOPPLER, SINE, tones
from isac.testbed.estimator.joint.clocks import vertex
from isac.testbed.estimator.joint.stage import FALSE_ALARM, Layout, Residual, power

_PEAKS_PER_CELL = 20  # A continuous search tries about this many more places than it has cells.
_BLIND = 1e-3  # A direction that the beams barely see must not promise a huge gain.
_CHUNK = 2**17


def threshold(layout: Layout, blocks: int) -> float:
    """The score that noise alone exceeds with ``FALSE_ALARM``, summed in power over ``blocks``."""
    cells = len(layout.aperture.grid) * len(layout.time.grid()) * len(layout.band.grid()) / 8
    return float(gammainccinv(blocks, FALSE_ALARM / (_PEAKS_PER_CELL * cells)))


def isotropic_energy(residual: Residual) -> float:
    """The energy of a path of unit gain, averaged over directions."""
    return float(np.trace(residual.metric, axis1=1, axis2=2).real.sum())


def energies(residual: Residual, vectors: Complex) -> Real:
    """``(B, n)``: the energy of a path of unit gain with each of these steering vectors."""
    seen = np.sum(vectors.conj() * (residual.metric @ vectors), axis=1).real
    return np.asarray(seen + _BLIND * isotropic_energy(residual) / len(seen) + 1e-30)


def by_frame(residual: Residual, position: Real) -> tuple[Complex, Real]:
    """Each frame's correlation ``(T, n)`` with these sines and delays, and ``energies``."""
    layout = residual.layout
    vectors = layout.aperture.vectors(position[:, SINE])
    rows = layout.respond(vectors)
    flat = residual.values.reshape(-1, residual.values.shape[2])
    at_delay = (flat @ layout.over_band(position).conj().T).reshape(rows.shape)
    return np.einsum("trn,trn->tn", rows.conj(), at_delay), energies(residual, vectors)


def correlate(residual: Residual, position: Real, joined: bool = False) -> tuple[Complex, Real]:
    """Correlation and energy, both ``(B, n)``, at ``position``. ``joined`` adds up the runs."""
    series, energy = by_frame(residual, position)
    time = residual.layout.time
    match = np.add.reduceat(series * tones(-position[:, DOPPLER], time.offset), time.starts)
    if joined:
        return match.sum(axis=0, keepdims=True), energy.sum(axis=0, keepdims=True)
    return match, energy


def score(residuals: Sequence[Residual], position: Real, joined: bool) -> Real:
    """The fall in cost that a path promises, with one magnitude and a free phase in each run."""
    parts = [correlate(residual, position, joined) for residual in residuals]
    match, energy = (np.concatenate(column) for column in zip(*parts, strict=True))
    return np.asarray(abs(match).sum(axis=0) ** 2 / energy.sum(axis=0))


def sharpen(residual: Residual, position: Real, joined: bool) -> Real:
    """Move from the grid to the peaks between. Joined runs hold static paths: no Doppler."""
    layout = residual.layout
    steps = np.array([layout.aperture.step, _step(layout.time.grid()), _step(layout.band.grid())])
    steps *= np.array([1, not joined, 1]) / 2
    around = position + (np.array([-1, 1])[:, None, None] * np.diag(steps))[:, :, None]
    heights = score([residual], np.concatenate([position, around.reshape(-1, 3)]), joined)
    middle, (before, after) = heights[: len(position)], heights[len(position) :].reshape(2, 3, -1)
    shift = vertex(np.array([before, np.broadcast_to(middle, before.shape), after]))
    return np.asarray(position + shift.T * steps)


def peaks(residual: Residual, count: int) -> tuple[Real, Real]:
    """The highest peaks on the grid: positions ``(n, 3)`` and scores."""
    layout = residual.layout
    time, at_delay = layout.time, _at_delays(residual)
    energy = energies(residual, layout.aperture.vectors(layout.aperture.grid)).sum(axis=0)
    filters = layout.grid_response * (energy**-0.5).astype(np.float32)[:, None]
    doppler_hz, delay_s = time.grid(), -layout.band.grid()

    def magnitudes(delays: slice | Integer) -> Real:
        return time.magnitude(filters @ at_delay[..., delays])

    size = max(_CHUNK // (len(doppler_hz) * len(energy)), 4)
    chunks = [_best_sine(magnitudes(slice(at, at + size))) for at in range(0, len(delay_s), size)]
    doppler, delay = summits(np.concatenate(chunks, axis=1), count)
    by_sine = magnitudes(delay)[doppler, :, np.arange(len(delay))]
    sine = layout.aperture.grid[by_sine.argmax(axis=1)]
    return np.c_[sine, doppler_hz[doppler], delay_s[delay]], by_sine.max(axis=1).astype(float) ** 2


def _best_sine(heights: Real) -> Real:
    """``max(axis=1)`` by halves, which is several times faster when the last axis is short."""
    while (count := heights.shape[1]) > 1:
        half = (count + 1) // 2
        heights = np.maximum(heights[:, :half], heights[:, -half:])
    return heights[:, 0]


def static_peaks(residual: Residual, count: int) -> tuple[Real, Real]:
    """As ``peaks``, for paths without Doppler, which stay coherent from run to run."""
    layout = residual.layout
    energy = energies(residual, layout.aperture.vectors(layout.aperture.grid)).sum(axis=0)
    filters = layout.grid_response.swapaxes(0, 1).reshape(len(energy), -1)
    heights = power(filters @ _at_delays(residual).reshape(filters.shape[1], -1)) / energy[:, None]
    sine, delay = summits(heights, count)
    position = np.c_[layout.aperture.grid[sine], np.zeros(len(sine)), -layout.band.grid()[delay]]
    return position, heights[sine, delay]


def _at_delays(residual: Residual) -> Complex:
    """``(T, R, D)``, at the delays ``-band.grid()``."""
    by_subcarrier = np.moveaxis(residual.values.astype(np.complex64), 2, 0)
    return np.ascontiguousarray(np.moveaxis(residual.layout.band.spectrum(by_subcarrier), 0, 2))


def summits(heights: Real, count: int) -> tuple[Integer, Integer]:
    """The indices of the highest local maxima of a map that wraps round."""
    top = np.ones(heights.shape, dtype=bool)
    for axis in (0, 1):
        top &= (heights >= np.roll(heights, 1, axis)) & (heights >= np.roll(heights, -1, axis))
    rows, columns = np.nonzero(top)
    order = np.argsort(-heights[rows, columns])[:count]
    return rows[order], columns[order]


def _step(grid: Real) -> float:
    return float(abs(grid[1])) if len(grid) > 1 else 0.0
