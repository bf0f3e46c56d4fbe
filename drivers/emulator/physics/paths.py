"""A scene's paths around one moment, whether it lists them or gives a room."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Protocol

import numpy as np

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.numerics import Real, phasor, rotation
from isac.drivers.emulator.physics.room import Arrivals, Room
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.interface.array import LIGHT_M_S, Complex

# A room's angles and delays are held for this long, in which a walker moves 3 mm.
HOLD_S = 2e-3
# People are placed for so many holds at once, which costs little more than for one.
_PLACED_HOLDS = 16
# From values at a hold's start, middle and end to rising powers of the time since its middle.
_PARABOLA = np.linalg.inv(np.vander(np.array([-1, 0, 1]) * HOLD_S / 2, increasing=True))


@dataclass(frozen=True, eq=False)
class Snapshot:
    """``L`` paths whose angles and delays stand still, while their phases run on.

    Attributes:
        response: ``(N, L)``: what each element gives at ``time_s``, against the LoS.
        amplitude: ``(3, L)``: what multiplies that, as rising powers of the time since then.
            None is 1.
    """

    time_s: float
    response: Complex
    delay_s: Real
    doppler_hz: Real
    doppler_rate_hz_s: Real
    amplitude: Real | None = None

    def gains(self, time_s: Real) -> Complex:
        """What multiplies each path's response at these times, ``(L, T)``."""
        since_s = time_s - self.time_s
        hertz = self.doppler_hz[:, None] + self.doppler_rate_hz_s[:, None] / 2 * since_s
        gains = rotation(hertz * since_s)
        if self.amplitude is not None:
            gains *= self.amplitude.T @ since_s ** np.arange(3)[:, None]
        return gains

    def fastest_hz(self, time_s: float) -> float:
        """A bound on every path's Doppler, for the hold that starts at this time."""
        now_hz = self.doppler_hz + self.doppler_rate_hz_s * (time_s - self.time_s)
        return float((abs(now_hz) + abs(self.doppler_rate_hz_s) * HOLD_S).max())


class Propagation(Protocol):
    """What lies between the source and the elements."""

    @property
    def power(self) -> float:
        """Of all paths together, against the LoS."""

    def moment_s(self, time_s: float) -> float:
        """The time whose paths stand for those at this one."""

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshot: ...


class ListedPaths:
    """Plane waves with fixed delays. Their phases hold at ``carrier_hz``, or the first one used."""

    def __init__(
        self, scene: Scene, antennas: Antennas, rng: np.random.Generator, carrier_hz: float | None
    ) -> None:
        self._antennas, self._carrier_hz = antennas, carrier_hz
        rows = [
            (p.aoa_deg, p.aoa_rate_deg_s, p.delay_s, p.doppler_hz, p.doppler_rate_hz_s, p.phase_deg)
            for p in scene.path
        ]
        columns = np.array(rows, dtype=float).reshape(-1, 6).T
        self._aoa_deg, self._aoa_rate_deg_s, self._delay_s, *self._doppler, phase_deg = columns
        phase_deg = np.where(np.isnan(phase_deg), rng.uniform(0, 360, len(rows)), phase_deg)
        self._gain = phasor(np.array([p.power_db for p in scene.relative_paths()]), phase_deg)
        self.power = float(np.sum(abs(self._gain) ** 2))

    def moment_s(self, time_s: float) -> float:
        return time_s if self._aoa_rate_deg_s.any() else 0.0

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshot:
        self._carrier_hz = self._carrier_hz or carrier_hz
        aoa_deg = self._aoa_deg + self._aoa_rate_deg_s * moment_s - azimuth_deg
        excess_m = np.outer(self._antennas.element_m, np.sin(np.radians(aoa_deg)))
        turns = excess_m * carrier_hz / LIGHT_M_S + (carrier_hz - self._carrier_hz) * self._delay_s
        response = self._antennas.response(
            self._gain * rotation(-turns), np.cos(np.radians(aoa_deg))
        )
        return Snapshot(0.0, response, self._delay_s, *self._doppler)


class RoomPaths:
    """Spherical waves, whose phases follow from their lengths on any carrier."""

    def __init__(self, room: Room, antennas: Antennas) -> None:
        self._room, self._antennas = room, antennas
        self._placed = lru_cache(maxsize=1)(self._place)
        self.power = float(np.sum(abs(np.r_[room.static.gain, room.moving(0.0).gain]) ** 2))

    def moment_s(self, time_s: float) -> float:
        changing = self._room.people or self._room.clutter or self._room.moves
        return ((time_s // HOLD_S if changing else 0) + 0.5) * HOLD_S

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshot:
        room, per_m = self._room.at(moment_s), carrier_hz / LIGHT_M_S
        batch, hold = divmod(int(moment_s // HOLD_S), _PLACED_HOLDS)
        moving, unshadowed = self._placed(room, batch)
        around = slice(2 * hold, 2 * hold + 3)
        waves = Arrivals.joined([room.static, moving[2 * hold + 1]]).turned(azimuth_deg)
        extra_m = waves.length_m - room.distance_m
        gain = rotation(np.angle(waves.gain) / (2 * np.pi) - extra_m * per_m)
        wavefronts = rotation(waves.excess_m(self._antennas.element_m) * -per_m)
        _, doppler_hz, half_rate_hz_s = _PARABOLA @ (-moving.length_m[around] * per_m)
        still = np.zeros(len(room.static.gain))
        amplitudes = [unshadowed[around] * abs(room.static.gain), abs(moving.gain[around])]
        return Snapshot(
            moment_s,
            self._antennas.response(wavefronts * gain, waves.cosine),
            extra_m / LIGHT_M_S,
            np.concatenate([still, doppler_hz]),
            np.concatenate([still, 2 * half_rate_hz_s]),
            _PARABOLA @ np.concatenate(amplitudes, axis=1),
        )

    def _place(self, room: Room, batch: int) -> tuple[Arrivals, Real]:
        """The moving waves and the static ones' shadows, at each hold's ends and middle."""
        time_s = (batch * _PLACED_HOLDS + np.arange(2 * _PLACED_HOLDS + 1) / 2) * HOLD_S
        return room.moving(time_s), room.unshadowed(time_s)
