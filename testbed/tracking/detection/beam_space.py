"""What the beams and subcarriers of an S-frame see of a path."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import LIGHT_M_S, Complex, Real
from isac.testbed.dsp.steering import Manifold

_ENDFIRE = 0.9999
# Grid points to a resolution cell: a peak between two of them loses under 1 dB.
_OVERSAMPLING = 2
# 300 m of path: further than any echo that a person gives.
_LONGEST_DELAY_S = 1e-6


def phasors(radians: Real) -> Complex:
    """``exp(j radians)`` in single precision, which is several times faster."""
    angles = radians.astype(np.float32)
    result = np.empty(angles.shape, np.complex64)
    result.real, result.imag = np.cos(angles), np.sin(angles)
    return result


@dataclass(frozen=True, eq=False)
class BeamSpace:
    """An S-frame as ``B`` beams by ``K`` subcarriers.

    Attributes:
        weights: ``(M, chains, N)``.
        offset_hz: the subcarriers, from the middle of the band.
        slot_turn_rad: the phase that the carrier frequency offset adds from slot to slot.
    """

    manifold: Manifold
    weights: Complex
    offset_hz: Real
    slot_turn_rad: float = 0.0

    def beams(self, sine: ArrayLike) -> Complex:
        """Each beam's response to paths from these sines of angle, ``(L, B)``."""
        aoa_deg = np.degrees(np.arcsin(np.clip(sine, -_ENDFIRE, _ENDFIRE)))
        return np.asarray(self.manifold.vectors(aoa_deg) @ self._combiner, dtype=np.complex64)

    def tones(self, delay_s: Real) -> Complex:
        """Each subcarrier's response to these delays, ``(L, K)``."""
        return phasors(-2 * np.pi * delay_s[:, None] * self.offset_hz)

    def signature(self, sine: float, delay_s: float) -> Complex:
        """The whole frame's response to one path, ``(B K,)``."""
        return np.outer(self.beams([sine]), self.tones(np.array([delay_s]))).ravel()

    @cached_property
    def sine_cell(self) -> float:
        """The beamwidth, in sine of angle. One element sees all angles alike."""
        wavelength_m = LIGHT_M_S / self.manifold.carrier_hz
        return wavelength_m / max(extent(self.manifold.element_m), wavelength_m / 2)

    @cached_property
    def delay_cell_s(self) -> float:
        return 1 / max(extent(self.offset_hz), 1.0)

    @cached_property
    def spacing_hz(self) -> float:
        """Of the subcarriers. Delays that differ by its inverse look the same."""
        return float(np.diff(np.sort(self.offset_hz)).min(initial=1 / self.delay_cell_s))

    @cached_property
    def sines(self) -> Real:
        count = int(np.ceil(2 * _OVERSAMPLING / self.sine_cell))
        return (2 * np.arange(count) + 1) / count - 1

    @cached_property
    def delays_s(self) -> Real:
        """From just before the LoS, for one period at most."""
        span_s = min(1 / self.spacing_hz, max(_LONGEST_DELAY_S, 4 * self.delay_cell_s))
        return np.arange(0, span_s, self.delay_cell_s / _OVERSAMPLING) - self.delay_cell_s

    @cached_property
    def grid(self) -> tuple[Complex, Complex]:
        """The responses to ``sines`` and to ``delays_s``."""
        return self.beams(self.sines), self.tones(self.delays_s)

    @cached_property
    def _combiner(self) -> Complex:
        turns = np.exp(1j * self.slot_turn_rad * np.arange(len(self.weights)))
        turned = self.weights.conj() * turns[:, None, None]
        return np.asarray(turned.reshape(-1, self.weights.shape[-1]).T)


def extent(positions: Real) -> float:
    """The length of the evenly filled aperture that resolves as finely as these positions."""
    count = len(positions)
    return float(np.std(positions) * count * np.sqrt(12 / max(count**2 - 1, 1)))
