"""What the solver and the search need from a stage, whether of S-frames or of C-frames."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from isac.testbed.dsp.base import Complex, Mask, Real, energy
from isac.testbed.estimator.model import background
from isac.testbed.estimator.model.geometry import Geometry
from isac.testbed.estimator.model.parameters import DOPPLER, SINE, Paths

SAME_NOISE = 0.01  # A smaller change in the noise level is not worth a new fit.
QUIETEST = 1e-9  # Noise is never taken as less than this share of the signal: rounding is noise.


@dataclass(frozen=True, eq=False)
class Residual:
    """What the paths and the background leave unexplained, in units of the noise.

    A further path with signature ``s``, steering vector ``a`` and gain ``g`` lowers the cost by
    ``2 Re(g* Σ s* values) - |g|² Σ |beams a|²``.

    Attributes:
        values: ``(T, R, K)``.
        beams: ``(T, R, N)``.
    """

    geometry: Geometry
    values: Complex
    beams: Complex

    @cached_property
    def metric(self) -> Complex:
        """``beams^H beams`` over all the frames, ``(N, N)``."""
        flat = self.beams.reshape(-1, self.beams.shape[2])
        return np.asarray(flat.conj().T @ flat)

    @cached_property
    def at_delays(self) -> Complex:
        """The values ``(T, R, D)`` at the delays ``-band.grid()``."""
        frames, rows, subcarriers = self.values.shape
        flat = self.values.astype(np.complex64, copy=False).reshape(-1, subcarriers)
        spectrum = self.geometry.band.spectrum(flat.T)
        return np.ascontiguousarray(spectrum.T).reshape(frames, rows, -1)

    @cached_property
    def unit_energy(self) -> float:
        """The energy of a path of unit gain, averaged over directions."""
        return energy(self.beams)


@dataclass(frozen=True, eq=False)
class NormalEquations:
    """Gauss-Newton normal equations, with each frame's or burst's own unknowns eliminated.

    The unknowns are those of ``Paths.stepped``, and then whatever else the whole stage shares.
    Those eliminated step by ``base - coupling @ step``, and ``base`` alone lowers the cost by
    ``own_fall``.
    """

    hessian: Real
    gradient: Real
    base: Real
    coupling: Real
    own_fall: float

    @classmethod
    def eliminate(
        cls, hessian: Real, gradient: Real, own: Real, cross: Real, own_gradient: Real
    ) -> Self:
        """The Schur complement of ``B`` blocks of ``m`` unknowns each.

        ``own`` is ``(B, m, m)``, ``cross`` is ``(B, m, n)`` and ``own_gradient`` is ``(B, m)``.
        """
        if not own.size:
            return cls(hessian, gradient, own_gradient, cross, 0.0)
        inverse = np.linalg.inv(own)
        base, coupling = (inverse @ own_gradient[..., None])[..., 0], inverse @ cross
        flat = cross.reshape(-1, len(gradient)).T
        return cls(
            hessian - flat @ coupling.reshape(-1, len(gradient)),
            gradient - flat @ base.ravel(),
            base,
            coupling,
            float(np.vdot(base, own_gradient)),
        )


def real_columns(inner: Complex, paths: Paths) -> Real:
    """Inner products with the complex derivatives (last axis), for the real unknowns.

    Positions are real. The gains, and any unknowns after them, are complex.
    """
    real = len(paths.unknowns[0])
    first, rest = inner[..., : real + len(paths)], inner[..., real + len(paths) :]
    return np.concatenate([first.real, -first[..., real:].imag, rest.real, -rest.imag], -1)


def real_gram(gram: Complex, paths: Paths) -> Real:
    """The Gram matrix of the complex derivatives, for the real unknowns."""
    real = len(paths.unknowns[0])
    first, rest = gram[: real + len(paths)], gram[real + len(paths) :]
    return real_columns(np.concatenate([first, -1j * first[real:], rest, -1j * rest]), paths)


@dataclass(frozen=True, eq=False, kw_only=True)
class StageModel(ABC):
    """One stage's frames with a set of paths. It is immutable, so its derived values are cached.

    Attributes:
        noise: what divides the residual's energy to make it a log-likelihood.
        background_weights: from ``background.measure``; None while there is no background.
        is_ratio: whether the frames show only the ratio of two chains, and no sum of the paths.
    """

    data: object
    paths: Paths
    noise: float
    background_weights: Real | None = None
    is_ratio: ClassVar[bool]

    def with_paths(self, paths: Paths) -> Self:
        return replace(self, paths=paths)

    def anchored(self, paths: Paths) -> Self:
        """With these paths, whose gains are scaled to make the anchor's one."""
        return self.with_paths(replace(paths, gain=paths.gain / paths.gain[0]))

    def without_background(self) -> Self:
        return replace(self, background_weights=None)

    @property
    def has_background(self) -> bool:
        return self.background_weights is not None

    @property
    def repeats(self) -> bool:
        """Whether the beams recur often enough for a background to be told from the movers."""
        return 2 * len(self.geometry.firsts) <= len(self.geometry.groups)

    @property
    def explained(self) -> bool:
        """Whether the paths leave nothing static but noise."""
        return self._measured_weights is None

    @cached_property
    def _measured_weights(self) -> Real | None:
        return background.measure(*self.static_residual) if self.repeats else None

    @cached_property
    def static_share(self) -> Real:
        """The share of each path's energy that the frames' mean holds."""
        if self.repeats:
            return self.geometry.static_share(self.paths.position)
        return np.asarray(np.sinc(self.paths.position[:, DOPPLER] / self.geometry.time.cell) ** 2)

    @cached_property
    def background_share(self) -> float:
        """The background's energy over the paths'."""
        if not self.has_background:
            return 0.0
        return energy(self.static_residual[0]) / max(self.signal, 1e-300)

    @property
    def clutter(self) -> float:
        """The static power, over the noise, that neither paths nor a background account for."""
        return 0.0

    @property
    def extra_unknowns(self) -> int:
        """How many complex unknowns describe the array or the filters."""
        return 0

    @property
    def element_variance(self) -> float:
        """That of the elements' gain errors, where they are fitted."""
        return 0.0

    def with_element_errors(self) -> Self | None:
        """With each element's gain error as an unknown, where the stage needs that."""
        return None

    def with_filter_response(self) -> Self | None:
        """With the radios' filters fitted to these paths, where the stage sees the filters."""
        return None

    def _keeping(self, cached: Iterable[str], **changes: Any) -> Self:
        """With changes to which these cached values do not respond."""
        changed, known = replace(self, **changes), vars(self)
        vars(changed).update({name: known[name] for name in cached if name in known})
        return changed

    @cached_property
    def _vectors(self) -> Complex:
        return self.geometry.aperture.vectors(self.paths.position[:, SINE])

    @property
    @abstractmethod
    def geometry(self) -> Geometry: ...

    @property
    @abstractmethod
    def cost(self) -> float:
        """The negative log-likelihood, up to a constant."""

    @property
    @abstractmethod
    def normal(self) -> NormalEquations: ...

    @property
    @abstractmethod
    def residual(self) -> Residual: ...

    @property
    @abstractmethod
    def static_residual(self) -> tuple[Complex, Real]:
        """The mean of what the paths leave, as ``background.measure`` takes it."""

    @property
    @abstractmethod
    def unexplained(self) -> Complex:
        """What the paths leave, ``(T, rows, K)``, in the symbols' units. If it is noise, it has the
        same variance everywhere."""

    @property
    @abstractmethod
    def varying(self) -> Complex:
        """The same, less the background."""

    @property
    @abstractmethod
    def signal(self) -> float:
        """The energy of the paths, over the noise."""

    @property
    @abstractmethod
    def anchor_snr(self) -> float:
        """Path 0's SNR at one element on one subcarrier."""

    @abstractmethod
    def changed_by(self, paths: Mask) -> Complex:
        """What these paths add to the frames about their mean, in the form of ``varying``."""

    @abstractmethod
    def gain_patterns(self) -> Complex:
        """What a change of each chain's gain adds to them, ``(T, slots, chains, K)``."""

    @abstractmethod
    def stepped(self, step: Real, own_step: Real) -> Self:
        """With the unknowns of ``normal`` moved."""

    @abstractmethod
    def reweighted(self) -> Self:
        """With the noise level measured again; the same object if little would change."""

    @abstractmethod
    def with_background(self) -> Self:
        """With the background measured again, or without one if the paths explain it all."""

    @abstractmethod
    def averaged(self, static: Mask) -> Self:
        """The static channel alone, as one frame for each set of beams, with these paths."""

    @abstractmethod
    def with_static_fit(self, averaged: Self, movers: Paths) -> Self:
        """With the paths that were fitted to ``averaged``, then ``movers``, and no background."""
