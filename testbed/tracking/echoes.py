"""The echoes against delay, which show conjugated frames and an array that has turned."""

import numpy as np

from isac.testbed.dsp.base import Complex, Real, energy, power
from isac.testbed.dsp.phasors import path_response
from isac.testbed.frontend import Snapshots

# Echoes are looked for so many delay cells after the LoS.
ECHO_CELLS = np.arange(0.75, 5.0, 0.5)
# Frames are conjugated if this many times as much arrives before the LoS as after it, and if that
# is this share of all the power.
_EARLY, _LEAST_EARLY = 3.0, 1e-3


def static_taps(snapshots: Snapshots, cells: Real) -> Complex:
    """The static echoes from other directions than the LoS, at these delays, ``(G B, taps)``."""
    static = snapshots.background.reshape(-1, snapshots.background.shape[-1])
    los = (snapshots.combiner @ snapshots.axes.vector(snapshots.los_sine)).ravel()
    static = static - np.outer(los, los.conj() @ static / (energy(los) + 1e-20))
    return _taps(snapshots, static - static.mean(axis=1, keepdims=True), cells)


def seem_conjugated(snapshots: Snapshots) -> bool:
    """Whether the echoes, static or moving, come before the LoS."""
    cells = np.append(-ECHO_CELLS, ECHO_CELLS)
    moving = power(_taps(snapshots, snapshots.changes, cells)).sum(axis=(0, 1))
    heights = moving * len(snapshots.combiner) / len(snapshots.changes)
    heights += power(static_taps(snapshots, cells)).sum(axis=0)
    early, late = (heights - heights.min()).reshape(2, -1).sum(axis=1)
    whole = power(snapshots.background).mean(axis=2).sum()
    return bool(early > _EARLY * late + _LEAST_EARLY * whole + heights.min())


def _taps(snapshots: Snapshots, channel: Complex, cells: Real) -> Complex:
    axes = snapshots.axes
    tones = path_response(cells * axes.path_cell_m, axes.offset_hz).conj() / channel.shape[-1]
    return np.asarray(channel @ tones.T)
