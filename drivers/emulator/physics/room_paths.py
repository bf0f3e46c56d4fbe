"""A room's spherical waves as paths. Their phases follow from their lengths, on any carrier."""

from functools import lru_cache

import numpy as np

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.numerics import rotation
from isac.drivers.emulator.physics.room import Arrivals, Room
from isac.drivers.emulator.physics.snapshot import HOLD_S, Snapshot
from isac.drivers.interface.array import LIGHT_M_S, Complex

# People are placed for so many holds at once, which costs little more than for one.
_PLACED_HOLDS = 16
# From values at a hold's start, middle and end to rising powers of the time since its middle.
_PARABOLA = np.linalg.inv(np.vander(np.array([-1, 0, 1]) * HOLD_S / 2, increasing=True))
_AROUND = 2 * np.arange(_PLACED_HOLDS)[:, None] + np.arange(3)


class RoomPaths:
    def __init__(self, room: Room, antennas: Antennas) -> None:
        self._room, self._antennas = room, antennas
        self._static = lru_cache(maxsize=1)(self._static_paths)
        self._holds = lru_cache(maxsize=1)(self._changing_paths)
        self.power = float(np.sum(abs(np.r_[room.static.gain, room.moving(0.0).gain]) ** 2))

    def moment_s(self, time_s: float) -> float:
        changing = self._room.people or self._room.clutter or self._room.moves
        return ((time_s // HOLD_S if changing else 0) + 0.5) * HOLD_S

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshot:
        room = self._room.at(moment_s)
        if not (room.people or room.clutter):
            return self._static(room, carrier_hz, azimuth_deg)
        batch, hold = divmod(int(moment_s // HOLD_S), _PLACED_HOLDS)
        return self._holds(room, carrier_hz, azimuth_deg, batch)[hold]

    def _static_paths(self, room: Room, carrier_hz: float, azimuth_deg: float) -> Snapshot:
        waves = room.static.turned(azimuth_deg)
        response = self._response(room, waves, waves.gain, carrier_hz)
        delay_s = (waves.length_m - room.distance_m) / LIGHT_M_S
        return Snapshot(0.0, response, delay_s, 0 * delay_s, 0 * delay_s)

    def _changing_paths(
        self, room: Room, carrier_hz: float, azimuth_deg: float, batch: int
    ) -> list[Snapshot]:
        """From the moving waves and the static ones' shadows at each hold's ends and middle."""
        static = self._static(room, carrier_hz, azimuth_deg)
        time_s = (batch * _PLACED_HOLDS + np.arange(2 * _PLACED_HOLDS + 1) / 2) * HOLD_S
        moving = room.moving(time_s).turned(azimuth_deg)
        middles, size = moving[1::2], abs(moving.gain)
        phase = middles.gain / np.maximum(size[1::2], np.finfo(float).tiny)
        response = self._response(room, middles, phase, carrier_hz)
        delay_s = (middles.length_m - room.distance_m) / LIGHT_M_S
        turns = _PARABOLA[1:] @ moving.length_m[_AROUND] * (-carrier_hz / LIGHT_M_S)
        amplitude = _PARABOLA @ np.concatenate([room.unshadowed(time_s), size], axis=1)[_AROUND]
        return [
            Snapshot(
                float(time_s[2 * hold + 1]),
                np.concatenate([static.response, response[hold]], axis=1),
                np.concatenate([static.delay_s, delay_s[hold]]),
                np.concatenate([static.doppler_hz, turns[hold, 0]]),
                np.concatenate([static.doppler_rate_hz_s, 2 * turns[hold, 1]]),
                amplitude[hold],
            )
            for hold in range(_PLACED_HOLDS)
        ]

    def _response(self, room: Room, waves: Arrivals, gain: Complex, carrier_hz: float) -> Complex:
        per_m = carrier_hz / LIGHT_M_S
        at_middle = gain.astype(np.complex64) * rotation((room.distance_m - waves.length_m) * per_m)
        wavefronts = rotation(waves.excess_m(self._antennas.element_m) * -per_m)
        wavefronts *= at_middle[..., None, :]
        return self._antennas.response(wavefronts, waves.cosine)
