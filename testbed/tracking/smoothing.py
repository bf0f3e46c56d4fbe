"""Tracks with hindsight, for offline work.

A Rauch-Tung-Striebel pass carries later evidence back. A local polynomial then takes out the sway
of each step, which leaves the route. A person is also reported before they were confirmed, and
what turned out to be no person is not reported at all.
"""

from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import Real
from isac.testbed.tracking.particles import motion
from isac.testbed.tracking.reporting import Sighting, Step
from isac.testbed.tracking.target import Target

# An update waits for this much of later frames. It bounds the memory.
LAG_S = 3.0
# The polynomial's order, and the deviation of its Gaussian window, which spans a stride.
_ORDER, _WINDOW_S = 2, 0.45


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
            time_s = np.array([steps[row].time_s for row in rows])
            means, covariances = _backwards(time_s, seen)
            for row, each, mean, covariance in zip(
                rows, seen, _route(time_s, means), covariances, strict=True
            ):
                heard = replace(each.heard, id=target.id or 0)
                smoothed[row][target] = Sighting(mean, covariance, each.bias_m, heard)
        end = sum(step.time_s <= until_s for step in steps)
        ready = [replace(steps[n], sightings=smoothed[n]) for n in range(self._given, end)]
        first = sum(step.time_s < until_s - 4 * _WINDOW_S for step in steps)
        self._steps, self._given = steps[first:], end - first
        return ready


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


def _route(time_s: Real, means: Real) -> Real:
    """The value at each time of the polynomial that fits the states around it."""
    apart = (time_s - time_s[:, None]) / _WINDOW_S
    powers = apart[..., None] ** np.arange(_ORDER + 1)
    weighted = (powers * np.exp(-(apart[..., None] ** 2) / 2)).swapaxes(1, 2)
    ridge = 1e-3 * np.diag(np.arange(_ORDER + 1.0))
    return np.asarray(np.linalg.solve(weighted @ powers + ridge, weighted @ means)[:, 0])
