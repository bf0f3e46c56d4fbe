"""The channel without the clocks: what the front end makes of any kind of frames."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Integer, Real
from isac.testbed.dsp.frames import Frames
from isac.testbed.dsp.phasors import aperture
from isac.testbed.dsp.steering import Manifold

_SINES_TO_BEAMWIDTH = 12


@dataclass(frozen=True, eq=False)
class Axes:
    """The array and the band, which stay the same from frame to frame.

    Attributes:
        offset_hz: the subcarriers, from the middle of the band.
        manifold: where the geometry is unknown, that of elements half a wavelength apart. Its
            angles then only tell paths apart, and ``has_angles`` is false.
    """

    manifold: Manifold
    offset_hz: Real
    has_angles: bool

    @classmethod
    def of(cls, frames: Frames, elements: int, *, weighted: bool = True) -> Self:
        """``weighted`` says whether the frames state their beams' weights."""
        known = frames.manifold if weighted and elements > 1 else None
        assumed_m = np.arange(elements) * (LIGHT_M_S / frames.carrier_hz / 2)
        manifold = known or Manifold(assumed_m, frames.carrier_hz)
        return cls(manifold, frames.subcarrier_hz - frames.subcarrier_hz.mean(), known is not None)

    @property
    def wavelength_m(self) -> float:
        return LIGHT_M_S / self.manifold.carrier_hz

    @cached_property
    def path_cell_m(self) -> float:
        """The resolution in path length."""
        return LIGHT_M_S / max(aperture(self.offset_hz), 1.0)

    @cached_property
    def beamwidth(self) -> float:
        """The resolution in the sine of the angle."""
        return self.wavelength_m / max(aperture(self.manifold.element_m), self.wavelength_m / 2)

    @cached_property
    def sines(self) -> Real:
        """An even grid, so fine that a parabola through three points finds a peak."""
        count = _SINES_TO_BEAMWIDTH * int(np.ceil(2 / self.beamwidth))
        return (2 * np.arange(count) + 1) / count - 1

    @cached_property
    def steering(self) -> Complex:
        """The steering vectors at ``sines``, ``(A, N)``, with a mean power of one."""
        return self.vector(self.sines)

    def vector(self, sine: ArrayLike) -> Complex:
        """The steering vectors at any sines, ``(..., N)``."""
        vectors = self.manifold.vectors(np.degrees(np.arcsin(np.clip(sine, -1, 1))))
        return np.asarray(vectors / self._gain, dtype=np.complex64)

    @cached_property
    def _gain(self) -> float:
        table = self.manifold.table
        return 1.0 if table is None else float(np.sqrt(np.mean(abs(table.response) ** 2)))


@dataclass(frozen=True, eq=False)
class Snapshots:
    """``T`` frames of ``B`` beams and ``K`` subcarriers, in ``G`` groups with the same beams.

    The line of sight (LoS) has a size of one at an element, no delay and no Doppler. A path with
    the steering vector ``a`` adds ``combiner[group] @ a``, times its delay's and its Doppler's
    phase, to ``changes``. Of that, the part along ``nuisance`` is lost with the clocks.

    Attributes:
        stage: ``s`` for S-frames and packets, and ``c`` for C-frames.
        changes: ``(T, B, K)``, each frame less its group's background.
        group: ``(T,)``.
        combiner: ``(G, B, N)``.
        background: ``(G, B, K)``, the static channel.
        nuisance: ``(Q, B, K)``. An error of the clocks or a shadow on the LoS would add these.
        los_sine: the sine of the LoS's angle.
    """

    stage: str
    axes: Axes
    time_s: Real
    changes: Complex
    group: Integer
    combiner: Complex
    background: Complex
    los_sine: float
    nuisance: Complex = field(default_factory=lambda: np.zeros((0, 1, 1), np.complex64))

    @property
    def channel(self) -> Complex:
        """Each frame with its background, ``(T, B, K)``."""
        return np.asarray(self.changes + self.background[self.group])

    def response(self, aoa_deg: ArrayLike) -> Complex:
        """What a path from each of these angles adds to each group, ``(G, B, angles)``."""
        return np.asarray(self.combiner @ self.axes.vector(np.sin(np.radians(np.ravel(aoa_deg)))).T)
