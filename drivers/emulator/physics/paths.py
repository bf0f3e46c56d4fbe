"""The paths that a scene lists."""

import numpy as np

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.numerics import phasor, rotation
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.snapshot import Snapshot
from isac.drivers.interface.array import LIGHT_M_S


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
