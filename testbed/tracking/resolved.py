"""The view of a link that resolves scatterers: whose echo each is, and what it says of them.

One person explains their limbs, their images in the walls, floor and ceiling, and some diffuse
power after those. Only what nobody else explains counts as evidence of a person.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Complex, Real
from isac.testbed.tracking.geometry import Geometry, inside_m
from isac.testbed.tracking.matched import FASTEST_RATE_M_S, PATH, RATE, SINE, Window
from isac.testbed.tracking.particles import Clouds
from isac.testbed.tracking.power_map import PowerMap
from isac.testbed.tracking.pursuit import find_scatterers
from isac.testbed.tracking.view import Weighing, cloud_at, evidence, shares

# How far a scatterer lies from its trunk: across the bearing (m), in path (m) and in rate (m/s).
_BODY_M, _BODY_PATH_M, _BODY_RATE_M_S = 0.08, 0.14, 0.2
# Near the LoS, the path's gradient is under the first figure, and an error of the path that stays
# moves a position far. The path is then trusted less, by up to the second, so that motion decides.
_STEEP, _FLAT_PATH_M = 1.2, 2.5
# Unresolved echoes add these shares of a cell in sine, path and rate.
_PULL_SINE, _PULL_PATH, _PULL_RATE = 0.06, 0.03, 0.18
# Dwells leave at least this share of a cell in sine, and this rate.
_DWELL_SINE, _DWELL_RATE_M_S = 0.07, 0.27
# A body fades from dwell to dwell, which spreads its scatterers by these shares of a cell.
_DWELL_SPREAD = (0.4, 0.12)
# An array's errors leave a copy at other angles, with this share of the power for each beamwidth.
_SIDELOBES = 0.2
# The pursuit leaves remnants this share of a cell beside a strong echo, in sine and in path.
_REMNANT_SINE, _REMNANT_PATH = 0.09, 0.09
# Limbs spread the rate by this much, and by this share of the trunk's.
_LIMB_M_S, _LIMB_SHARE = 0.35, 0.35
# The diffuse power after a person, over theirs: with known walls, and in place of their images.
_DIFFUSE, _DIFFUSE_WITHOUT_WALLS = 0.01, 0.15
# An image usually has this share of its greatest power.
_USUAL_IMAGE = 0.35
# Images come late, so a late scatterer says this much less against a position than an early one.
_LATE = 0.9
# A still scatterer may be a shadow, so it counts this much towards a position.
_STILL = 0.3
# The shares of their greatest power that another's body and images set against a person, and that
# those images claim of a scatterer.
_RIVAL_BODY, _RIVAL_IMAGE, _OWNING_IMAGE = 0.8, 0.6, 0.2
# Whatever has a smaller radar cross-section is not a person.
_LEAST_M2 = 0.015
# A breath changes only a part of the echo. While nothing moves faster, this share of that will do.
_LEAST_BREATHING, _BREATH_M_S = 0.25, 0.15
# A new track needs this many times the power that is explained.
_NEW = 2.4
# Of the path's cell: the error that stays, since the LoS and the person have unresolved images.
_PATH_BIAS = 0.05
# Dwells give an angle by the beams' strengths, which the body's fading sways.
_DWELL_BIAS_RAD = 0.06
# With a wider cell than this, or few elements, or dwells, the power map weighs the particles too.
COARSE_CELL_M, FEW_ELEMENTS, _MAP_WEIGHT = 6.0, 6, 1.5
# A scatterer this near the expected rate is the trunk's, and no limb's.
_TRUNK_M_S = 0.6
# A person's strongest so many scatterers weigh their particles, and together are worth so many
# independent measurements.
_MOST_USED, _WORTH = 9, 1.5
# A person's level counts the scatterers around them by this power of their closeness.
_SOFTEN = 0.63
# What a person explains is this share their level now, and for the rest their usual one.
_NOW = 0.4


@dataclass(frozen=True, eq=False)
class _Expected:
    """The power that each person can put at each scatterer, over their own, ``(people, J)``.

    Attributes:
        measured: ``(3, people, particles)``, what each particle would give.
        variance: ``(3, people, J)``, of a scatterer about the trunk.
        near: from the body.
        wide: with what the pursuit leaves beside it.
        there: from the same position, at any rate.
        later: from the images, the sidelobes and the diffuse power.
    """

    measured: Real
    variance: Real
    near: Real
    wide: Real
    there: Real
    later: Real


class ResolvedView:
    """A ``View``.

    Args:
        settled: from 0 to 1, how far the background has had time to show a change.
    """

    resolves = True

    def __init__(
        self, key: tuple[int, str], window: Window, geometry: Geometry, settled: float
    ) -> None:
        self.key, self.window, self.geometry = key, window, geometry
        self._least_m2 = _LEAST_M2 * settled
        found, axes = find_scatterers(window), window.axes
        self._value, self._power, self._noise = found.value, found.power, found.noise
        self.rate_m_s, self.slowest_m_s = found.value[RATE], max(0.3 * window.rate_cell_m_s, 0.04)
        self._cell = np.empty_like(found.value)
        self._cell[SINE] = window.sine_width(found.value[SINE])
        self._cell[PATH], self._cell[RATE] = axes.path_cell_m, window.rate_cell_m_s
        self._aliased = window.alias_m_s < 2 * FASTEST_RATE_M_S
        coarse = axes.path_cell_m > COARSE_CELL_M or len(axes.manifold.element_m) < FEW_ELEMENTS
        self._map = PowerMap(window) if coarse or not window.steady else None
        self.particles = 600 if self._map else 300

    def weigh(self, clouds: Clouds, step_s: float, levels: Real, beliefs: Real) -> Weighing:
        expected, power = self._expect(clouds), self._power
        near = expected.near**_SOFTEN
        now = near @ power + 1e-12
        usual = np.where(levels > 0, levels, now)
        level = (usual + _NOW * (now - usual))[:, None]
        later = level * expected.later
        believed = beliefs[:, None] * later
        others_later = _earlier(later) + believed.sum(axis=0) - np.cumsum(believed, axis=0)
        claim = np.sqrt(usual * usual.max()) * beliefs
        claim = claim[:, None] * (expected.near + 0.03 * expected.wide)
        share = claim / (claim.sum(axis=0) + _OWNING_IMAGE * others_later + 1e-15)

        mine = share * near * power
        heard = mine.sum(axis=1) + 1e-30
        rivals = _RIVAL_BODY * _earlier(level * expected.wide) + _RIVAL_IMAGE * others_later
        least = self._least(clouds.place.mean(axis=1))
        otherwise = ((rivals + 2 * self._noise) * mine).sum(axis=1) / heard + least

        present = heard / (heard + 0.1 * usual + 0.3 * least)
        fresh = present * min(step_s / self.window.span_s, 1.0)  # windows that overlap count once
        counts = share * np.sqrt(expected.near) * power
        counts *= np.where(abs(self.rate_m_s) < self.slowest_m_s, _STILL, 1)
        log = self._log_likelihood(expected, _WORTH * shares(counts) * fresh[:, None])
        if self._map:
            log += self._map.at(expected.measured) * (_MAP_WEIGHT * fresh[:, None]).astype(
                np.float32
            )
        body = expected.there * power
        own_m_s = expected.measured[RATE].mean(axis=1, keepdims=True)
        trunk = mine * (abs(self.rate_m_s - own_m_s) < _TRUNK_M_S)
        sure = self.window.steady & (trunk.sum(axis=1) > 0.3 * heard) & (present > 0.5)
        if self._aliased:
            body *= 0.01 + (abs(self.rate_m_s - own_m_s) < self.window.alias_m_s / 2)
        return Weighing(
            log,
            evidence(heard, otherwise),
            now,
            np.where(sure, shares(trunk**2) @ self.rate_m_s, np.nan),
            shares(body) * present[:, None],
            usual @ (expected.wide + expected.later),
        )

    def newcomers(self, explained: Real, count: int, rng: np.random.Generator) -> Iterator[Clouds]:
        (sine, path_m, _), geometry = self._value, self.geometry
        cell_m, power = self.window.axes.path_cell_m, self._power
        place, nearest = geometry.place(sine, path_m - np.array([[0], [max(cell_m - 4, 0) / 2]]))
        least = self._least(place) / 2 + 10 * self._noise
        possible = (inside_m(geometry.area_m, nearest) > 0.1) & (path_m > -0.2 * cell_m)
        while (unexplained := possible & (power > _NEW * explained + least)).any():
            first = int(np.argmax(unexplained * power))
            yield (cloud := self._cloud(first, place[first], count, rng))
            expected, possible[first] = self._expect(cloud), False
            level = max(expected.near[0] ** _SOFTEN @ power, power[first])
            explained = explained + level * (expected.wide[0] + expected.later[0])

    def bias_m(self, place: complex) -> tuple[float, float]:
        towards = place - self.geometry.array
        range_m = abs(towards) + 1e-9
        slope = (complex(self.geometry.gradient(np.array(place))) * towards.conjugate()).real
        along_m = _PATH_BIAS * self.window.axes.path_cell_m / max(slope / range_m, 0.5)
        return along_m, 0.0 if self.window.steady else _DWELL_BIAS_RAD * range_m

    def _least(self, place: Complex) -> Real:
        """The least power of a person there. Near the LoS, their motion hardly changes a path."""
        sensitivity = (abs(self.geometry.gradient(place)) ** 2 / 2).clip(0.05, 1)
        least = self._least_m2 * self.geometry.power_per_m2(place) * sensitivity
        moving = self._power[abs(self.rate_m_s) > _BREATH_M_S].sum()
        return np.asarray(np.clip(moving, _LEAST_BREATHING * least, least))

    def _variance(self, place: Complex) -> Real:
        """Of each scatterer about a trunk at each position, ``(3, people, J)``."""
        body = np.empty((3, len(place), 1), np.float32)
        body[SINE, :, 0] = _BODY_M / np.maximum(abs(place - self.geometry.array), 0.5)
        slope = np.minimum(abs(self.geometry.gradient(place)) / _STEEP, 1)[:, None]
        body[PATH] = _BODY_PATH_M + _FLAT_PATH_M * (1 - slope) ** 2
        body[RATE] = _BODY_RATE_M_S
        pull = np.array([[_PULL_SINE], [_PULL_PATH], [_PULL_RATE]], np.float32) * self._cell
        variance = body**2 + pull[:, None] ** 2
        if not self.window.steady:
            variance[SINE] = np.maximum(variance[SINE], (_DWELL_SINE * self._cell[SINE]) ** 2)
            variance[RATE] = np.maximum(variance[RATE], _DWELL_RATE_M_S**2)
        return np.asarray(variance)

    def _expect(self, clouds: Clouds) -> _Expected:
        geometry = self.geometry
        measured = geometry.measure(clouds.place, clouds.velocity)
        mean = measured.mean(axis=2, keepdims=True)
        place, velocity = clouds.place.mean(axis=1), clouds.velocity.mean(axis=1)
        images, gains = geometry.images(place, velocity)
        if self._map:
            late_m = self._late_m(images - mean, gains)
            measured[PATH] += late_m
            mean[PATH] += late_m
        variance = self._variance(place)
        near = variance + ((measured - mean) ** 2).mean(axis=2, keepdims=True)
        near[RATE] += (_LIMB_M_S + _LIMB_SHARE * abs(mean[RATE])) ** 2
        if not self.window.steady:
            near[:RATE] += (np.array(_DWELL_SPREAD, np.float32)[:, None] * self._cell[:RATE])[
                :, None
            ] ** 2
        remnants = np.array([[_REMNANT_SINE], [_REMNANT_PATH], [0]], np.float32) * self._cell
        wide = near + remnants[:, None] ** 2

        apart = self._value[:, None] - mean
        mirrored = self._closeness(self._value[:, None, None] - images[..., None], wide[:, :, None])
        after = (1 + np.tanh(apart[PATH] / np.sqrt(wide[PATH]))) / 2
        spreading = (geometry.los_m + mean[PATH]) / (geometry.los_m + abs(self._value[PATH]) + 0.1)
        diffuse = _DIFFUSE if geometry.area_m else _DIFFUSE_WITHOUT_WALLS
        later = (gains[:, None] @ mirrored)[:, 0] + diffuse * after * np.minimum(spreading, 1) ** 2
        there = 1 / (1 + apart[:RATE] ** 2 / (3 * wide[:RATE])).prod(axis=0) ** 2
        body = self._closeness(apart, near), self._closeness(apart, wide)
        wide[SINE] = np.inf
        later += _SIDELOBES * self._cell[SINE] * self._closeness(apart, wide)
        return _Expected(measured, variance, *body, there, later)

    def _late_m(self, apart: Real, gains: Real) -> Real:
        """The images that are not resolved from an echo make it seem this late, ``(people, 1)``."""
        window = self.window
        cells = (apart[SINE] / window.axes.beamwidth) ** 2
        cells += (apart[PATH] / window.axes.path_cell_m) ** 2
        if window.steady:
            cells += (apart[RATE] / window.rate_cell_m_s / 2) ** 2
        weight = _USUAL_IMAGE * gains * np.exp(-np.pi * cells)
        return np.asarray(np.vecdot(weight, apart[PATH]) / (1 + weight.sum(axis=1)))[:, None]

    def _closeness(self, apart: Real, variance: Real) -> Real:
        """Student's t in each of sine, path and rate, so that one of them may be far off alone."""
        terms = apart**2
        terms[SINE] = np.minimum(terms[SINE], (2 - abs(apart[SINE])) ** 2)  # endfire wraps round
        terms = 1 + terms / (3 * variance)
        if self._aliased:
            alias_m_s = self.window.alias_m_s
            wrapped = apart[RATE] - alias_m_s * np.rint(apart[RATE] / alias_m_s)
            # A sweep's neighbouring beams tell most aliases apart.
            doubt = 1.0 if self.window.frame_alias_m_s < 1.5 * alias_m_s else 1.4
            terms[RATE] = np.minimum(terms[RATE], doubt * (1 + wrapped**2 / (3 * variance[RATE])))
        return np.asarray((terms[SINE] * terms[PATH] * terms[RATE]) ** -2)

    def _log_likelihood(self, expected: _Expected, counts: Real) -> Real:
        """``counts`` is how many measurements each scatterer is worth to each person."""
        used = np.argsort(-counts, axis=1)[:, :_MOST_USED]
        person = np.arange(len(used))[:, None]
        apart = self._value[:, used, None] - expected.measured[:, :, None]
        apart[PATH] = np.minimum(apart[PATH], _LATE * apart[PATH])
        fit = self._closeness(apart, expected.variance[:, person, used, None])
        worth = counts[person, used][:, None].astype(np.float32)
        return np.asarray((worth @ np.log(fit + 1e-30))[:, 0])

    def _cloud(self, first: int, place: complex, count: int, rng: np.random.Generator) -> Clouds:
        error = np.sqrt(self._variance(np.array([place]))[:, 0, first])
        error = np.hypot(error, self._cell[:, first] * (0.2, 0.15, 0))
        drawn = self._value[:, first, None] + error[:, None] * rng.standard_normal((3, count))
        if self._aliased:  # the change of position will tell which is right
            drawn[RATE] += self.window.alias_m_s * rng.choice([-1, 0, 0, 0, 1], count)
        places = self.geometry.place(drawn[SINE], abs(drawn[PATH]))
        weight = (abs(drawn[SINE]) < 1) * np.minimum(abs(places - self.geometry.array), 3)
        return cloud_at(self.geometry, places, drawn[RATE], error[RATE], weight, count, rng)


def _earlier(values: Real) -> Real:
    """For each row, the sum of the rows before it."""
    return np.asarray(np.cumsum(values, axis=0) - values)
