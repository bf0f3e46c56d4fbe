"""A scene's paths around one moment, however the scene gives them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.physics.numerics import Real, rotation
from isac.drivers.interface.array import Complex

# Angles and delays that change are held for this long, in which a walker moves 3 mm.
HOLD_S = 2e-3
# An amplitude changes no faster than a lamp flickers.
_FASTEST_FADE_HZ = 120.0
_POWERS = np.arange(3.0)

Holds: TypeAlias = slice | NDArray[np.intp]
"""Picks a hold for each of ``F`` bursts, or one for all."""


@dataclass(frozen=True, eq=False)
class Snapshots:
    """``L`` paths in ``H`` holds in a row. A single hold lasts for as long as it is used.

    Within a hold the angles and delays stand still, while the phases and amplitudes run on.

    Attributes:
        time_s: the middle of the first hold.
        response: ``(H, N, L)``: what each element gives in the hold's middle, against the LoS.
        delay_s: ``(H, L)``.
        turns: ``(H, 2, L)``: each path's phase, by the time since the middle and by its square.
        amplitude: ``(H, 3, L)``: what multiplies the response, in rising powers of that time.
            None is 1.
    """

    time_s: float
    response: Complex
    delay_s: Real
    turns: Real
    amplitude: Real | None = None

    def holds(self, time_s: Real) -> Holds:
        """Which of them each of these rising times lies in."""
        last = len(self.response) - 1
        since = ((each - self.time_s) / HOLD_S for each in time_s.tolist() if last)
        numbers = [min(max(round(holds), 0), last) for holds in since] or [0]
        return slice(numbers[0], numbers[0] + 1) if numbers[0] == numbers[-1] else np.array(numbers)

    def gains(self, holds: Holds, time_s: Real) -> Complex:
        """What multiplies each path's response, ``(F, T, L)``, at times ``(F, T)`` in the holds."""
        powers = (time_s - self._middles_s[holds])[..., None] ** _POWERS
        gains = rotation(powers[..., 1:] @ self.turns[holds])
        if self.amplitude is not None:
            gains *= (powers @ self.amplitude[holds]).astype(np.float32)
        return gains

    def fastest_hz(self, time_s: Real) -> float:
        """A bound on how fast any path changes, for the holds that start at these rising times."""
        hertz, hertz_per_s = self._bounds
        if len(self.response) > 1:
            return hertz + hertz_per_s * 2 * HOLD_S
        since_s = max(self.time_s - float(time_s[0]), float(time_s[-1]) - self.time_s)
        return hertz + hertz_per_s * (since_s + HOLD_S)

    @cached_property
    def _middles_s(self) -> Real:
        return self.time_s + HOLD_S * np.arange(len(self.response))[:, None]

    @cached_property
    def _bounds(self) -> tuple[float, float]:
        hertz, half_hertz_per_s = abs(self.turns).max(axis=(0, 2)).tolist()
        fade_hz = 0.0 if self.amplitude is None else _FASTEST_FADE_HZ
        return max(hertz, fade_hz), 2 * half_hertz_per_s


class Propagation(Protocol):
    """What lies between the source and the elements."""

    @property
    def power(self) -> float:
        """Of all paths together, against the LoS."""

    def moment_s(self, time_s: float) -> float:
        """The time whose paths stand for those at this one."""

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshots: ...
