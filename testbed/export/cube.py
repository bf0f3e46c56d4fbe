"""The power that moves, over angle, delay and Doppler: a matched filter with the real beams."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from isac.testbed.dsp.base import LIGHT_M_S, Real, power
from isac.testbed.dsp.phasors import aperture, path_response, phasors
from isac.testbed.frontend import Snapshots
from isac.testbed.tracking.site import Area

_ANGLES_IN_CELL, _BINS_IN_CELL = 4, 2
_FEWEST_DOPPLERS, _MOST_DOPPLERS, _MOST_DELAYS = 32, 256, 256
# In a room: the path by a hand or a foot that swings.
_FASTEST_LIMB_M_S = 8.0
# Where the beams hear less than this share of their mean, noise is not raised to match.
_DEAFEST = 0.05


@dataclass(frozen=True, eq=False)
class Grid:
    """The axes. Angles are evenly spaced in their sine, as an array resolves them."""

    sine: Real
    delay_s: Real
    doppler_hz: Real

    @classmethod
    def of(
        cls, window: Snapshots, area_m: Area | None, delay_s: float | None, doppler_hz: float | None
    ) -> Self:
        """By default they reach as far as people can in the room, or else as the aliases allow."""
        axes, time_s = window.axes, window.time_s
        angles = _ANGLES_IN_CELL * math.ceil(2 / axes.beamwidth)

        step_s, gaps_hz = axes.path_cell_m / LIGHT_M_S / _BINS_IN_CELL, np.diff(axes.offset_hz)
        alias_s = 1 / float(np.median(abs(gaps_hz))) if len(gaps_hz) else 0.0
        if delay_s is None and area_m:
            delay_s = 2 * math.dist(area_m[::2], area_m[1::2]) / LIGHT_M_S
        wanted = math.ceil(delay_s / step_s) + _BINS_IN_CELL + 1 if delay_s else _MOST_DELAYS
        delays = np.arange(min(wanted, round(alias_s / step_s))) - _BINS_IN_CELL

        step_hz = 1 / aperture(time_s) / _BINS_IN_CELL
        if doppler_hz is None:
            limbs_hz = _FASTEST_LIMB_M_S / axes.wavelength_m
            doppler_hz = limbs_hz if area_m else _MOST_DOPPLERS * step_hz
        doppler_hz = min(doppler_hz, 0.5 / float(np.median(np.diff(time_s))))
        step_hz = min(step_hz, doppler_hz / _FEWEST_DOPPLERS)
        reach = int(doppler_hz / step_hz)
        return cls(
            (2 * np.arange(angles) + 1) / angles - 1,
            step_s * delays if alias_s else np.zeros(1),
            step_hz * np.arange(-reach, reach + 1),
        )


def cube(window: Snapshots, grid: Grid) -> Real:
    """``(angles, delays, Dopplers)``. A lone path peaks at about its power over the LoS's."""
    changes, time_s = window.changes, window.time_s
    beams = window.combiner @ window.axes.vector(grid.sine).T  # (groups, B, angles)
    tones = path_response(grid.delay_s * LIGHT_M_S, window.axes.offset_hz).conj().T
    profiles = changes @ (tones / np.float32(len(tones)))  # (T, B, delays)
    since_s = time_s - (time_s[0] + time_s[-1]) / 2
    taper = np.cos(np.pi * since_s / (2.2 * since_s[-1])).astype(np.float32)
    seen = beams[window.group]
    steered = (seen.conj().swapaxes(1, 2) @ profiles).reshape(len(time_s), -1)
    turns = phasors(np.outer(since_s, -2 * np.pi * grid.doppler_hz)) * taper[:, None]
    heard = taper @ power(seen).sum(axis=1)
    scale = np.maximum(heard, _DEAFEST * heard.mean()) * heard.mean()
    heights = power(steered.T @ turns).reshape(len(scale), len(grid.delay_s), -1)
    return np.asarray(heights / scale[:, None, None])
