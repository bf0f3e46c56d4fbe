"""What an imperfect array does to the waves that reach it."""

import numpy as np

from isac.drivers.emulator.elements import RealElements
from isac.drivers.emulator.physics.numerics import Real, phasor
from isac.drivers.emulator.physics.scene import ArrayErrors
from isac.drivers.interface.array import Complex


class Antennas:
    """The scene's ``[array]`` table, for elements at ``element_m``."""

    def __init__(self, errors: ArrayErrors, element_m: Real) -> None:
        self.element_m = element_m
        self._errors = errors
        count = len(element_m)
        self._shifters = RealElements(errors, count)
        ideal = (0.0,) * count
        element = phasor(
            np.array(errors.element_gain_db or ideal), np.array(errors.element_phase_deg or ideal)
        )
        element[[number - 1 for number in errors.dead_elements]] = 0
        self._factors = np.outer([1, phasor(errors.chain_gain_db, errors.chain_phase_deg)], element)
        self._coupling = None
        if errors.coupling_db is not None:
            leak = phasor(errors.coupling_db, errors.coupling_phase_deg)
            self._coupling = np.eye(count) + leak * (np.eye(count, k=1) + np.eye(count, k=-1))

    def mixing(self, weights: Complex, carrier_hz: float) -> Complex:
        """What multiplies each element's signal, for pairs of beams ``(B, 2, N)``."""
        return np.asarray(np.conj(self._shifters.applied(weights, carrier_hz)) * self._factors)

    def response(self, waves: Complex, cosine: Real) -> Complex:
        """What the elements give for ``(..., N, L)`` waves, whose angles have these cosines."""
        heard = waves * pattern(cosine, self._errors.pattern_exponent)[..., None, :]
        return np.asarray(heard if self._coupling is None else self._coupling @ heard, np.complex64)


def pattern(cosine: Real, exponent: float) -> Real:
    """An element's amplitude towards a wave. It is deaf from behind."""
    return np.asarray((cosine >= 0) * np.abs(cosine).astype(np.float32) ** exponent)
