"""JUMP's tracker: an extended Kalman filter for each person, on angle and path length."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.optimize import linear_sum_assignment

from isac.testbed.baselines.geometry import Geometry
from isac.testbed.baselines.packets import Echo
from isac.testbed.dsp.base import LIGHT_M_S, Real
from isac.testbed.tracking import Track, Update

# The spectral density of acceleration, in m²/s³, and the deviations of a newcomer's state.
_ACCELERATION = 0.3
_NEWCOMER = np.diag([0.5, 0.5, 1.0, 1.0]) ** 2
# A measurement's deviations, in resolution cells of sine and of delay.
_ERROR_CELLS = np.array([0.08, 0.04])
# Chi-squared with two degrees, at 0.01 %.
_GATE = 18.4
_HITS_TO_CONFIRM, _MISSES_TO_DELETE = 2, 6
# The weight of the past in a track's strength.
_STRENGTH_MEMORY = 0.8
# Of two tracks this close, the weaker follows a limb.
_BODY_M = 0.5


@dataclass(eq=False)
class _Filter:
    """``state`` is ``x``, ``y`` and their rates. ``strength`` is a running cross-section."""

    number: int
    state: Real
    covariance: Real
    strength: float = 0.0
    doppler_hz: float = 0.0
    hits: int = 0
    misses: int = 0

    @property
    def place(self) -> complex:
        return complex(*self.state[:2])

    def predict(self, step_s: float) -> None:
        move = np.eye(4) + step_s * np.eye(4, k=2)
        noise = np.kron([[step_s**3 / 3, step_s**2 / 2], [step_s**2 / 2, step_s]], np.eye(2))
        self.state = move @ self.state
        self.covariance = move @ self.covariance @ move.T + _ACCELERATION * noise
        self.strength *= _STRENGTH_MEMORY
        self.misses += 1

    def innovation(self, echo: Echo, geometry: Geometry, noise: Real) -> tuple[Real, Real, Real]:
        """The innovation in sine and delay, its covariance, and the measurement's Jacobian."""
        (x_m, y_m), range_m = self.state[:2], abs(self.place)
        expected = x_m / range_m, geometry.path_m(self.place) / LIGHT_M_S
        slope = geometry.gradient(self.place) / LIGHT_M_S
        jacobian = np.zeros((2, 4))
        jacobian[:, :2] = np.array([y_m, -x_m]) * y_m / range_m**3, (slope.real, slope.imag)
        spread = jacobian @ self.covariance @ jacobian.T + noise
        return np.subtract(echo[:2], expected), spread, jacobian

    def distance(self, echo: Echo, geometry: Geometry, noise: Real) -> float:
        innovation, spread, _ = self.innovation(echo, geometry, noise)
        return float(innovation @ np.linalg.solve(spread, innovation))

    def update(self, echo: Echo, geometry: Geometry, noise: Real) -> None:
        innovation, spread, jacobian = self.innovation(echo, geometry, noise)
        gain = np.linalg.solve(spread, jacobian @ self.covariance).T
        self.state = self.state + gain @ innovation
        self.covariance = self.covariance - gain @ spread @ gain.T
        self.strength += echo.power**0.5
        self.doppler_hz = echo.doppler_hz
        self.hits, self.misses = self.hits + 1, 0

    def track(self) -> Track:
        x_m, y_m, vx_m_s, vy_m_s = self.state.tolist()
        aoa_deg = float(np.degrees(np.arctan2(x_m, y_m)))
        return Track(
            self.number, x_m, y_m, vx_m_s, vy_m_s, aoa_deg=aoa_deg, doppler_hz=self.doppler_hz
        )


def follow(
    scans: Iterable[tuple[float, Sequence[Echo]]],
    people: int,
    geometry: Geometry,
    cell: tuple[float, float],
) -> Iterator[Update]:
    """The ``people`` strongest confirmed tracks after each scan: a time, and its echoes."""
    noise = np.diag(_ERROR_CELLS * cell) ** 2
    filters: list[_Filter] = []
    numbers, last_s = count(1), 0.0
    for time_s, found in scans:
        echoes = [person for echo in found if (person := echo.as_person(geometry))]
        for each in filters:
            each.predict(time_s - last_s)
        last_s = time_s
        distances = [[each.distance(echo, geometry, noise) for echo in echoes] for each in filters]
        cost = np.minimum(np.reshape(distances, (len(filters), len(echoes))), _GATE)
        pairs = zip(*linear_sum_assignment(cost), strict=True)
        owners = {int(column): filters[row] for row, column in pairs if cost[row, column] < _GATE}
        for column, echo in enumerate(echoes):
            if column not in owners:
                place = echo.position(geometry)
                state = np.array([place.real, place.imag, 0, 0])
                owners[column] = _Filter(next(numbers), state, _NEWCOMER)
                filters.append(owners[column])
            owners[column].update(echo, geometry, noise)
        filters = _survivors(filters)
        confirmed = [each.track() for each in filters if each.hits >= _HITS_TO_CONFIRM]
        yield Update(time_s, tracks=tuple(confirmed[:people]))


def _survivors(filters: list[_Filter]) -> list[_Filter]:
    """Strongest first."""
    kept: list[_Filter] = []
    for each in sorted(filters, key=lambda each: -each.strength):
        alive = each.misses < min(_MISSES_TO_DELETE, each.hits + 1)
        if alive and all(abs(each.place - other.place) > _BODY_M for other in kept):
            kept.append(each)
    return kept
