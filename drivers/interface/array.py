"""What an array is, and the step between wanted weights and the codes that a board takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal, Self, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike, NDArray

Complex: TypeAlias = NDArray[np.complexfloating[Any, Any]]
Wiring: TypeAlias = Literal["full", "split"]

LIGHT_M_S = 299_792_458.0

OFF = -1
"""The gain code of an element that is powered down, or not wired to that chain."""

_NEGLIGIBLE = 1e-6


@dataclass(frozen=True, eq=False)
class Codes:
    """A table of ``B`` entries, each a beam for both chains. Both arrays are ``(B, 2, N)``.

    The board turns an element's signal by ``+2π phase / phase_steps`` and scales it by
    ``gain_law[gain]``.
    """

    phase: NDArray[np.int64]
    gain: NDArray[np.int64]

    def __len__(self) -> int:
        return len(self.phase)

    @classmethod
    def join(cls, tables: Sequence[Self]) -> Self:
        """One table with the entries of all these, in order."""
        phase = np.concatenate([table.phase for table in tables])
        return cls(phase, np.concatenate([table.gain for table in tables]))


@dataclass(frozen=True)
class ArraySpec:
    """An array's description of itself.

    Attributes:
        element_m: positions along the array.
        wiring: ``full`` if both chains reach every element; ``split`` if chain 0 has the first
            half and chain 1 the second.
        phase_steps: phase codes in one turn.
        gain_law: the amplitude of each gain code. A phase-only array has one.
        table_size: entries that the board can hold.
        settling_s: from the start of a slot until its beam can be trusted.
        shortest_slot_s: the least time between two switches.
        timing: ``hardware`` if the board steps through slots from a trigger; ``host`` if each
            beam is set by a command.
        most_slots: slots that the board can run in one burst.
        response: ``(2, N)``, what each element does to its signal beyond the codes. It comes from
            a calibration, and is 0 for a dead element. None means ideal.
        upload_beam_s, upload_slot_s: to send the board one table entry, and one timed slot.
        burst_overhead_s: to arm and confirm a burst whose slots the board already holds.
    """

    element_m: tuple[float, ...]
    wiring: Wiring
    phase_steps: int
    gain_law: tuple[float, ...]
    table_size: int
    settling_s: float
    shortest_slot_s: float
    timing: Literal["hardware", "host"]
    most_slots: int = 1
    response: tuple[tuple[complex, ...], ...] | None = None
    upload_beam_s: float = 0.0
    upload_slot_s: float = 0.0
    burst_overhead_s: float = 0.0

    @property
    def elements(self) -> int:
        return len(self.element_m)

    @property
    def phase_only(self) -> bool:
        return len(self.gain_law) == 1

    @property
    def wired(self) -> NDArray[np.bool_]:
        """The elements that each chain reaches, ``(2, N)``."""
        return wired_elements(self.elements, self.wiring)

    @property
    def usable(self) -> NDArray[np.bool_]:
        """The elements that are wired and not known to be dead, ``(2, N)``."""
        return np.asarray(self._response != 0)

    def encode(self, weights: ArrayLike) -> Codes:
        """The codes that come closest to ``weights``, ``(B, 2, N)``, for an output of ``w^H r``.

        Each beam is scaled so that its strongest element has the highest gain.
        """
        wanted = np.conj(np.asarray(weights, dtype=complex))
        if wanted.shape[1:] != (2, self.elements) or not np.isfinite(wanted).all():
            raise ValueError(f"weights must be finite and shaped (B, 2, {self.elements})")
        factor = np.divide(wanted, self._response, out=np.zeros_like(wanted), where=self.usable)
        peak = np.abs(factor).max(axis=-1, keepdims=True)
        share = np.abs(factor) / np.where(peak > 0, peak, 1)
        if self.phase_only:
            gain = np.where(share > _NEGLIGIBLE, 0, OFF)
        else:
            levels = np.array([0, *self.gain_law]) / max(self.gain_law)
            gain = np.abs(share[..., None] - levels).argmin(axis=-1) + OFF
        phase = np.rint(np.angle(factor) / (2 * np.pi) * self.phase_steps).astype(np.int64)
        return Codes(np.where(gain == OFF, 0, phase % self.phase_steps), gain)

    def weights(self, codes: Codes) -> Complex:
        """The weights that the board really applies for ``codes``, ``(B, 2, N)``."""
        amplitude = np.where(codes.gain == OFF, 0, np.array(self.gain_law)[codes.gain])
        turn = np.exp(2j * np.pi * codes.phase / self.phase_steps)
        return np.asarray(np.conj(amplitude * turn * self._response))

    @property
    def _response(self) -> Complex:
        return np.asarray(self.wired * np.array(self.response or 1, dtype=complex))


def wired_elements(elements: int, wiring: Wiring) -> NDArray[np.bool_]:
    """The elements that each chain reaches, ``(2, N)``."""
    first_half = np.arange(elements) < elements // 2
    return np.asarray(np.stack([first_half, ~first_half]) | (wiring == "full"))


def spec_flaw(spec: ArraySpec) -> str | None:
    """What is wrong with a driver's description of its array, and the fix."""
    law = list(spec.gain_law)
    if spec.wiring not in get_args(Wiring):
        return f"wiring is {spec.wiring!r}; give 'full' or 'split'"
    if spec.timing not in ("hardware", "host"):
        return f"timing is {spec.timing!r}; give 'hardware' or 'host'"
    if spec.phase_steps < 2:
        return f"phase_steps is {spec.phase_steps}; give the codes in one turn, such as 32"
    if not (law and law == sorted(law) and law[0] >= 0 and 0 < law[-1] <= 1):
        return "gain_law must be amplitudes, not dB, that rise to at most 1; (1.0,) is phase-only"
    return None
