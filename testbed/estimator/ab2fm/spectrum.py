"""The Doppler-delay MUSIC spectrum at one angle (Algorithm 2), and the search for its peak.

With ``b = (W^H a(θ) ⊙ b_0(f)) ⊗ b_2(τ)``, the *fit* is ``Σ_i |b^H u_i|² / ‖b‖²`` over the signal
subspace, and the spectrum is ``1 / (1 - fit)``. Doppler counts cycles a frame interval here, and
delay cycles a subcarrier step, so both have period 1.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import fft

from isac.testbed.dsp.base import Complex, FramesError, Real
from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.peaks import local_maxima
from isac.testbed.dsp.steering import Manifold
from isac.testbed.estimator.ab2fm.snapshots import (
    Smoothing,
    frame_interval,
    group_frames,
    signal_ratio,
    smoothing,
)
from isac.testbed.estimator.ab2fm.subspace import highest_peaks, signal_subspace

_OVERSAMPLING = 4  # Grid points for each resolution cell.
_LEAST_GRID = 64  # Points on an axis, since MUSIC's peaks are narrower than a cell.
_CANDIDATES = 3  # The highest peaks of the grid, which are each refined.
_ZOOM = np.linspace(-1, 1, 9)  # In steps of the grid before: each level is four times finer.
_ZOOM_LEVELS = 6  # They end at a 4,096th of the first grid's step.
_REFINEMENT_DEG = np.linspace(-2, 2, 41)  # Around the S-frames' angle.


@dataclass(frozen=True, eq=False)
class DopplerDelayMap:
    """The MUSIC spectrum at one angle: ``level_db`` is ``(Dopplers, delays)``, 0 at its peak."""

    aoa_deg: float
    doppler_hz: Real
    delay_s: Real
    level_db: Real


@dataclass(frozen=True, eq=False)
class Group:
    """Snapshots of ``B`` frames: beams ``(B, N)``, times ``(B,)`` and subspace ``(L, B, K̃)``."""

    scan: Complex
    time: Real
    subspace: Complex


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The signal subspaces of the C-frames. Groups share no phase, so their fits add in power."""

    manifold: Manifold
    groups: list[Group]
    band: Smoothing
    interval_s: float

    @classmethod
    def of(cls, frames: Frames, los_deg: float, paths: int) -> Self:
        manifold, weights, time_s = frames.manifold, frames.c_weights, frames.c_time_s
        if frames.c_symbols is None or time_s is None or weights is None or manifold is None:
            missing = next(
                key for key in ("c_symbols", "c_weights", "element_m") if key not in frames.arrays()
            )
            raise FramesError(f"{missing}: missing, and ab2fm needs it; use --method joint")
        burst = np.zeros(len(time_s), dtype=int) if frames.c_burst is None else frames.c_burst
        interval_s = frame_interval(time_s, burst)
        if interval_s is None:
            raise FramesError(
                "c_time_s: ab2fm needs C-frames at two or more times in a burst; use --method joint"
            )

        norms = np.linalg.norm(weights[:, 1], axis=1, keepdims=True)
        norms[norms == 0] = np.inf
        # Taking out both beams' gains leaves the paths over the LoS, seen through a unit beam.
        los_gain = weights[:, :1].conj() @ manifold.vectors(los_deg)
        ratio = signal_ratio(frames.c_symbols) * los_gain / norms
        scan, time = weights[:, 1] / norms, (time_s - time_s.min()) / interval_s

        band, groups = smoothing(frames.subcarrier_hz), []
        for index in group_frames(scan, time, burst):
            windows = ratio[index][:, :, band.index].transpose(0, 2, 1, 3)
            rows = signal_subspace(windows.reshape(-1, windows[0, 0].size), paths)
            subspace = rows.reshape(len(rows), *windows.shape[2:])
            groups.append(Group(scan[index[0]], time[index[0]] - time[index[0, 0]], subspace))
        return cls(manifold, groups, band, interval_s)

    @cached_property
    def span(self) -> float:
        """The longest snapshot, in frame intervals. Its inverse is the Doppler resolution."""
        return max(float(group.time[-1]) for group in self.groups) + 1

    @cached_property
    def grid(self) -> tuple[int, int]:
        """The search's points in Doppler and delay: just enough to see each peak."""
        return _grid_size(self.span), _grid_size(self.band.position[-1] + 1)

    def responses(self, aoa_deg: Real | float) -> list[Complex]:
        """Each group's ``conj(W^H a)``, ``(..., B)``, scaled so that ``‖b‖ = 1`` over them all."""
        vectors = self.manifold.vectors(aoa_deg).conj()
        responses = [vectors @ group.scan.T for group in self.groups]
        energy = sum(np.sum(abs(r) ** 2, axis=-1, keepdims=True) for r in responses)
        scale = np.sqrt(np.maximum(energy * len(self.band.position), np.finfo(float).tiny))
        return [response / scale for response in responses]

    def fit_on_grid(self, aoa_deg: float, grid: tuple[int, int]) -> Real:
        """The fit on the axes that ``_axes`` gives, by zero-padded 2-D FFTs."""
        doppler, delay = _axes(grid)
        fit = np.zeros(grid)
        for group, response in zip(self.groups, self.responses(aoa_deg), strict=True):
            # Delay turns the phase the other way, so its transform is an inverse one.
            by_delay = _transform(group.subspace.conj(), self.band.position, delay).conj()
            both = _transform(by_delay.transpose(0, 2, 1) * response, group.time, doppler)
            fit += np.sum(both.real**2 + both.imag**2, axis=0).T
        return fit

    def fit(self, responses: list[Complex], doppler: Real, delay: Real) -> Real:
        """The fit ``(Dopplers, delays)``. With one Doppler, rows may be responses instead."""
        in_band = np.exp(2j * np.pi * np.outer(self.band.position, delay))
        terms = (
            (response * np.exp(-2j * np.pi * np.outer(doppler, group.time)))
            @ (group.subspace @ in_band)
            for group, response in zip(self.groups, responses, strict=True)
        )
        return np.asarray(sum(np.sum(abs(term) ** 2, axis=0) for term in terms))

    def peak(self, aoa_deg: float) -> tuple[float, float, float]:
        """The refined angle, the Doppler in hertz and the delay in seconds of the highest peak."""
        responses = self.responses(aoa_deg)
        # The grid can miss a sharp peak's top, so its few highest are all climbed.
        cells = zip(*local_maxima(self.fit_on_grid(aoa_deg, self.grid), _CANDIDATES), strict=True)
        dopplers, delays = _axes(self.grid)
        _, doppler, delay = max(self._climb(responses, dopplers[i], delays[j]) for i, j in cells)

        nearby_deg = aoa_deg + _REFINEMENT_DEG
        fit = self.fit(self.responses(nearby_deg), np.array([doppler]), np.array([delay]))[:, 0]
        # A best angle at the edge of the range is another path's slope; a flat fit says nothing.
        if 0 < np.argmax(fit) < len(fit) - 1 and np.ptp(fit) > 1e-9:
            aoa_deg = float(np.clip(highest_peaks(nearby_deg, fit, 1)[0], -90, 90))
            _, doppler, delay = self._climb(self.responses(aoa_deg), doppler, delay)
        return aoa_deg, ((doppler + 0.5) % 1 - 0.5) / self.interval_s, delay % 1 / self.band.step_hz

    def _climb(
        self, responses: list[Complex], doppler: float, delay: float
    ) -> tuple[float, float, float]:
        """Zoom in on the peak within one grid cell. Returns its fit, Doppler and delay."""
        for level in range(_ZOOM_LEVELS):
            offsets = _ZOOM / 4**level
            dopplers, delays = doppler + offsets / self.grid[0], delay + offsets / self.grid[1]
            fit = self.fit(responses, dopplers, delays)
            row, column = divmod(int(np.argmax(fit)), len(offsets))
            doppler, delay = float(dopplers[row]), float(delays[column])
        return float(fit[row, column]), doppler, delay

    def map(self, aoa_deg: float, least_points: int) -> DopplerDelayMap:
        rows, columns = (max(size, least_points) for size in self.grid)
        share = np.maximum(1 - self.fit_on_grid(aoa_deg, (rows, columns)), 1e-12)
        doppler, delay = _axes((rows, columns))
        return DopplerDelayMap(
            aoa_deg,
            doppler_hz=fft.fftshift(doppler) / self.interval_s,
            delay_s=delay / self.band.step_hz,
            level_db=fft.fftshift(10 * np.log10(share.min() / share), axes=0),
        )


def _grid_size(span: float) -> int:
    return int(fft.next_fast_len(max(_LEAST_GRID, round(_OVERSAMPLING * span))))


def _axes(grid: tuple[int, int]) -> tuple[Real, Real]:
    """Dopplers in an FFT's order, and delays. Uneven frames tell a Doppler from its aliases."""
    return np.fft.fftfreq(grid[0]), np.arange(grid[1]) / grid[1]


def _transform(values: Complex, position: Real, axis: Real) -> Complex:
    """``Σ_n values[..., n] exp(-j 2π position[n] axis[g])``: an FFT, if positions are whole."""
    whole = np.round(position).astype(int)
    if abs(position - whole).max() > 1e-3 or len(np.unique(whole)) < len(whole):
        return np.asarray(values @ np.exp(-2j * np.pi * np.outer(position, axis)))
    padded = np.zeros((*values.shape[:-1], len(axis)), dtype=complex)
    padded[..., whole] = values
    return np.asarray(fft.fft(padded, overwrite_x=True))
