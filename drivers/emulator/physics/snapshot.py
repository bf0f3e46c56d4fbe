"""A scene's paths around one moment, however the scene gives them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from isac.drivers.emulator.physics.numerics import Real, rotation
from isac.drivers.interface.array import Complex

# Angles and delays that change are held for this long, in which a walker moves 3 mm.
HOLD_S = 2e-3
# An amplitude changes no faster than a lamp flickers.
_FASTEST_FADE_HZ = 120.0


@dataclass(frozen=True, eq=False)
class Snapshot:
    """``L`` paths whose angles and delays stand still, while their phases and amplitudes run on.

    Attributes:
        response: ``(N, L)``: what each element gives at ``time_s``, against the LoS.
        amplitude: ``(3, L)``: what multiplies that, in rising powers of the time since then.
            None is 1.
    """

    time_s: float
    response: Complex
    delay_s: Real
    doppler_hz: Real
    doppler_rate_hz_s: Real
    amplitude: Real | None = None

    def gains(self, time_s: Real) -> Complex:
        """What multiplies each path's response at these times, ``(T, L)``."""
        since_s = (time_s - self.time_s)[:, None]
        gains = rotation((self.doppler_hz + self.doppler_rate_hz_s * (since_s / 2)) * since_s)
        if self.amplitude is not None:
            gains *= (since_s ** [0, 1, 2] @ self.amplitude).astype(np.float32)
        return gains

    def fastest_hz(self, time_s: float) -> float:
        """A bound on how fast any path changes, for the hold that starts at this time."""
        hertz, hertz_per_s = self._bounds
        return hertz + hertz_per_s * (abs(time_s - self.time_s) + HOLD_S)

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        fade_hz = 0.0 if self.amplitude is None else _FASTEST_FADE_HZ
        hertz = max(float(abs(self.doppler_hz).max()), fade_hz)
        return hertz, float(abs(self.doppler_rate_hz_s).max())


class Propagation(Protocol):
    """What lies between the source and the elements."""

    @property
    def power(self) -> float:
        """Of all paths together, against the LoS."""

    def moment_s(self, time_s: float) -> float:
        """The time whose paths stand for those at this one."""

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshot: ...
