"""The floor that is measured along Doppler at a place, in units of the noise.

Errors that change from frame to frame, such as a wandering gain, fill all Dopplers at some places
and none at others. A person's limbs fill the Dopplers near the trunk's. Neither is white noise,
so thresholds and error bars come from this floor (CFAR).
"""

from dataclasses import dataclass
from typing import Self
from weakref import WeakKeyDictionary

import numpy as np
from scipy.special import gammaincinv

from isac.testbed.dsp.base import Mask, Real, power
from isac.testbed.estimator.joint.detection.search import Series
from isac.testbed.estimator.joint.tolerances import LIMITS, TOLERANCES, from_db
from isac.testbed.estimator.model.fisher import Model
from isac.testbed.estimator.model.stage import Residual

_FLOORS: WeakKeyDictionary[Model, Real] = WeakKeyDictionary()  # Several passes ask for them.


@dataclass(frozen=True, eq=False)
class Floor:
    """One value for each place, with the tone of the path there taken out. A level is one unless
    it is plainly above the noise.

    Attributes:
        wide: the median level over all Dopplers.
        near: the mean level around the path's Doppler.
        cells: how many independent Doppler cells were measured.
    """

    wide: Real
    near: Real
    cells: Real

    @classmethod
    def at(cls, residual: Residual, position: Real) -> Self:
        return cls.of(Series.at(residual, position), position)

    @classmethod
    def of(cls, series: Series, position: Real) -> Self:
        time, ones = series.geometry.time, np.ones(len(position))
        runs = len(time.starts)
        if len(time.offset) < 2 * runs or time.period is None:
            return cls(ones, ones, ones)
        level = series.values * series.geometry.over_time(position).conj()
        left = level - series.energy * (time.sums(level) / time.sums(series.energy))[time.run]
        if np.sum(power(left) / series.energy, axis=0).max() < len(left) + np.sqrt(2 * len(left)):
            return cls(ones, ones, len(left) * ones)  # All of it is plainly noise.
        spectrum = time.periodogram(left) / series.energy.sum(axis=0)
        frames = series.energy.sum(axis=0) ** 2 / np.sum(series.energy**2, axis=0)
        cells = np.maximum(frames - runs, 1)

        wide = np.median(spectrum, axis=0) * runs / gammaincinv(runs, 0.5)
        around = abs(time.grid()) <= LIMITS.floor_cells * time.cell
        near_cells = np.minimum(2 * LIMITS.floor_cells * runs, cells)
        return cls(
            _if_raised(wide, cells / 2),  # A median is worth about half as many cells as a mean.
            _if_raised(spectrum[around].mean(axis=0), near_cells),
            cells,
        )


def floor_levels(model: Model) -> Real:
    """The floor around each mover over the noise, ``(stages, L)``. It is one for a static path."""
    if model not in _FLOORS:
        level, moves = np.ones((len(model.stages), len(model))), model.moving
        if moves.any():
            position = model.position[moves]
            level[:, moves] = [Floor.at(stage.residual, position).near for stage in model.stages]
        _FLOORS[model] = level
    return _FLOORS[model]


def extended(model: Model) -> Mask:
    """The movers that are no steady points: they raise the floor around themselves."""
    peak = np.outer([stage.residual.unit_energy for stage in model.stages], model.power)
    least = np.maximum(from_db(TOLERANCES.extended_db), from_db(TOLERANCES.point_db) * peak)
    return np.asarray((floor_levels(model) > least).any(axis=0))


def cfar_factor(cells: Real | float) -> Real:
    """How far the highest of so many cells must stand over a floor that is their own median."""
    worth = np.maximum(np.divide(cells, 2), 1)
    return np.asarray(worth * ((2 * worth / TOLERANCES.false_alarm) ** (1 / worth) - 1))


def _if_raised(level: Real, cells: Real) -> Real:
    return np.where(level > 1 + TOLERANCES.sigmas / np.sqrt(cells), level, 1.0)
