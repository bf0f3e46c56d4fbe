"""What the fit and the search need from a stage, whether of S-frames or of C-frames."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from isac.testbed.estimator.base import Complex, Integer, Real
from isac.testbed.estimator.joint.axes import DELAY, Aperture, Axis, tones

FALSE_ALARM = 1e-3  # The chance that one search of pure noise yields a path.
_MOST_BEAMS = 128
SAME_NOISE = 0.01  # A smaller change in the noise level is not worth a new fit.
QUIETEST = 1e-12  # Noise is never taken as less than this share of the signal: rounding is noise.


@dataclass(frozen=True, eq=False)
class Layout:
    """Where a stage's samples lie: ``T`` frames of ``R`` rows, on ``K`` subcarriers.

    ``beams`` is ``(T, R, N)``: a row's output is ``beams @ r``, and its noise is white.
    """

    aperture: Aperture
    band: Axis
    time: Axis
    beams: Complex

    def respond(self, vectors: Complex) -> Complex:
        """``(N, n)`` at the elements to ``(T, R, n)`` at the rows."""
        frames, rows, elements = self.beams.shape
        return (self.beams.reshape(-1, elements) @ vectors).reshape(frames, rows, -1)

    def over_band(self, position: Real) -> Complex:
        """Each path along the subcarriers, ``(L, K)``."""
        return tones(self.band.offset, -position[:, DELAY])

    def band_columns(self, position: Real) -> Complex:
        """The subcarrier factors ``(4L, K)`` of the derivatives by sine, Doppler, delay, gain."""
        plain = self.over_band(position)
        return np.concatenate([plain, plain, -2j * np.pi * self.band.offset * plain, plain])

    @cached_property
    def grid_response(self) -> Complex:
        """``(T, G, R)``, conjugated: the matched filters of the aperture's grid."""
        response = self.respond(self.aperture.vectors(self.aperture.grid))
        return np.ascontiguousarray(response.conj().swapaxes(1, 2), dtype=np.complex64)

    @cached_property
    def repeats(self) -> Integer:
        """``(T,)``: a label that the frames with the same beams share."""
        flat = self.beams.reshape(len(self.beams), -1)
        digest = (flat * np.exp(1j * np.arange(flat.shape[1]) ** 1.5)).sum(axis=1)
        return np.unique(np.round(digest / abs(flat).max(), 6), return_inverse=True)[1]

    def scan_spectrum(self, doppler_hz: Real) -> Real:
        """The share of a beam-dependent error that can pass for a path this far off in Doppler."""
        if self.time.period is None:
            return np.ones(doppler_hz.shape)
        shares = self._scan_spectrum
        nearest = np.round(doppler_hz / self.time.period * len(shares)).astype(int)
        return np.asarray(shares[nearest % len(shares)])

    @cached_property
    def _scan_spectrum(self) -> Real:
        grid_hz, counts = self.time.grid(4), np.bincount(self.repeats)
        if len(counts) > _MOST_BEAMS:
            return np.ones(len(grid_hz))
        uses = (np.eye(len(counts)) / np.sqrt(counts))[self.repeats].astype(np.complex64)
        spectra = (self.time.spectrum(uses[run], n, 4) for n, run in enumerate(self.time.runs))
        lines = np.sum([power(spectrum).sum(axis=1) for spectrum in spectra], axis=0)
        skirt = 1 / (1 + (2 * grid_hz / self.time.cell) ** 2)
        widened = np.fft.ifft(np.fft.fft(lines) * np.fft.fft(skirt)).real
        return np.asarray(widened / widened[0])


@dataclass(frozen=True, eq=False)
class Residual:
    """What the paths leave unexplained, in units of the noise.

    A further path with signature ``s`` (shaped like ``values``) and gain ``g`` lowers the cost by
    ``2 Re(g* Σ s* values) - |g|² Σ a^H metric a``.

    Attributes:
        values: ``(T, R, K)``.
        metric: ``(B, N, N)``, one for each run of the time axis.
    """

    layout: Layout
    values: Complex
    metric: Complex


