"""Which points belong to whom, and the one measurement that a person's points make."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Integer, Mask, Real
from isac.testbed.tracking.detection.scan import PATH, RATE, Scan
from isac.testbed.tracking.kalman import Expected, innovations

NOBODY = -1
# The variance of what a bench does not measure: large, but the filter can still invert it.
UNKNOWN = 1e4

# The deviation of a person's scatterers about their trunk, and of their power-weighted mean.
BODY_M, GLINT_M = 0.16, 0.06
# The same two in the rate of path length. Limbs swing at a walker's own speed, and more.
LIMBS_M_S, TRUNK_M_S = 1.5, 0.2
_LIMB_SHARE = 0.3
# Scatterers that share a cell pull each other's delay by about this share of it.
_UNRESOLVED_CELLS, _MEAN_UNRESOLVED_CELLS = 0.06, 0.025
# Chi-squared with two degrees: it holds 99.8 % of a person's points.
_GATE = 12.0
# How far one scan's echo strays from a person's usual power.
_FADING_DB = 4.0


@dataclass(frozen=True, eq=False)
class Claim:
    """Where a track expects its points. ``sensitivity`` is the motion model's."""

    expected: Expected
    sensitivity: Real
    power: float
    confirmed: bool


@dataclass(frozen=True, eq=False)
class Measurement:
    value: Real
    variance: Real
    power: float
    fresh: bool


def associate(scan: Scan, claims: Sequence[Claim]) -> Integer:
    """For each point, the claim that explains it best, or NOBODY."""
    if not claims:
        return np.full(len(scan.points), NOBODY)
    scores = np.array([_log_likelihood(scan, claim) for claim in claims])
    return np.where(np.isfinite(scores.max(axis=0)), scores.argmax(axis=0), NOBODY)


def merge(scan: Scan, chosen: Mask, claim: Claim) -> Measurement:
    """The power-weighted mean of a person's points. A faint echo is a limb, and counts less."""
    points = scan.points
    offsets = innovations(points.value[chosen], claim.expected.value, scan.rate_alias_m_s)
    power = float(points.power[chosen].sum())
    weights = points.power[chosen] / power
    offset = weights @ offsets
    noise = np.minimum(weights**2 @ points.variance[chosen], UNKNOWN)
    body = np.append(GLINT_M * claim.sensitivity, TRUNK_M_S) ** 2
    body[PATH] += (_MEAN_UNRESOLVED_CELLS * (scan.path_cell_m or 0.0)) ** 2
    scatter = weights @ (offsets - offset) ** 2 * (weights @ weights)
    variance = noise + body * max(claim.power / power, 1.0) + scatter
    return Measurement(
        claim.expected.value + offset, variance, power, bool(weights @ points.fresh[chosen] > 0.5)
    )


def _log_likelihood(scan: Scan, claim: Claim) -> Real:
    """Of each point; minus infinity outside the gate."""
    points, spread = scan.points, claim.expected.covariance
    angle, path, rate = innovations(points.value, claim.expected.value, scan.rate_alias_m_s).T
    body = (BODY_M * claim.sensitivity) ** 2
    body[PATH] += (_UNRESOLVED_CELLS * (scan.path_cell_m or 0.0)) ** 2
    first, second = (
        np.minimum(points.variance[:, :RATE], UNKNOWN) + body + spread.diagonal()[:2]
    ).T
    determinant = first * second - spread[0, 1] ** 2
    distance = (second * angle**2 - 2 * spread[0, 1] * angle * path + first * path**2) / determinant
    trunk, limbs = (spread[RATE, RATE] + width**2 for width in (1.5 * TRUNK_M_S, LIMBS_M_S))
    doppler = np.logaddexp(
        np.log(1 - _LIMB_SHARE) - (rate**2 / trunk + np.log(trunk)) / 2,
        np.log(_LIMB_SHARE) - (rate**2 / limbs + np.log(limbs)) / 2,
    )
    louder = np.maximum(10 * np.log10(points.power / claim.power), 0) / _FADING_DB
    score = doppler - (distance + np.log(determinant) + np.minimum(louder, 3) ** 2) / 2
    return np.where(distance < _GATE, score + (2.0 if claim.confirmed else 0.0), -np.inf)
