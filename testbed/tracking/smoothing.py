"""Tracks with hindsight, for offline work.

A Rauch-Tung-Striebel pass carries later evidence back. A local polynomial then takes out the sway
of each step, which leaves the route. A person is also reported before they were confirmed, and
what turned out to be no person is not reported at all.
"""

from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.matched import RATE
from isac.testbed.tracking.particles import motion
from isac.testbed.tracking.reporting import Sighting, Step
from isac.testbed.tracking.target import Target

# An update waits for this much of later frames. It bounds the memory.
LAG_S = 3.0
# The polynomial's order, and the deviation of its Gaussian window, which spans a stride.
_ORDER, _WINDOW_S = 2, 0.5
# It holds the curvature back at a track's ends, where there is only one side to fit.
_RIDGE = 0.01


class Smoother:
    def __init__(self) -> None:
        self._steps: list[Step] = []
        self._given = 0

    def feed(self, step: Step) -> list[Step]:
        """The steps that now have enough after them."""
        self._steps.append(step)
        if step.time_s < self._steps[self._given].time_s + 2 * LAG_S:
            return []
        return self._release(step.time_s - LAG_S)

    def finish(self) -> list[Step]:
        return self._release(np.inf)

    def _release(self, until_s: float) -> list[Step]:
        steps = self._steps
        smoothed: list[dict[Target, Sighting]] = [{} for _ in steps]
        for target in {target: None for step in steps for target in step.sightings if target.id}:
            rows = [number for number, step in enumerate(steps) if target in step.sightings]
            seen = [steps[row].sightings[target] for row in rows]
            while rows[-1] < len(steps) - 1 and len(rows) > 1 and seen[-1].heard.coasting:
                rows, seen = rows[:-1], seen[:-1]  # they had already gone
            for row, each in zip(rows, _smoothed([steps[row] for row in rows], seen), strict=True):
                smoothed[row][target] = replace(each, heard=replace(each.heard, id=target.id or 0))
        end = sum(step.time_s <= until_s for step in steps)
        ready = [
            replace(step, time_s=step.update.time_s, sightings=found)
            for step, found in list(zip(steps, smoothed, strict=True))[self._given : end]
        ]
        first = sum(step.time_s < until_s - 4 * _WINDOW_S for step in steps)
        self._steps, self._given = steps[first:], end - first
        return ready


def _smoothed(steps: list[Step], seen: list[Sighting]) -> list[Sighting]:
    """One target, at the times of the updates."""
    time_s, at_s = np.array([(step.time_s, step.update.time_s) for step in steps]).T
    means, covariances = _backwards(time_s, seen)
    route = _route(time_s, means, at_s)
    # The particles follow a rate only loosely, so what they miss of the measured one is added.
    links = [step.viewpoint.geometry for step in steps if step.viewpoint]
    missed = [
        each.rate_m_s - link.measure(*mean.view(complex)[:, None])[RATE, 0]
        for each, link, mean in zip(seen, links, means, strict=True)
    ]
    if (known := np.isfinite(missed)).mean() > 0.5:
        filled = np.interp(time_s, time_s[known], np.array(missed)[known])
        for link, state, rate_m_s in zip(
            links, route.view(complex), _route(time_s, filled[:, None], at_s), strict=True
        ):
            slope = link.gradient(state[:1])
            state[1:] += slope * rate_m_s / (abs(slope) ** 2 + 0.02)
    return [
        replace(each, mean=mean, covariance=covariance)
        for each, mean, covariance in zip(seen, route, covariances, strict=True)
    ]


def _backwards(time_s: Real, seen: list[Sighting]) -> tuple[Real, Real]:
    means = np.array([each.mean for each in seen])
    covariances = np.array([each.covariance for each in seen])
    for now in range(len(seen) - 2, -1, -1):
        matrix, noise = motion(float(time_s[now + 1] - time_s[now]))
        predicted = matrix @ covariances[now] @ matrix.T + noise + 1e-9 * np.eye(4)
        gain = np.linalg.solve(predicted, matrix @ covariances[now]).T
        means[now] += gain @ (means[now + 1] - matrix @ means[now])
        covariances[now] += gain @ (covariances[now + 1] - predicted) @ gain.T
    return means, covariances


def _route(time_s: Real, values: Real, at_s: Real) -> Real:
    """At each of ``at_s``, the value of the polynomial that fits the values around it."""
    apart = (time_s - at_s[:, None]) / _WINDOW_S
    powers = apart[..., None] ** np.arange(_ORDER + 1)
    weighted = (powers * np.exp(-(apart[..., None] ** 2) / 2)).swapaxes(1, 2)
    ridge = np.diag([1e-12, 1e-3, _RIDGE])
    return np.ascontiguousarray(np.linalg.solve(weighted @ powers + ridge, weighted @ values)[:, 0])
