"""Linking each window's echoes into people, with the whole run in view."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter
from scipy.sparse.linalg import spsolve

from isac.testbed.baselines.packets import Echo, Packets
from isac.testbed.dsp.base import Integer, Mask, Real

# Each of these costs 1: a step of this share of a resolution cell from one window to the next, a
# change of path rate, and an echo that is so much weaker than the strongest of its window.
_STEP_CELLS, _STEP_M_S, _WEAKER_DB = 0.3, 0.5, 3.0
# A window with no echo of the person costs as much as one that is 15 dB too weak.
_GAP_COST = 5.0
_LONGEST_GAP = 10
# Echoes this close to a person's, in resolution cells, are their limbs'.
_BODY_CELLS = 0.5
_HAMPEL_WINDOWS, _HAMPEL_DEVIATIONS = 7, 3 * 1.4826


def match(windows: Sequence[Sequence[Echo]], people: int, packets: Packets) -> list[Real]:
    """For each person, their echo in each window, ``(windows, 4)``, or NaN where there is none.

    A person is the cheapest path through the graph of all echoes, once those found before are
    taken out.
    """
    number = np.array([index for index, echoes in enumerate(windows) for _ in echoes])
    echoes = np.reshape([echo for echoes in windows for echo in echoes], (-1, 4))
    scale = np.r_[_STEP_CELLS * np.array(packets.cell), _STEP_M_S / packets.wavelength_m]
    found: list[Real] = []
    while len(found) < people and len(echoes):
        chain = _cheapest(number, echoes[:, :3] / scale, 10 * np.log10(echoes[:, 3]))
        person = np.full((len(windows), 4), np.nan)
        person[number[chain]] = echoes[chain]
        found.append(person)
        apart = abs(echoes - person[number])[:, :2] / packets.cell
        others = ~(apart < _BODY_CELLS).all(axis=1)
        number, echoes = number[others], echoes[others]
    return found


def _cheapest(number: Integer, points: Real, power_db: Real) -> list[int]:
    """Viterbi's algorithm. Costs count from that of a path which skips every window."""
    cost, before = np.zeros(len(number)), np.full(len(number), -1)
    for window in np.unique(number):
        here = np.flatnonzero(number == window)
        earlier = np.flatnonzero((number < window) & (number >= window - _LONGEST_GAP))
        steps = np.linalg.norm(points[here, None] - points[earlier], axis=2)
        arriving = cost[earlier] + steps / np.sqrt(window - number[earlier])
        arriving = np.column_stack([arriving, np.zeros(len(here))])
        before[here] = np.append(earlier, -1)[arriving.argmin(axis=1)]
        weakness = (power_db[here].max() - power_db[here]) / _WEAKER_DB
        cost[here] = arriving.min(axis=1) + weakness - _GAP_COST
    chain = [int(cost.argmin())]
    while before[chain[-1]] >= 0:
        chain.append(int(before[chain[-1]]))
    return chain


def smooth(values: Real, windows: float, steps: Real | None = None) -> Real:
    """A Kalman smoother over about so many windows, as least squares. It fills in for NaN.

    The values change at a nearly constant rate, or else nearly by the given ``steps``.
    """
    used = _inliers(values)
    order = 2 if steps is None and used.sum() > 1 else 1
    difference = sparse.eye_array(len(values), format="csr")
    for _ in range(order):
        difference = windows * (difference[1:] - difference[:-1])
    pull = 0 if steps is None else difference.T @ (windows * steps)
    normal = sparse.diags_array(used.astype(float)) + difference.T @ difference
    return np.asarray(spsolve(sparse.csr_array(normal), np.where(used, values, 0) + pull))


def _inliers(values: Real) -> Mask:
    """Hampel's test, with one spread for the whole run."""
    used = np.isfinite(values)
    off = abs(values[used] - median_filter(values[used], _HAMPEL_WINDOWS, mode="nearest"))
    spread = np.median(abs(np.diff(values[used]))) if used.sum() > 1 else 0
    used[used] = off <= _HAMPEL_DEVIATIONS * spread
    return used
