"""Where a stage's samples lie, and what a path looks like there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.estimator.model.aperture import Aperture
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE, Parameter, Paths
from isac.testbed.estimator.model.sampling import SampleAxis, tones

_MOST_BEAMS = 128  # A scan with more distinct beams has no lines in its spectrum worth finding.


def beam_labels(beams: Complex) -> Integer:
    """A label, from zero up, that the frames with the same beams share."""
    flat = beams.reshape(len(beams), -1)
    digest = flat @ np.exp(1j * np.arange(flat.shape[1]) ** 1.5)
    return np.unique(np.round(digest / (abs(flat).max() or 1.0), 6), return_inverse=True)[1]


def frames_by_label(labels: Integer) -> list[Integer]:
    """The frames that have each label, in their order."""
    order = np.argsort(labels, kind="stable")
    return np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)


@dataclass(frozen=True, eq=False)
class Geometry:
    """``T`` frames of ``R`` rows, on ``K`` subcarriers.

    ``beams`` is ``(T, R, N)``: a row's output is ``beams @ r``, and its noise is white. A path's
    signature is a factor for each row times a factor for each subcarrier.
    """

    aperture: Aperture
    band: SampleAxis
    time: SampleAxis
    beams: Complex

    def respond(self, vectors: Complex) -> Complex:
        """The beams' outputs ``(T, R, n)`` for steering vectors ``(N, n)``."""
        frames, rows, elements = self.beams.shape
        if self.one_beam_set:
            return np.broadcast_to(self.beams[0] @ vectors, (frames, rows, vectors.shape[1]))
        return (self.beams.reshape(-1, elements) @ vectors).reshape(frames, rows, -1)

    def over_time(self, position: Real) -> Complex:
        """Each path's phase from frame to frame, ``(T, L)``."""
        turning = tones(position[:, DOPPLER], self.time.offset)
        if position[:, RATE].any():
            turning *= tones(position[:, RATE], self.time.chirp)
        return turning

    def over_band(self, position: Real) -> Complex:
        """Each path's phase from subcarrier to subcarrier, ``(L, K)``."""
        return tones(self.band.offset, -position[:, DELAY])

    def derivatives(
        self, paths: Paths, rows: Complex, turning: Complex, row_s: Real | float = 0.0
    ) -> tuple[Complex, Complex]:
        """The factors ``(T, R, n)`` and ``(n, K)`` of the derivatives by ``paths.unknowns``, and
        then by each gain.

        Args:
            rows: each path's row factor at unit gain, ``(T, R, L)``.
            turning: the part of ``rows`` that is not the beams' response.
            row_s: each row's time within its frame.
        """
        slopes = self.respond(self.aperture.slopes(paths.position[:, SINE]) * paths.gain)
        terms, band = rows * paths.gain, self.over_band(paths.position)
        time_s = (self.time.offset[:, None] + row_s)[..., None]
        factors: dict[Parameter, tuple[Complex, Complex | complex, Complex | complex]] = {
            SINE: (slopes, turning, 1.0),
            DOPPLER: (terms, 2j * np.pi * time_s, 1.0),
            DELAY: (terms, 1.0, -2j * np.pi * self.band.offset),
            RATE: (terms, 2j * np.pi * self.time.chirp[:, None, None], 1.0),
        }
        parameter, path = paths.unknowns
        by_row, by_subcarrier = [], []
        for name, (base, along_rows, along_band) in factors.items():
            fitted = path[parameter == name]
            by_row.append((base if len(fitted) == len(paths) else base[..., fitted]) * along_rows)
            by_subcarrier.append(band[fitted] * along_band)
        return np.concatenate([*by_row, rows], axis=2), np.concatenate([*by_subcarrier, band])

    @cached_property
    def grid_response(self) -> Complex:
        """The matched filters of the aperture's grid, ``(T, G, R)``; one for ``one_beam_set``."""
        response = self.respond(self.aperture.vectors(self.aperture.grid))
        response = response[:1] if self.one_beam_set else response
        return np.ascontiguousarray(response.conj().swapaxes(1, 2), dtype=np.complex64)

    @cached_property
    def labels(self) -> Integer:
        """The ``beam_labels`` of the frames."""
        return beam_labels(self.beams)

    @cached_property
    def one_beam_set(self) -> bool:
        """Whether every frame has the very same beams."""
        return bool((self.beams == self.beams[0]).all())

    @cached_property
    def frames_by_label(self) -> list[Integer]:
        return frames_by_label(self.labels)

    @cached_property
    def groups(self) -> Integer:
        """A label for the frames that see one static channel: the same beams, in one burst."""
        both = self.labels * len(self.time.starts) + self.time.run
        return np.unique(both, return_inverse=True)[1]

    def static_share(self, position: Real) -> Real:
        """The share of each path's energy that the groups' means hold."""
        sums = np.zeros((self.groups.max() + 1, len(position)), complex)
        np.add.at(sums, self.groups, self.over_time(position))
        return np.asarray((1 / np.bincount(self.groups)) @ power(sums) / len(self.groups))

    def moved(self, shift_s: float) -> Self:
        """With the frames this much further from the time to which Dopplers refer."""
        return replace(self, time=replace(self.time, centres=self.time.centres + shift_s))

    def scan_spectrum(self, doppler_hz: Real) -> Real:
        """The share of a beam-dependent error that can pass for a path this far off in Doppler."""
        if self.time.period is None:
            return np.ones(doppler_hz.shape)
        shares = self._scan_spectrum
        nearest = np.round(doppler_hz / self.time.period * len(shares)).astype(int)
        return np.asarray(shares[nearest % len(shares)])

    @cached_property
    def _scan_spectrum(self) -> Real:
        grid_hz, counts = self.time.grid(4), np.bincount(self.labels)
        if len(counts) > _MOST_BEAMS:
            return np.ones(len(grid_hz))
        uses = (np.eye(len(counts)) / np.sqrt(counts))[self.labels].astype(np.complex64)
        lines = self.time.periodogram(uses, 4).sum(axis=1)
        skirt = 1 / (1 + (2 * grid_hz / self.time.cell) ** 2)
        widened = np.fft.ifft(np.fft.fft(lines) * np.fft.fft(skirt)).real
        return np.asarray(widened / widened[0])
