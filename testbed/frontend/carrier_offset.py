"""The phase that the carrier frequency offset adds from slot to slot of an S-frame.

It is the turn with which paths look most like plane waves. A path that lies on one of the beams
shows in one slot only and says nothing, so the LoS, its echoes and the movers are all asked.
"""

import numpy as np

from isac.testbed.dsp.base import Complex, power
from isac.testbed.dsp.peaks import parabolic_offset
from isac.testbed.dsp.phasors import phasors
from isac.testbed.frontend.line_of_sight import delay_taps
from isac.testbed.frontend.window import Axes

_TURNS_RAD = np.linspace(-np.pi, np.pi, 48, endpoint=False)
_TAPS_CELLS = np.arange(4.0)
# The LoS is more nearly one plane wave than an echo or a body is, and counts so many times.
_LOS_WEIGHT = 6.0
# An echo with this share of the LoS's power counts half, and so does a mover with this share of
# all the changes.
_FAINT_ECHO, _FAINT_MOVER = 0.003, 0.3
# Some scans cannot tell an offset from an angle, so it must add this share to the score.
_LEAST_GAIN = 0.002
_KEPT = 0.8


class CarrierOffset:
    """
    Args:
        weights: ``(M, C, N)``.
        chains_agree: if not, the phase between the chains is unknown, and the first is used alone.
    """

    def __init__(self, axes: Axes, weights: Complex, chains_agree: bool) -> None:
        self._axes, self._shape = axes, weights.shape[:2]
        self._chains = slice(None) if chains_agree else slice(1)
        beams = weights[:, self._chains].conj().astype(np.complex64) @ axes.steering.T
        self._beams = (beams / (np.linalg.norm(beams, axis=(0, 1)) + 1e-20)).conj().swapaxes(1, 2)
        self._turns = phasors(-np.outer(_TURNS_RAD, np.arange(len(weights))))
        self._score = np.zeros(len(_TURNS_RAD))

    def turns(self, background: Complex, changes: Complex | None) -> Complex:
        """Each slot's turn ``(M,)``, after one more background ``(B, K)`` and its changes."""
        slots = self._shape[0]
        if slots == 1:
            return np.ones(1, np.complex64)
        paths = delay_taps(self._axes, background, _TAPS_CELLS)
        sizes = power(paths).sum(axis=0)
        trust = sizes / (sizes + _FAINT_ECHO * sizes[0] + 1e-30)
        trust[0] = _LOS_WEIGHT
        if changes is not None:
            rows = changes.swapaxes(0, 1).reshape(len(background), -1)
            powers, vectors = np.linalg.eigh(rows @ rows.conj().T)
            standing_out = max(powers[-1] - 2 * np.median(powers), 0.0)
            share = standing_out / (standing_out + _FAINT_MOVER * powers[:-1].mean() + 1e-30)
            paths, trust = np.column_stack([paths, vectors[:, -1]]), np.append(trust, 2 * share)
        paths = paths.reshape(*self._shape, -1)[:, self._chains]
        paths = paths / (np.linalg.norm(paths, axis=(0, 1)) + 1e-20)
        by_slot = (self._beams @ paths).swapaxes(1, 2).reshape(slots, -1)
        fit = power(self._turns @ by_slot).reshape(len(_TURNS_RAD), len(trust), -1).max(axis=2)
        score = self._score = _KEPT * self._score + fit @ trust
        best = int(score.argmax())
        between = parabolic_offset(*score.take([best - 1, best, best + 1], mode="wrap"))
        worthwhile = score[best] > (1 + _LEAST_GAIN) * score[len(score) // 2]
        turn_rad = _TURNS_RAD[best] + between * (_TURNS_RAD[1] - _TURNS_RAD[0])
        return phasors(worthwhile * turn_rad * np.arange(slots))
