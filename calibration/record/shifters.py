"""An array whose phase states and gain codes were measured, and the beams that allow for them."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from isac.calibration.record.fields import Shifters, phasor
from isac.drivers.interface.array import OFF, ArraySpec, Codes, Complex

T = TypeVar("T", bound=np.generic)

_TURNS = 64
"""Turns of a whole beam that are tried. The best leaves a third of the error's power."""

_LOOKUPS_A_STATE = 8


@dataclass(frozen=True)
class MeasuredArray(ArraySpec):
    """An ``ArraySpec`` whose ``encode`` and ``weights`` include what each code really does."""

    shifters: Shifters = field(default_factory=Shifters, repr=False)

    @classmethod
    def of(cls, spec: ArraySpec, shifters: Shifters) -> Self:
        given = {each.name: getattr(spec, each.name) for each in fields(ArraySpec)}
        return cls(**given, shifters=shifters)

    def encode(self, weights: ArrayLike) -> Codes:
        """As ``ArraySpec.encode``, but a beam may come back turned as a whole.

        Turning a beam leaves its pattern as it is, and lands it on other phase states. With
        measured states, the turn whose states fit best is taken.
        """
        nominal = super().encode(weights)
        wanted = np.conj(np.asarray(weights, dtype=complex))
        on = nominal.gain != OFF
        factor = np.divide(wanted, self._response, out=np.zeros_like(wanted), where=on)
        turns = np.arange(_TURNS if self.shifters.states else 1)[:, None, None, None] / _TURNS

        turn = np.angle(factor / self._gain_turns[nominal.gain]) / (2 * np.pi) + turns
        places = self._nearest_state.shape[-1]
        phase = _at(self._nearest_state, np.rint(turn * places).astype(np.int64) % places) * on
        gain = np.where(on, self._nearest_gain(np.abs(factor / _at(self._states, phase))), OFF)

        applied = self.weights(Codes(phase, gain))
        size = np.linalg.norm(applied, axis=-1) + np.finfo(float).tiny
        best = (np.abs(np.sum(applied * wanted, axis=-1)) / size).argmax(axis=0)[None, ..., None]
        return Codes(np.take_along_axis(phase, best, 0)[0], np.take_along_axis(gain, best, 0)[0])

    def weights(self, codes: Codes) -> Complex:
        errors = _at(self._states, codes.phase) * self._gain_turns[codes.gain]
        return np.asarray(super().weights(codes) * errors.conj())

    def _nearest_gain(self, amplitude: NDArray[np.float64]) -> NDArray[np.int64]:
        """The codes for a beam whose strongest element is to have the highest gain."""
        order = np.argsort(self.gain_law)
        levels = np.array(self.gain_law)[order] / max(self.gain_law)
        share = amplitude / (amplitude.max(axis=-1, keepdims=True) + np.finfo(float).tiny)
        return np.asarray(order[np.searchsorted((levels[1:] + levels[:-1]) / 2, share)])

    @cached_property
    def _gain_turns(self) -> Complex:
        return phasor(0, self.shifters.gain_phase_deg or np.zeros(len(self.gain_law)))

    @cached_property
    def _states(self) -> Complex:
        """Each state's error, by chain, element and phase code."""
        errors = np.ones((2, self.elements, self.phase_steps), dtype=complex)
        for row in self.shifters.states:
            errors[row.chain, row.element - 1] = phasor(row.gain_db, row.phase_deg)
        return errors

    @cached_property
    def _nearest_state(self) -> NDArray[np.int64]:
        """The code whose real phase is nearest to each of many phases round the circle."""
        steps = self.phase_steps
        real = (np.arange(steps) / steps + np.angle(self._states) / (2 * np.pi)) % 1
        wanted = np.arange(_LOOKUPS_A_STATE * steps) / (_LOOKUPS_A_STATE * steps)
        rows = []
        for turns in real.reshape(-1, steps):
            order = np.argsort(turns)
            ring = np.concatenate([turns[order[-1:]] - 1, turns[order], turns[order[:1]] + 1])
            rows.append(order[(np.searchsorted((ring[1:] + ring[:-1]) / 2, wanted) - 1) % steps])
        return np.reshape(rows, (2, self.elements, -1))


def _at(table: NDArray[T], index: NDArray[np.int64]) -> NDArray[T]:
    """Look up ``(..., 2, N)`` indices in a table that has a row for each chain and element."""
    return table[np.arange(2)[:, None], np.arange(table.shape[1]), index]
