"""The matched filter of one window, over angle, path length and the path's rate of change.

It uses the response that the beams and the frames' times really give a path, so it serves
S-frames, swept C-frames, dwells and packets alike.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Integer, Mask, Real, power
from isac.testbed.dsp.phasors import aperture, path_response, phasors
from isac.testbed.frontend import Axes, Snapshots

SINE, PATH, RATE = range(3)
# Of a trunk's path: someone who hurries along both its legs.
FASTEST_RATE_M_S = 4.0
_PATHS_TO_CELL, _RATES_TO_CELL = 12, 2
_MOST_RATES = 301
# A path that the beams hardly see, or that is lost with the clocks, is taken to keep this share
# of the usual response. Otherwise noise there would pass for a strong path.
_LEAST_SEEN = 0.05


@dataclass(frozen=True, eq=False)
class Delays:
    """The path lengths that are searched, and the ``L`` dimensions that their responses span.

    Attributes:
        basis: ``(K, L)``.
        response: ``(paths, L)``.
    """

    path_m: Real
    basis: Complex
    response: Complex


@lru_cache(maxsize=16)
def delays_up_to(axes: Axes, longest_m: float) -> Delays:
    cell_m, gaps_hz = axes.path_cell_m, np.diff(np.sort(axes.offset_hz))
    alias_m = LIGHT_M_S / np.median(gaps_hz) if len(gaps_hz) else cell_m
    path_m = np.arange(0, min(longest_m + cell_m, alias_m), cell_m / _PATHS_TO_CELL) - cell_m / 2
    response = path_response(path_m, axes.offset_hz)
    _, sizes, rows = np.linalg.svd(response[::4], full_matrices=False)
    basis = rows[sizes > 0.02 * sizes[0]].conj().T
    return Delays(path_m, basis, response @ basis)


class Window:
    """Snapshots, arranged for the filter.

    Attributes:
        values: ``(G, T, B, L)``, each group's frames side by side.
        weight: ``(G, T)``, the taper. It is zero where a group has run out of frames.
        time_s: the window's middle, and ``span_s`` its length.
        steady: every group is seen all through the window, which dwells are not.
        alias_m_s: rates that differ by this much look alike in each group, and those that differ
            by ``frame_alias_m_s`` look the same.
    """

    def __init__(self, snapshots: Snapshots, longest_m: float) -> None:
        self.snapshots, self.axes = snapshots, snapshots.axes
        self.delays = delays_up_to(self.axes, longest_m)
        time_s, wavelength_m = snapshots.time_s, self.axes.wavelength_m
        rows, real = _side_by_side(snapshots.group, len(snapshots.combiner))
        self.time_s, self.span_s = float(time_s.mean()), max(aperture(time_s - time_s[0]), 1e-4)
        self._offset_s = (time_s - self.time_s)[rows].astype(np.float32)
        gaps_s = np.diff(self._offset_s, axis=1)[real[:, 1:]]
        gaps_s = gaps_s if len(gaps_s) else np.array([self.span_s])
        covers = float(np.median(self._offset_s[:, -1] - self._offset_s[:, 0])) > self.span_s / 2
        self.steady = covers and float(gaps_s.max()) < self.span_s / 4
        self.alias_m_s = wavelength_m / float(gaps_s.mean() if self.steady else np.median(gaps_s))
        self.frame_alias_m_s = wavelength_m / float(np.sort(np.diff(time_s))[len(time_s) // 2 - 1])
        self.rate_cell_m_s = wavelength_m / self.span_s
        edge = (time_s[rows] - (time_s[0] + time_s[-1]) / 2) / (1.1 * (time_s[-1] - time_s[0]))
        self.weight = (real * (np.cos(np.pi * edge) if self.steady else 1)).astype(np.float32)

        frames, beams, subcarriers = snapshots.changes.shape
        values = snapshots.changes.reshape(-1, subcarriers) @ self.delays.basis
        self.nuisance = _orthonormal(snapshots.nuisance, self.delays.basis, beams)
        self.values = self.without_nuisance(values.reshape(frames, beams, -1)[rows])

    def series(self, rate_m_s: Real) -> Complex:
        """``(G, J, T)``. A path that shortens has a positive Doppler."""
        turn = (rate_m_s * (-2 * np.pi / self.axes.wavelength_m)).astype(np.float32)
        return phasors(turn[:, None] * self._offset_s[:, None])

    def beams(self, sine: Real) -> Complex:
        """``(G, B, J)``."""
        return np.asarray(self.snapshots.combiner @ self.axes.vector(sine).T)

    def tones(self, path_m: Real) -> Complex:
        """``(J, L)``."""
        return np.asarray(path_response(path_m, self.axes.offset_hz) @ self.delays.basis)

    def without_nuisance(self, values: Complex) -> Complex:
        if not len(self.nuisance):
            return values
        basis = self.nuisance.reshape(len(self.nuisance), -1)
        flat = values.reshape(-1, basis.shape[1])
        return np.asarray(flat - (flat @ basis.conj().T) @ basis).reshape(values.shape)

    @cached_property
    def rates_m_s(self) -> Real:
        step_m_s = self.rate_cell_m_s / _RATES_TO_CELL
        reach = int(min(FASTEST_RATE_M_S, self.frame_alias_m_s / 2) / step_m_s) + 1
        reach = min(reach, _MOST_RATES // 2)
        return np.arange(-reach, reach + 1) * step_m_s

    @cached_property
    def grid_beams(self) -> Complex:
        """The response at each of the axes' sines, ``(G B, sines)``."""
        combiner = self.snapshots.combiner
        return np.asarray(combiner.reshape(-1, combiner.shape[-1]) @ self.axes.steering.T)

    @cached_property
    def norms(self) -> Real:
        """The weighted energy of a path at each point of the fine grids, ``(sines, paths)``."""
        beams, tones = self.grid_beams, self.delays.response
        whole = np.outer(self.beam_weight @ power(beams), power(tones).sum(axis=1))
        least = _LEAST_SEEN * whole.mean() + 1e-20
        if len(self.nuisance):
            lost = power(beams.T @ self.nuisance.conj() @ tones.T).sum(axis=0)
            whole = np.maximum(whole - self.beam_weight[0] * lost, 0)
        return np.asarray(whole + least)

    def spectrum(self, values: Complex, transform: Complex | None = None) -> Complex:
        """``(rates, G B, L)``, at ``rates_m_s`` unless another transform ``(G, J, T)`` is given."""
        groups, frames, beams, dimensions = values.shape
        transform = self._transform if transform is None else transform
        spectrum = transform @ values.reshape(groups, frames, -1)
        return spectrum.swapaxes(0, 1).reshape(-1, groups * beams, dimensions)

    def cube(self, spectrum: Complex, step: int) -> Real:
        """The filter's power at every ``step``-th sine and path, ``(sines, rates, paths)``."""
        beams = self.grid_beams[:, ::step]
        steered = beams.conj().T @ spectrum.swapaxes(0, 1).reshape(len(beams), -1)
        cube = steered.reshape(-1, spectrum.shape[2]) @ self.delays.response[::step].conj().T
        parts = np.square(cube.view(np.float32), out=cube.view(np.float32))
        return np.asarray(parts[:, ::2] + parts[:, 1::2]).reshape(beams.shape[1], len(spectrum), -1)

    def sine_width(self, sine: Real) -> Real:
        """The area under the beam pattern at each angle: about a beamwidth, or 2 for no angle."""
        beams = self.grid_beams[:, ::3] * np.sqrt(self.beam_weight)[:, None]
        beams /= np.sqrt(power(beams).sum(axis=0)) + 1e-20
        nearest = self.axes.sines[::3].searchsorted(sine).clip(0, beams.shape[1] - 1)
        return np.asarray(2 * power(beams[:, nearest].conj().T @ beams).mean(axis=1))

    def micro_doppler(self, sine: Real, path_m: Real, rate_m_s: Real) -> Real:
        """The power against the rate at each of these positions, ``(positions, rates)``."""
        steered = self.values @ self.tones(path_m).conj().T * self.beams(sine).conj()[:, None]
        turned = (self.series(rate_m_s).conj() * self.weight[:, None]) @ steered.sum(axis=2)
        return power(turned.sum(axis=0).T)

    def echo(self, sine: float, path_m: float) -> complex:
        """The mean echo from one position, with the background."""
        weight = self.weight / self.weight.sum(axis=1, keepdims=True)
        mean = np.einsum("gt,gtbl->gbl", weight, self.values)
        whole = mean + self.snapshots.background @ self.delays.basis
        beams, tones = self.beams(np.array([sine])), self.tones(np.array([path_m]))
        return complex(np.vdot(beams, whole @ tones[0].conj()))

    @cached_property
    def largest_norm(self) -> float:
        """The weighted energy of a path from the direction that the beams see best."""
        return float((self.beam_weight @ power(self.grid_beams)).max()) * len(self.axes.offset_hz)

    @cached_property
    def beam_weight(self) -> Real:
        return np.repeat(self.weight.sum(axis=1), self.values.shape[2])

    @cached_property
    def _transform(self) -> Complex:
        return np.asarray(self.series(self.rates_m_s).conj() * self.weight[:, None])


def _side_by_side(group: Integer, groups: int) -> tuple[Integer, Mask]:
    """Each group's rows in order, ``(G, T)``, and which of them are real and no filling."""
    counts = np.bincount(group, minlength=groups)
    column = np.arange(counts.max())
    places = (np.cumsum(counts) - counts)[:, None] + np.minimum(column, counts[:, None] - 1)
    return np.argsort(group, kind="stable")[places], column < counts[:, None]


def _orthonormal(nuisance: Complex, basis: Complex, beams: int) -> Complex:
    if not 0 < len(nuisance) < beams * basis.shape[1]:
        return np.zeros((0, beams, basis.shape[1]), np.complex64)
    rows = (nuisance @ basis).reshape(len(nuisance), -1)
    return np.linalg.qr(rows.T)[0].T.reshape(len(nuisance), beams, -1)
