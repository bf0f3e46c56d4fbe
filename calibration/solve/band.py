"""Separating a board's own errors from a room's echoes, by hopping the carrier across a band.

Against the direct path, and up to a factor for each hop that ratios cannot know, element ``n``
sees at the frequency ``u``::

    exp(c_n + s_n u) (1 + Σ_l α_ln exp(-j 2π u τ_l)) + noise

``c`` is the board's error at the band's centre, and ``s`` its gain slope and delay. Frequency is
in units of the hopped span, and delay in *cells* of one over that span. Every echo is later than
the direct path, so it turns across the band while ``c`` stands still.

The echoes are taken as Gaussian, with one power-delay profile for all elements. That profile is
learned from the hops by sparse Bayesian learning (Tipping's fixed point), and ``c`` follows by
generalised least squares. An echo within a fraction of a cell hardly turns, and only its being a
plane wave tells it from the slopes. It is averaged over every delay and direction that it might
have, so that what cannot be told apart ends up in the variance.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import null_space

from isac.calibration.sources.readings import Real
from isac.drivers.interface.array import Complex

_RESOLVED = 3.0
"""Cells. Nearer to the direct path than this, an echo's exact delay matters to ``c``."""

_PROFILE_FROM = 0.4
_CLOSE_ECHO_TO = 0.6
"""Cells. The profile and the search for one close echo overlap, so that no delay is missed."""

_FINE_STEP, _COARSE_STEP, _CLOSE_STEP = 0.125, 0.5, 0.02
_PROFILE_REACH = 0.75
"""Of the delay at which the hops alias. The rest is left to show the noise."""

_PROFILE_FLOOR = 0.01
"""Of the unresolved echoes' power, spread over their delays: a learned profile is too sparse."""

_CLOSE_ECHO_ODDS = 0.05
_CLOSE_ECHO_POWERS = np.geomspace(1e-4, 0.05, 6)
"""Before the hops are seen: the odds on such an echo, and its power, from -40 to -13 dB."""

_SLOPE_VARIANCES = np.geomspace(0.01, 10.0, 13) ** 2
"""Across 500 MHz, delays from 3 ps to 3 ns."""

_LONGEST_DELAY = 4.0
"""Cells, between any two of the board's paths."""

_UPDATES, _DAMPING = 15, 0.7
_LEAST_NOISE = 1e-8


@dataclass(frozen=True, eq=False)
class BandFit:
    """The board's errors. Values are complex logarithms, and each has zero mean over the elements.

    Attributes:
        centre: ``c``, for each element.
        slope: ``s``.
        noise_variance: of each ``c``, from noise alone.
        echo_variance: what the echoes add to that.
        slope_variance: of each ``s``.
        echo_power: of all that is not the board, as a share of the direct path's.
    """

    centre: Complex
    slope: Complex
    noise_variance: float
    echo_variance: float
    slope_variance: float
    echo_power: float


def fit_band(frequency: Real, seen: Complex, steady: Real, echo_vectors: Complex) -> BandFit:
    """Fit the model to ``K`` hops of ``M`` elements.

    Args:
        frequency: ``u`` of each hop, from -1/2 to 1/2.
        seen: ``(K, M)``, with the direct path's wavefront divided out.
        steady: weights of the elements whose sum stays in phase across the band.
        echo_vectors: ``(G, M)``, plane waves from all directions, over that wavefront.
    """
    centre, slope = _rough_lines(frequency, seen / (seen @ steady)[:, None])
    contrasts = null_space(np.ones((1, seen.shape[1])))
    # The model is linear only near the answer, so the second pass starts from the first's.
    for _ in range(2):
        slope = slope - slope.mean()
        left = seen / np.exp(centre + np.outer(frequency, slope))
        left = left / left.mean(axis=1, keepdims=True) - 1
        hops = (left + np.outer(frequency, slope)) @ contrasts
        echo = _close_echo(_learned(frequency, hops), echo_vectors @ contrasts)
        model = _learned(frequency, hops - echo.hops)
        centre, slope = centre + contrasts @ model.centre, contrasts @ model.slope
    noise_variance = model.noise / len(frequency)
    return BandFit(
        centre - centre.mean(),
        slope,
        noise_variance,
        max(model.centre_variance - noise_variance, 0) + echo.centre_variance,
        model.slope_variance + echo.slope_variance,
        max(float(np.mean(np.abs(left) ** 2)) - model.noise, 0.0),
    )


def _rough_lines(frequency: Real, seen: Complex) -> tuple[Complex, Complex]:
    """Each element's strongest path. It needs no unwrapping, which deep fades would upset."""
    slopes = 2j * np.pi * np.arange(-_LONGEST_DELAY, _LONGEST_DELAY, _CLOSE_STEP)
    sums = np.exp(-np.outer(slopes, frequency)) @ seen / len(frequency)
    best = np.abs(sums).argmax(axis=0)
    return np.log(sums[best, np.arange(len(best))]), slopes[best]


def _paths(frequency: Real, delay: Real) -> Complex:
    return np.asarray(np.exp(-2j * np.pi * np.outer(frequency, delay)))


