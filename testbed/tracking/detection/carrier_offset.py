"""The carrier frequency offset within an S-frame, from how well the slots add up in phase."""

from dataclasses import replace

import numpy as np

from isac.testbed.dsp.base import Complex
from isac.testbed.tracking.detection.beam_space import BeamSpace

_TURNS_RAD = np.linspace(-np.pi, np.pi, 128, endpoint=False)
# Some scans cannot tell an offset from an angle, so it must add this share of the energy.
_LEAST_GAIN = 0.005
_MEMORY = 0.97
_SINES_TO_CELL = 16


class OffsetSearch:
    """Weighs every turn of phase from slot to slot, over the paths that it has been shown."""

    def __init__(self, space: BeamSpace) -> None:
        self._plain = replace(space, slot_turn_rad=0.0)
        self._score = np.zeros(len(_TURNS_RAD))
        slots = np.arange(len(space.weights))
        self._turns = np.exp(-1j * np.outer(slots, _TURNS_RAD)).astype(np.complex64)

    def corrected(self, space: BeamSpace, snapshot: Complex, weight: float = 1.0) -> BeamSpace:
        """With the best offset, after one more path's ``snapshot`` over the beams."""
        slots = len(space.weights)
        if slots == 1:
            return space
        beams, _ = space.grid
        near = space.sines[np.abs(beams.conj() @ snapshot).argmax()]
        beams = self._plain.beams(near + space.sine_cell * np.linspace(-1, 1, 2 * _SINES_TO_CELL))
        beams /= np.linalg.norm(beams, axis=1, keepdims=True) * np.linalg.norm(snapshot) + 1e-30
        by_slot = (beams.conj() * snapshot).reshape(len(beams), slots, -1).sum(axis=2)
        share = np.max(np.abs(by_slot @ self._turns) ** 2, axis=0)
        self._score = _MEMORY * self._score + weight * share
        best, none = int(self._score.argmax()), len(_TURNS_RAD) // 2
        worthwhile = self._score[best] > (1 + _LEAST_GAIN) * self._score[none]
        turn_rad = float(_TURNS_RAD[best if worthwhile else none])
        if turn_rad == space.slot_turn_rad:
            return space
        return replace(space, slot_turn_rad=turn_rad)
