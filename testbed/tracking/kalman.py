"""The predictor and the updater: a cubature Kalman filter with nearly constant velocity."""

from dataclasses import dataclass

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.detection.scan import RATE
from isac.testbed.tracking.motion import WALKING_M_S, Motion, State

# The spectral density of a walker's acceleration, in m²/s³: about 0.5 m/s gained in a second.
WALKING_NOISE = 0.3
STANDING_NOISE = 0.01
# An innovation beyond this (chi-squared, three degrees, 0.3 %) is a turn, a stop or a start.
MANOEUVRE = 14.0


@dataclass(frozen=True, eq=False)
class Expected:
    """The measurement that a state predicts. ``cross`` is the covariance of the two."""

    value: Real
    covariance: Real
    cross: Real


def predict(state: State, motion: Motion, step_s: float, noise: float) -> State:
    transition = np.eye(4) + step_s * np.eye(4, k=2)
    rates = noise * np.tile(motion.per_metre**2, 2)
    added = np.diag(rates * np.repeat([step_s**3 / 3, step_s], 2))
    added += step_s**2 / 2 * rates * (np.eye(4, k=2) + np.eye(4, k=-2))
    return State(transition @ state.mean, transition @ state.covariance @ transition.T + added)


def expect(state: State, motion: Motion) -> Expected:
    root = 2 * np.linalg.cholesky(state.covariance + 1e-9 * np.eye(4)).T
    offsets = np.concatenate([root, -root])
    values = motion.measure(state.mean + offsets)
    value = values.mean(axis=0)
    spread = values - value
    return Expected(value, spread.T @ spread / len(offsets), offsets.T @ spread / len(offsets))


def innovations(values: Real, expected: Real, rate_alias_m_s: float) -> Real:
    """Measured less expected, with each rate taken at its nearest alias."""
    difference = values - expected
    if np.isfinite(rate_alias_m_s):
        difference[..., RATE] -= rate_alias_m_s * np.round(difference[..., RATE] / rate_alias_m_s)
    return difference


def update(state: State, expected: Expected, innovation: Real, variance: Real) -> State:
    gain = np.linalg.solve(expected.covariance + np.diag(variance), expected.cross.T).T
    covariance = state.covariance - gain @ expected.cross.T
    return State(state.mean + gain @ innovation, (covariance + covariance.T) / 2)


def is_manoeuvre(expected: Expected, innovation: Real, variance: Real) -> bool:
    spread = expected.covariance + np.diag(variance)
    return bool(innovation @ np.linalg.solve(spread, innovation) > MANOEUVRE)


def loosened(state: State, motion: Motion, step_s: float) -> State:
    """As if the velocity had changed to any other during the last step."""
    change = np.concatenate([step_s * np.eye(2), np.eye(2)]) * WALKING_M_S * motion.per_metre
    return State(state.mean, state.covariance + change @ change.T)
