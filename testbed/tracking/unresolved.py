"""The view of a link that resolves nothing but Doppler, such as Wi-Fi with a few antennas.

There a person's direct echo and all its images fall into one cell. Only the power map says where
the person is, and only their Dopplers tell people apart.
"""

from collections.abc import Iterator

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.geometry import Geometry
from isac.testbed.tracking.matched import RATE, Window
from isac.testbed.tracking.particles import Clouds, anywhere
from isac.testbed.tracking.power_map import PowerMap
from isac.testbed.tracking.view import Weighing, cloud_at, evidence, shares

_MAP_WEIGHT = 3.2
# The echoes make the LoS seem late by this share of a cell.
_LATE_LOS = 0.06
# That differs from room to room, which shifts positions by this much along each axis.
_BIAS_M = 0.12
# How far a person's echo spreads in rate, and the share of their rate that limbs and images add.
_SPREAD_M_S, _LIMBS = 0.2, 0.7
# Their images may have this share of their power at any rate, but no more than this.
_IMAGES, _STRONGEST = 0.85, 0.013
# Delay cannot rule out what moves beyond the walls, so a person needs this much power.
_LEAST = 0.0007
_LEAST_OVER_NOISE = 2.0
# Receivers drift, so a change with no Doppler counts this much.
_STILL = 0.3
# A person's rate is the mean over the rates near theirs, weighted by this power of the height.
_SHARP = 3
# Shadows change no faster than this.
_SHADOWS_M_S = 0.3
# Without walls, a newcomer's path is up to this long. With no angles either, they are put this far
# off, where the geometry limits no Doppler.
_LONGEST_PATH_M, _FAR_M = 10.0, 1000.0


class UnresolvedView:
    """A ``View``. The last of its rates stands for the window's mean."""

    resolves = False
    particles = 2000

    def __init__(
        self, key: tuple[int, str], window: Window, geometry: Geometry, has_angles: bool
    ) -> None:
        self._has_angles = has_angles
        self.key, self.window, self.geometry = key, window, geometry
        self._map = PowerMap(window, _LATE_LOS * min(window.axes.path_cell_m, 20))
        self.rate_m_s, self.slowest_m_s = np.append(window.rates_m_s, 0.0), window.rate_cell_m_s / 4
        noise = float(np.sort(self._map.moving)[len(window.rates_m_s) // 4])
        self._power = np.maximum(np.append(self._map.moving, _STILL * self._map.still) - noise, 0)
        self._least = _LEAST + _LEAST_OVER_NOISE * noise / 4

    def weigh(self, clouds: Clouds, step_s: float, levels: Real, beliefs: Real) -> Weighing:
        measured = self.geometry.measure(clouds.place, clouds.velocity)
        rates = measured[RATE]
        log = self._map.at(measured) if self._has_angles else self._map.at_rates(rates)
        power = self._power
        near = self._closeness(rates.mean(axis=1, keepdims=True), rates.var(axis=1, keepdims=True))
        explained, (heard, otherwise) = np.zeros(len(power)), np.empty((2, len(near)))
        for person, mine in enumerate(near * power):
            if person:  # a rate that is an earlier person's says little of this one
                free = np.log((power + self._least) / (power + self._least + 3 * explained))
                log[person] += np.interp(rates[person], self.window.rates_m_s, free[:-1])
            best = int((mine / (explained + self._least)).argmax())
            heard[person], otherwise[person] = mine[best], explained[best] + self._least
            explained += self._explained(int(mine[:-1].argmax()) if not person else best)

        heard += 1e-12
        fresh = heard / (heard + 0.1 * np.where(levels > 0, levels, heard) + 0.3 * self._least)
        fresh *= min(step_s / self.window.span_s, 1.0)  # windows that overlap count once
        log *= (_MAP_WEIGHT * fresh[:, None]).astype(np.float32)
        by_rate = shares(near**0.25 * power)
        own_m_s = shares((near * power)[:, :-1] ** _SHARP) @ self.window.rates_m_s
        rate_m_s = np.where((heard > otherwise) & (not self._has_angles), own_m_s, np.nan)
        return Weighing(log, evidence(heard, otherwise), heard, rate_m_s, by_rate, explained)

    def newcomers(self, explained: Real, count: int, rng: np.random.Generator) -> Iterator[Clouds]:
        over = self._power / (explained + self._least)
        if over.max() < 1:
            return
        geometry, cell_m_s = self.geometry, self.window.rate_cell_m_s
        if geometry.area_m:
            places = anywhere(rng, geometry.area_m, (count,))
        else:
            sines, paths_m = rng.uniform((-1, 0), (1, _LONGEST_PATH_M), (count, 2)).T
            places = geometry.place(sines, paths_m + (0 if self._has_angles else _FAR_M))
        rate_m_s = self.rate_m_s[over.argmax()] + _SPREAD_M_S * rng.standard_normal(count)
        yield cloud_at(geometry, places, rate_m_s, cell_m_s / 2, np.ones(count), count, rng)

    def bias_m(self, place: complex) -> tuple[float, float]:
        return _BIAS_M, _BIAS_M

    def _closeness(self, mean: Real | float, variance: Real | float) -> Real:
        spread = variance + _SPREAD_M_S**2
        return np.asarray((1 + (self.rate_m_s - mean) ** 2 / (3 * spread)) ** -2)

    def _explained(self, peak: int) -> Real:
        """By someone who gives this peak. Their shadows also explain every slow change."""
        rate_m_s, level = self.rate_m_s[peak], self._power[peak]
        same_way = self.rate_m_s * rate_m_s >= 0
        explained = level * same_way * self._closeness(rate_m_s, (_LIMBS * rate_m_s) ** 2)
        explained += _IMAGES * min(level, _STRONGEST)
        explained[abs(self.rate_m_s) < _SHADOWS_M_S] += 2 * self._power.max()
        return np.asarray(explained)
