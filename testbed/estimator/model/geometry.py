"""Where a stage's samples lie, and what a path looks like there."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from isac.testbed.dsp.base import Complex, Integer, Real, power
from isac.testbed.dsp.frames import beam_labels, frames_by_label
from isac.testbed.dsp.phasors import tones
from isac.testbed.estimator.model.aperture import Aperture
from isac.testbed.estimator.model.parameters import DELAY, DOPPLER, RATE, SINE, Parameter, Paths
from isac.testbed.estimator.model.sampling import S, SampleAxis

_FEW_GROUPS = 32  # Up to so many, a dense matrix sums them faster than a sparse one.
_MOST_BEAMS = 128  # A scan with more distinct beams has no lines in its spectrum worth finding.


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
        if self.time.period is None:
            return np.ones((len(self.beams), len(position)), np.complex64)
        turning = tones(position[:, DOPPLER], self.time.offset)
        if position[:, RATE].any():
            turning *= tones(position[:, RATE], self.time.chirp)
        return turning

    def turning(self, paths: Paths) -> Complex:
        """The same, with the phases that paths have of their own in each burst."""
        turning = self.over_time(paths.position)
        if not paths.free_phase.any():
            return turning
        return np.asarray(turning * np.exp(1j * paths.phase_rad)[self.time.run])

    def changing(self, paths: Paths) -> Complex:
        """The same, less the groups' means, which a static path may hold as well."""
        turning = self.turning(paths)
        if 2 * len(self.firsts) > len(turning):
            return turning
        return np.asarray(turning - self.group_means(turning)[self.groups])

    def over_band(self, position: Real) -> Complex:
        """Each path's phase from subcarrier to subcarrier, ``(L, K)``."""
        return tones(self.band.offset, -position[:, DELAY])

    def derivatives(
        self, paths: Paths, turning: Complex, band: Complex
    ) -> tuple[Complex, Complex, Complex]:
        """The derivatives by ``paths.unknowns``, and then by each gain, as three factors: over the
        frames ``(T, n)``, over the elements ``(N, n)`` and over the subcarriers ``(n, K)``.

        ``turning`` and ``band`` are the paths' own factors over the frames and the subcarriers.
        """
        (parameter, path), owner = paths.unknowns, paths.owners
        kind = np.concatenate([parameter, np.full(len(paths), len(Parameter))])
        gain = np.concatenate([paths.gain[path], np.ones(len(paths))])
        vectors, slopes = self.aperture.vectors_and_slopes(paths.position[:, SINE])
        along_time, along_band = self._slopes
        return (
            turning[:, owner] * along_time[:, kind] * gain,
            np.where(kind == SINE, slopes[:, owner], vectors[:, owner]),
            band[owner] * along_band[kind],
        )

    @cached_property
    def _slopes(self) -> tuple[Complex, Complex]:
        """What each ``Parameter``, and then a gain, multiplies a frame and a subcarrier by."""
        along_time = np.ones((len(self.time.offset), len(Parameter) + 1), complex)
        along_band = np.ones((len(Parameter) + 1, len(self.band.offset)), complex)
        along_time[:, DOPPLER] = 2j * np.pi * self.time.offset
        along_time[:, RATE] = 2j * np.pi * self.time.chirp
        along_band[DELAY] = -2j * np.pi * self.band.offset
        return along_time, along_band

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

    @cached_property
    def firsts(self) -> Integer:
        """The first frame of each group."""
        return np.unique(self.groups, return_index=True)[1]

    def group_sums(self, values: NDArray[S], frames: slice = slice(None)) -> NDArray[S]:
        """The sum over each group of ``values``, which belong to these frames."""
        members = self._members if len(values) == len(self.groups) else self._members[:, frames]
        flat = np.ascontiguousarray(values).reshape(len(values), -1).view(values.real.dtype)
        summed = (members @ flat).view(values.dtype)
        return np.asarray(summed.reshape(len(self.firsts), *values.shape[1:]))

    def group_means(self, values: Complex) -> Complex:
        """The mean over each group of ``values`` ``(T, n)``."""
        return np.asarray(self.group_sums(values) / np.bincount(self.groups)[:, None])

    @cached_property
    def _members(self) -> "Real | sparse.csc_array[np.float32]":
        if len(self.firsts) <= _FEW_GROUPS:
            return np.eye(len(self.firsts), dtype=np.float32)[:, self.groups]
        frames = np.arange(len(self.groups))
        return sparse.csc_array((np.ones(len(frames), np.float32), (self.groups, frames)))

    def static_share(self, position: Real) -> Real:
        """The share of each path's energy that the groups' means hold."""
        means = self.group_means(self.over_time(position))
        return np.asarray(np.bincount(self.groups) @ power(means) / len(self.groups))

    @cached_property
    def at_rest(self) -> Self:
        """One frame for each set of beams, all at one time."""
        beams = self.beams[np.unique(self.labels, return_index=True)[1]]
        return replace(self, time=SampleAxis.of(np.zeros(len(beams))), beams=beams)

    def with_gains(self, gains: Complex) -> Self:
        """With each element's weight times its gain. The frames stay in their groups."""
        changed = replace(self, beams=self.beams * gains)
        kept = ("labels", "groups", "firsts", "_members", "_slopes")
        vars(changed).update({name: getattr(self, name) for name in kept})
        return changed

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