@dataclass(frozen=True, eq=False)
class _Model:
    """The ``(K, M)`` hops as a free constant for each element, plus Gaussian slopes and echoes."""

    frequency: Real
    hops: Complex
    delay: Real
    profile: Real
    slope_power: float
    noise: float

    @cached_property
    def paths(self) -> Complex:
        return _paths(self.frequency, self.delay)

    @cached_property
    def covariance(self) -> Complex:
        echoes = (self.paths * self.profile) @ self.paths.conj().T
        slopes = self.slope_power * np.outer(self.frequency, self.frequency)
        return np.asarray(echoes + slopes + self.noise * np.eye(len(self.frequency)))

    @cached_property
    def _inverse(self) -> Complex:
        return np.linalg.inv(self.covariance)

    @cached_property
    def centre_variance(self) -> float:
        return float(1 / self._inverse.sum().real)

    @cached_property
    def precision(self) -> Complex:
        """The covariance's inverse, blind to a constant."""
        column = self._inverse.sum(axis=1)
        return np.asarray(self._inverse - self.centre_variance * np.outer(column, column.conj()))

    @property
    def centre(self) -> Complex:
        return np.asarray(self.centre_variance * self._inverse.sum(axis=0) @ self.hops)

    @property
    def slope(self) -> Complex:
        return np.asarray(self.slope_power * self.frequency @ self.precision @ self.hops)

    @property
    def slope_variance(self) -> float:
        known = self.slope_power * (self.frequency @ self.precision @ self.frequency).real
        return float(self.slope_power * max(1 - float(known), 0.0))

    @property
    def log_likelihood(self) -> float:
        volume = np.linalg.slogdet(self.covariance).logabsdet - np.log(self.centre_variance)
        misfit = np.vdot(self.hops, self.precision @ self.hops).real
        return float(-self.hops.shape[1] * volume - misfit)

    def seen_and_expected(self, columns: Complex | Real) -> tuple[Real, Real]:
        """The power that the hops show along each column, and what this model expects there."""
        whitened = self.precision @ columns
        seen = np.mean(np.abs(whitened.conj().T @ self.hops) ** 2, axis=1)
        return seen, np.sum(columns.conj() * whitened, axis=0).real


def _learned(frequency: Real, hops: Complex) -> _Model:
    """The profile, slope variance and noise under which the hops are most likely."""
    count = len(frequency)
    far = np.arange(_RESOLVED, _PROFILE_REACH * count, _COARSE_STEP)
    delay = np.append(np.arange(_PROFILE_FROM, _RESOLVED, _FINE_STEP), far)
    near = delay < _RESOLVED
    power = float(np.mean(np.abs(np.diff(hops, 2, axis=0)) ** 2)) + _LEAST_NOISE
    profile, slope_power, noise = np.full(len(delay), power / len(delay)), 1.0, power
    for _ in range(_UPDATES):
        floor = near * _PROFILE_FLOOR * profile[near].mean()
        model = _Model(frequency, hops, delay, profile + floor, slope_power, noise)
        profile = profile * np.divide(*model.seen_and_expected(model.paths)) ** _DAMPING
        slope_power *= np.divide(*model.seen_and_expected(frequency[:, None]))[0] ** _DAMPING
        slope_power = float(np.maximum(slope_power, _SLOPE_VARIANCES[0]))
        seen, expected = model.seen_and_expected(np.eye(count))
        noise = max(noise * seen.sum() / expected.sum(), _LEAST_NOISE)
    return model


@dataclass(frozen=True, eq=False)
class _CloseEcho:
    """Its expected share of the hops, and what doubt about it adds to each element's variances."""

    hops: Complex
    centre_variance: float
    slope_variance: float


def _close_echo(model: _Model, vectors: Complex) -> _CloseEcho:
    """The posterior over slope variance, and over one echo's power, delay and direction."""
    frequency, hops = model.frequency, model.hops
    delay = np.arange(_CLOSE_STEP / 2, _CLOSE_ECHO_TO, _CLOSE_STEP)
    paths, size = _paths(frequency, delay), np.sum(np.abs(vectors) ** 2, axis=1)
    others = model.profile * (model.delay >= _CLOSE_ECHO_TO)
    models = [
        _Model(frequency, hops, model.delay, others, s, model.noise) for s in _SLOPE_VARIANCES
    ]

    # The axes are slope variance, power, delay and direction.
    match = np.array([paths.conj().T @ m.precision @ hops @ vectors.conj().T for m in models])
    energy = np.array([np.outer(m.seen_and_expected(paths)[1], size) for m in models])
    powers = _CLOSE_ECHO_POWERS[:, None, None]
    variance = 1 / (1 / powers + energy[:, None])
    amplitude = match[:, None] * variance
    without = np.array([m.log_likelihood for m in models])
    evidence = np.abs(amplitude) ** 2 / variance + np.log(variance / powers)
    evidence += without[:, None, None, None] + np.log(_CLOSE_ECHO_ODDS / variance[0].size)
    top = max(evidence.max(), without.max())
    weight = np.exp(evidence - top)
    weight /= weight.sum() + np.exp(without - top).sum()

    mean = np.sum(weight * amplitude, axis=(0, 1)) @ vectors
    power = np.sum(weight * (np.abs(amplitude) ** 2 + variance), axis=(0, 1)) @ size

    def doubt(share: Real) -> float:
        spread = share**2 @ power - np.sum(np.abs(share @ mean) ** 2)
        return float(max(spread, 0) / hops.shape[1])

    return _CloseEcho(paths @ mean, doubt(np.ones_like(delay)), doubt(2 * np.pi * delay))
