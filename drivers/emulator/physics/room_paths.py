"""A room's spherical waves as paths. Their phases follow from their lengths, on any carrier."""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.numerics import rotation
from isac.drivers.emulator.physics.room import Arrivals, Room
from isac.drivers.emulator.physics.snapshot import HOLD_S, Snapshots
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
        self.power = float(np.sum(abs(np.r_[room.static.gain, room.moving(0.0).gain]) ** 2))

    def moment_s(self, time_s: float) -> float:
        """The middle of the first of the holds that are placed together, or a later move."""
        room, placed_s = self._room, _PLACED_HOLDS * HOLD_S
        first_s = time_s // placed_s * placed_s + HOLD_S / 2 if room.people or room.clutter else 0.0
        return max([first_s, *(since_s for since_s, _ in room.moves if since_s <= time_s)])

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshots:
        """From the moving waves and the static ones' shadows at each hold's ends and middle."""
        room = self._room.at(moment_s)
        static = self._static(room, carrier_hz, azimuth_deg)
        if not (room.people or room.clutter):
            return static
        time_s = moment_s + (np.arange(2 * _PLACED_HOLDS + 1) - 1) * (HOLD_S / 2)
        moving = room.moving(time_s).turned(azimuth_deg)
        moving = moving[:, (moving.ahead_m >= 0).any(axis=0)]
        middles, size = moving[1::2], abs(moving.gain)
        phase = middles.gain / np.maximum(size[1::2], np.finfo(float).tiny)
        return Snapshots(
            moment_s,
            _after(static.response, self._response(room, middles, phase, carrier_hz)),
            _after(static.delay_s, (middles.length_m - room.distance_m) / LIGHT_M_S),
            _after(
                static.turns, _PARABOLA[1:] * (-carrier_hz / LIGHT_M_S) @ moving.length_m[_AROUND]
            ),
            _PARABOLA @ np.concatenate([room.unshadowed(time_s), size], axis=1)[_AROUND],
        )

    def _static_paths(self, room: Room, carrier_hz: float, azimuth_deg: float) -> Snapshots:
        waves = room.static.turned(azimuth_deg)[None]
        response = self._response(room, waves, waves.gain, carrier_hz)
        delay_s = (waves.length_m - room.distance_m) / LIGHT_M_S
        return Snapshots(0.0, response, delay_s, np.zeros((1, 2, delay_s.size)))

    def _response(self, room: Room, waves: Arrivals, gain: Complex, carrier_hz: float) -> Complex:
        per_m = carrier_hz / LIGHT_M_S
        at_middle = gain.astype(np.complex64) * rotation((room.distance_m - waves.length_m) * per_m)
        wavefronts = rotation(waves.excess_m(self._antennas.element_m) * -per_m)
        wavefronts *= at_middle[..., None, :]
        return self._antennas.response(wavefronts, waves.cosine)


def _after(static: NDArray[Any], moving: NDArray[Any]) -> NDArray[Any]:
    """In each hold, the static paths and then the moving ones."""
    repeated = np.broadcast_to(static, (len(moving), *static.shape[1:]))
    return np.concatenate([repeated, moving], axis=-1)
