"""What describes a path. The solver, the search and the bound all work from this list.

A new parameter needs a name here, its derivative in ``Geometry.derivatives``, and its resolution
in ``Model.cell``.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import Self

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Mask, Real


class Parameter(IntEnum):
    """The columns of a position."""

    SINE = 0  # Of the angle from broadside.
    DOPPLER = 1  # In Hz, at the middle of the frames.
    DELAY = 2  # In s.
    RATE = 3  # Of the Doppler, in Hz/s. It is fitted only where it is not zero.


SINE, DOPPLER, DELAY, RATE = Parameter


def positions(sine: Real, doppler_hz: Real | float = 0.0, delay_s: Real | float = 0.0) -> Real:
    """Paths of steady Doppler, a row for each."""
    position = np.zeros((len(sine), len(Parameter)))
    position[:, SINE], position[:, DOPPLER], position[:, DELAY] = sine, doppler_hz, delay_s
    return position


@dataclass(frozen=True, eq=False)
class Paths:
    """The paths as one stage sees them. Path 0 is the anchor: the clocks are measured against it,
    so it has no Doppler, no delay and a gain of one.

    Attributes:
        position: ``(L, len(Parameter))``, the same in every stage.
        gain: ``(L,)``.
        free_phase: ``(L,)``, the paths that have a phase of their own in each of ``B`` bursts.
        phase_rad: ``(B, L)``, those phases.
    """

    position: Real
    gain: Complex
    free_phase: Mask
    phase_rad: Real

    @classmethod
    def of(cls, position: Real, gain: Complex | None = None, bursts: int = 1) -> Self:
        """Paths that keep their phase from burst to burst."""
        count = len(position)
        gain = np.ones(count, complex) if gain is None else gain
        return cls(position, gain, np.zeros(count, bool), np.zeros((bursts, count)))

    def __len__(self) -> int:
        return len(self.gain)

    @cached_property
    def unknowns(self) -> tuple[Integer, Integer]:
        """The parameter and the path of each entry of ``position`` that is fitted."""
        free = np.ones(self.position.shape, dtype=bool)
        free[:, RATE] = self.position[:, RATE] != 0
        free[0, DOPPLER:] = False
        parameter, path = np.nonzero(free.T)
        return parameter, path

    @cached_property
    def owners(self) -> Integer:
        """The path of each of the ``unknowns``, and then of each gain."""
        return np.concatenate([self.unknowns[1], np.arange(len(self))])

    def stepped(self, step: Real, phase_step: Real | None = None) -> tuple[Self, Real]:
        """Moved by ``step``, which begins with the positions and the gains' real and imaginary
        parts. Its remaining entries are returned too."""
        parameter, path = self.unknowns
        end = len(path) + 2 * len(self)
        shift, (real, imaginary) = step[: len(path)], step[len(path) : end].reshape(2, -1)
        position, phase_rad = self.position.copy(), self.phase_rad.copy()
        position[path, parameter] += shift
        if phase_step is not None:
            phase_rad[:, self.free_phase] += phase_step
        gain = self.gain + real + 1j * imaginary
        return replace(self, position=position, gain=gain, phase_rad=phase_rad), step[end:]

    def added(self, position: Real, gain: Complex) -> Self:
        """With one more path. ``gain`` is ``(1,)``, or ``(B,)`` to give each burst its phase."""
        free_phase = len(gain) > 1
        phase_rad = np.angle(gain) if free_phase else np.zeros(len(self.phase_rad))
        size = abs(gain).mean(keepdims=True) if free_phase else gain
        path = type(self)(position[None], size, np.array([free_phase]), phase_rad[:, None])
        return self.joined(path)

    def replaced(self, path: int, position: Real, gain: Complex) -> Self:
        """With another path, as ``added`` takes it, in the place of this one."""
        order = np.arange(len(self))
        order[path] = len(self)
        return self.added(position, gain).kept(order)

    def joined(self, other: Self) -> Self:
        return type(self)(
            np.concatenate([self.position, other.position]),
            np.concatenate([self.gain, other.gain]),
            np.concatenate([self.free_phase, other.free_phase]),
            np.concatenate([self.phase_rad, other.phase_rad], axis=1),
        )

    def kept(self, paths: Integer | Mask) -> Self:
        return type(self)(
            self.position[paths], self.gain[paths], self.free_phase[paths], self.phase_rad[:, paths]
        )

    def at_rest(self) -> Self:
        """With no Doppler, in one burst."""
        return self.of(positions(self.position[:, SINE], 0.0, self.position[:, DELAY]), self.gain)
