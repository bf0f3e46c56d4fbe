"""Random walks across a floor of 7 × 7 m: arcs that keep clear of walls, antennas and others."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Literal, TypeAlias, get_args

import numpy as np

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.emulator.physics.room.arrivals import norm

Case: TypeAlias = Literal["nobody", "one", "two", "four", "crossing", "still", "stop", "turn"]
CASES: tuple[Case, ...] = get_args(Case)
AREA_M = (-3.5, 3.5, 0.0, 7.0)
Walk: TypeAlias = tuple[Real, Real]
"""Times, and the place at each."""

_SPEED_M_S = (0.7, 1.4)
_TURN_RAD_S = 0.7
_STEP_S = 0.005
# How far people keep from the walls, the antennas, the LoS and one another.
_WALL_M, _ANTENNA_M, _LOS_M, _OTHERS_M = 0.5, 0.8, 0.6, 0.6
_ABREAST_M = 0.7
_MOST_TRIES = 100_000


@dataclass(frozen=True, eq=False)
class Floor:
    """The places of the two antennas."""

    source_m: Real
    array_m: Real = field(default_factory=lambda: np.zeros(2))

    def walks(self, rng: np.random.Generator, case: Case, duration_s: float) -> list[Walk]:
        """One for each person of a case of the room benchmark."""
        time_s = _times_s(duration_s)
        progress_s = {
            "still": 0 * time_s,
            "stop": np.minimum(time_s, duration_s / 3),
            "turn": np.minimum(time_s, duration_s - time_s),
        }.get(case, time_s)
        on_course: Callable[[Real], bool] = self._crosses if case == "crossing" else self._clear
        routes: list[Real] = []
        for _ in range({"nobody": 0, "two": 2, "four": 4}.get(case, 1)):
            allowed = (
                route_m
                for route_m in _arcs(rng, progress_s)
                if self._fits(route_m)
                and all(norm(route_m - other).min() > _OTHERS_M for other in routes)
                and on_course(route_m)
            )
            routes.append(next(allowed))
        return [(time_s, route_m) for route_m in routes]

    def pair(self, rng: np.random.Generator, passing: bool, duration_s: float) -> list[Walk]:
        """Two people 0.7 m apart: all the way, or as they pass at half of the time."""
        time_s = _times_s(duration_s)

        def beside(route_m: Real) -> Real:
            forward: Real = np.gradient(route_m, axis=0, edge_order=2)
            right = forward[:, ::-1] * [1, -1] / norm(forward)[:, None]
            return np.asarray(route_m + _ABREAST_M * right)

        first_m = next(
            route_m
            for route_m in _arcs(rng, time_s)
            if all(self._fits(each) and self._clear(each) for each in (route_m, beside(route_m)))
        )
        return [(time_s, first_m), (time_s, beside(first_m)[:: -1 if passing else 1])]

    def _fits(self, route_m: Real) -> bool:
        left, right, near, far = AREA_M
        return bool(
            (route_m > [left + _WALL_M, near + _WALL_M]).all()
            and (route_m < [right - _WALL_M, far - _WALL_M]).all()
            and all(norm(route_m - at).min() > _ANTENNA_M for at in (self.array_m, self.source_m))
        )

    def _off_los_m(self, route_m: Real) -> Real:
        place_m, los_m = route_m - self.array_m, self.source_m - self.array_m
        share = np.clip(place_m @ los_m / (los_m @ los_m), 0, 1)
        return norm(place_m - share[..., None] * los_m)

    def _clear(self, route_m: Real) -> bool:
        return bool(self._off_los_m(route_m).min() > _LOS_M)

    def _crosses(self, route_m: Real) -> bool:
        """Whether the route starts and ends clear of the LoS, and passes it in its middle third."""
        clearance_m, (x_m, y_m) = self._off_los_m(route_m), self.source_m - self.array_m
        side = np.sign((route_m - self.array_m) @ [y_m, -x_m])
        nearest, third = clearance_m.argmin(), len(route_m) // 3
        return bool(
            side[third] != side[-third]
            and third <= nearest <= 2 * third
            and clearance_m[nearest] < _SPEED_M_S[1] * _STEP_S
            and clearance_m[[0, -1]].min() > _LOS_M
        )


def _times_s(duration_s: float) -> Real:
    return np.linspace(0, duration_s, max(round(duration_s / _STEP_S), 2) + 1)


def _arcs(rng: np.random.Generator, time_s: Real) -> Iterator[Real]:
    for _ in range(_MOST_TRIES):
        start_m = rng.uniform(AREA_M[::2], AREA_M[1::2])
        half_turn = rng.uniform(-_TURN_RAD_S, _TURN_RAD_S) * time_s / 2
        bearing = rng.uniform(0, 2 * np.pi) + half_turn
        chord_m = rng.uniform(*_SPEED_M_S) * time_s * np.sinc(half_turn / np.pi)
        yield start_m + chord_m[:, None] * np.column_stack([np.sin(bearing), np.cos(bearing)])
    raise ValueError(f"no arc of {time_s.max():g} s fits this case; choose another duration")
