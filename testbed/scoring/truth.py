"""Where people really were."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from isac.testbed.dsp.base import Mask, Real

# A step between two of a person's samples is a gap if it is over both of these.
_GAP_S, _GAP_STEPS = 1.0, 10


@dataclass(frozen=True, eq=False)
class Truth:
    """
    Attributes:
        places_m: from times ``(T,)`` to ``(T, people, 2)``. Somebody who is absent is at NaN.
        span_s: when it begins and ends. Nothing is known outside it.
        gaps_s: stretches in which somebody's position is unknown.
        epoch: the instant at which its times are zero, if they were given as dates.
        names: of the people, if they have any.
    """

    places_m: Callable[[Real], Real]
    span_s: tuple[float, float] = (-math.inf, math.inf)
    gaps_s: tuple[tuple[float, float], ...] = ()
    epoch: datetime | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def sampled(
        cls,
        time_s: ArrayLike,
        person: Sequence[object],
        place_m: ArrayLike,
        epoch: datetime | None = None,
    ) -> Self:
        """From rows in any order. A person is there from their first row to their last.

        They move in straight lines between rows. With no rows, the room is empty throughout.
        """
        times, places = np.asarray(time_s, float), np.reshape(place_m, (-1, 2))
        names, numbers = np.unique(np.asarray(person), return_inverse=True)
        order = np.lexsort((times, numbers))
        parts = np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1)[: len(names)]
        routes = [(times[rows], places[rows] @ [1, 1j]) for rows in parts]

        def places_m(at_s: Real) -> Real:
            nowhere = complex(np.nan, np.nan)
            found = np.array([np.interp(at_s, *route, nowhere, nowhere) for route in routes])
            found = found.reshape(len(routes), len(at_s)).T
            return np.stack([found.real, found.imag], axis=-1)

        if not routes:
            return cls(places_m)
        gaps = tuple(gap for route_s, _ in routes for gap in _gaps(route_s))
        return cls(
            places_m, (float(times.min()), float(times.max())), gaps, epoch, tuple(map(str, names))
        )

    def known(self, time_s: Real) -> Mask:
        """Whether everybody's position, or their absence, is known at each time."""
        known = (self.span_s[0] <= time_s) & (time_s <= self.span_s[1])
        if self.gaps_s:
            starts_s, ends_s = np.sort(self.gaps_s, axis=0).T
            known &= np.searchsorted(starts_s, time_s) <= np.searchsorted(ends_s, time_s, "right")
        return np.asarray(known)

    def shifted(self, offset_s: float) -> Self:
        """With this much added to every time, which puts it on the input's clock."""
        first_s, last_s = self.span_s
        return replace(
            self,
            places_m=lambda time_s: self.places_m(time_s - offset_s),
            span_s=(first_s + offset_s, last_s + offset_s),
            gaps_s=tuple((start + offset_s, end + offset_s) for start, end in self.gaps_s),
            epoch=None,
        )


def _gaps(time_s: Real) -> list[tuple[float, float]]:
    if len(steps_s := np.diff(time_s)) == 0:
        return []
    long = np.flatnonzero(steps_s > max(_GAP_S, _GAP_STEPS * float(np.median(steps_s))))
    return list(zip(time_s[long].tolist(), time_s[long + 1].tolist(), strict=True))