@dataclass(frozen=True, eq=False)
class Normal:
    """Gauss-Newton normal equations, with each frame's or burst's own unknowns eliminated.

    The unknowns are ``L`` sines, Dopplers, delays, real and imaginary parts of the gains, and
    then whatever else the whole stage shares. Those eliminated step by ``base - coupling @ step``,
    and ``base`` alone lowers the cost by ``own_fall``.
    """

    hessian: Real
    gradient: Real
    base: Real
    coupling: Real
    own_fall: float

    @classmethod
    def eliminate(cls, hessian: Real, gradient: Real, own: Real, cross: Real, pull: Real) -> Self:
        """``own`` is ``(B, m, m)``, ``cross`` is ``(B, m, n)`` and ``pull`` is ``(B, m)``."""
        inverse = np.linalg.inv(own)
        base, coupling = (inverse @ pull[..., None])[..., 0], inverse @ cross
        flat = cross.reshape(-1, len(gradient)).T
        return cls(
            hessian - flat @ coupling.reshape(-1, len(gradient)),
            gradient - flat @ base.ravel(),
            base,
            coupling,
            float(np.vdot(base, pull)),
        )


def real_columns(inner: Complex, paths: int) -> Real:
    """Inner products with the complex derivatives (last axis), for the real unknowns.

    The first ``3L`` derivatives are by real unknowns; the gains and any after them are complex.
    """
    first, rest = inner[..., : 4 * paths], inner[..., 4 * paths :]
    return np.concatenate([first.real, -first[..., 3 * paths :].imag, rest.real, -rest.imag], -1)


def real_gram(gram: Complex, paths: int) -> Real:
    """The Gram matrix of the complex derivatives, for the real unknowns."""
    first, rest = gram[: 4 * paths], gram[4 * paths :]
    return real_columns(np.concatenate([first, -1j * first[3 * paths :], rest, -1j * rest]), paths)


class Stage(Protocol):
    """One stage's frames with a set of paths. It is immutable, so its derived values are cached.

    Attributes:
        position: ``(L, 3)``. Path 0 is the anchor: no Doppler, no delay and a gain of one.
        gain: ``(L,)``.
        cost: the negative log-likelihood, up to a constant.
    """

    @property
    def layout(self) -> Layout: ...
    @property
    def position(self) -> Real: ...
    @property
    def gain(self) -> Complex: ...
    @property
    def cost(self) -> float: ...
    @property
    def normal(self) -> Normal: ...
    @property
    def residual(self) -> Residual: ...
    @property
    def white_residual(self) -> Complex:
        """``(rows, K)``: the residual, of equal variance everywhere if it is noise."""

    @property
    def signal(self) -> float:
        """The energy of the paths, over the noise."""

    @property
    def anchor_snr(self) -> float:
        """Path 0's SNR at one element on one subcarrier."""

    def stepped(self, step: Real, own_step: Real) -> Self:
        """With the unknowns of ``normal`` moved."""

    def added(self, position: Real, gain: Complex) -> Self:
        """With one more path. ``gain`` is ``(1,)``, or ``(B,)`` to give each burst its phase."""

    def kept(self, paths: Integer) -> Self:
        """With these paths only."""

    def retuned(self) -> Self:
        """With the noise level measured again; the same object if little would change."""


def split_step(step: Real, paths: int) -> tuple[Real, Complex, Real]:
    """A step as its positions ``(L, 3)``, its gains ``(L,)`` and the rest."""
    blocks = step[: 5 * paths].reshape(5, paths)
    return blocks[:3].T, blocks[3] + 1j * blocks[4], step[5 * paths :]


def decibels(ratio: float) -> float:
    return float(10 * np.log10(max(ratio, 1e-30)))


def energy(values: Complex) -> float:
    return float(np.vdot(values, values).real)


def power(values: Complex) -> Real:
    return np.asarray(values.real**2 + values.imag**2)
