"""Plane waves: the paths that a scene lists, once or through time."""

from bisect import bisect_right

import numpy as np

from isac.drivers.emulator.physics.antennas import Antennas
from isac.drivers.emulator.physics.numerics import Real, phasor, rotation
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.snapshot import Snapshots
from isac.drivers.emulator.physics.traced import TracedPaths
from isac.drivers.interface.array import LIGHT_M_S, Complex


class PlaneWaves:
    """Their phases hold at ``carrier_hz``, or at the first one used."""

    def __init__(self, antennas: Antennas, carrier_hz: float | None) -> None:
        self._antennas, self._carrier_hz = antennas, carrier_hz

    def response(self, gain: Complex, aoa_deg: Real, delay_s: Real, carrier_hz: float) -> Complex:
        self._carrier_hz = self._carrier_hz or carrier_hz
        aoa = np.radians(aoa_deg)
        excess_m = np.outer(self._antennas.element_m, np.sin(aoa))
        turns = excess_m * carrier_hz / LIGHT_M_S + (carrier_hz - self._carrier_hz) * delay_s
        return self._antennas.response(gain * rotation(-turns), np.cos(aoa))


class ListedPaths:
    """Paths that last, with fixed delays."""

    def __init__(self, scene: Scene, waves: PlaneWaves, rng: np.random.Generator) -> None:
        self._waves = waves
        rows = [
            (p.aoa_deg, p.aoa_rate_deg_s, p.delay_s, p.doppler_hz, p.doppler_rate_hz_s, p.phase_deg)
            for p in scene.path
        ]
        columns = np.array(rows, dtype=float).reshape(-1, 6).T
        self._aoa_deg, self._aoa_rate_deg_s, self._delay_s, *doppler, phase_deg = columns
        self._turns = np.array([doppler]) / [[1], [2]]
        phase_deg = np.where(np.isnan(phase_deg), rng.uniform(0, 360, len(rows)), phase_deg)
        self._gain = phasor(np.array([p.power_db for p in scene.relative_paths()]), phase_deg)
        self._turning = bool(self._aoa_rate_deg_s.any())
        self.power = float(np.sum(abs(self._gain) ** 2))

    def moment_s(self, time_s: float) -> float:
        return time_s if self._turning else 0.0

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshots:
        aoa_deg = self._aoa_deg + self._aoa_rate_deg_s * moment_s - azimuth_deg
        response = self._waves.response(self._gain, aoa_deg, self._delay_s, carrier_hz)
        return Snapshots(0.0, response[None], self._delay_s[None], self._turns)


class FadingPaths:
    """The paths of each traced time run on at their Dopplers, and fade into those of the next.

    A path that both times hold adds to itself in phase, so it changes smoothly.
    """

    def __init__(self, traced: TracedPaths, waves: PlaneWaves) -> None:
        self._waves = waves
        time_s, self._rows = traced.steps()
        self._time_s: list[float] = time_s.tolist()
        self.power = max(float(np.sum(10 ** (rows[:, 3] / 10))) for rows in self._rows)

    def moment_s(self, time_s: float) -> float:
        """The latest traced time; minus infinity before the first."""
        step = bisect_right(self._time_s, time_s) - 1
        return self._time_s[step] if step >= 0 else -np.inf

    def paths(self, moment_s: float, carrier_hz: float, azimuth_deg: float) -> Snapshots:
        later = bisect_right(self._time_s, moment_s)
        steps = slice(max(later - 1, 0), later + 1)
        time_s, rows = self._time_s[steps], self._rows[steps]
        aoa_deg, doppler_hz, delay_s, power_db, phase_deg = np.concatenate(rows).T
        ahead_s = np.repeat(time_s, [len(each) for each in rows]) - time_s[0]
        gain = phasor(power_db, phase_deg - 360 * doppler_hz * ahead_s)
        response = self._waves.response(gain, aoa_deg - azimuth_deg, delay_s, carrier_hz)
        amplitude = None
        if len(time_s) == 2:
            slope = np.where(ahead_s, 1, -1) / (time_s[1] - time_s[0])
            amplitude = np.array([[ahead_s == 0, slope, 0 * slope]])
        turns = np.array([[doppler_hz, 0 * doppler_hz]])
        return Snapshots(time_s[0], response[None], delay_s[None], turns, amplitude)
