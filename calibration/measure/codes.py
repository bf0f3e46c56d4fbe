"""The beams that calibration plays, in the board's own codes."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import hadamard

from isac.calibration.sources.readings import Index
from isac.drivers.interface.array import OFF, ArraySpec, Codes, Complex

_GOLDEN = (np.sqrt(5) - 1) / 2


@dataclass(frozen=True, eq=False)
class Trials:
    """Table entries, and the chain that each one tests. The other chain is its reference."""

    codes: Codes
    tested: Index

    def __getitem__(self, rows: slice) -> "Trials":
        return Trials(Codes(self.codes.phase[rows], self.codes.gain[rows]), self.tested[rows])


def top_gain(spec: ArraySpec) -> int:
    return int(np.argmax(spec.gain_law))


def single_elements(spec: ArraySpec, count: int) -> Codes:
    """Entries with one element on in each chain: a beam that no phase error can cancel.

    They start in the middle, and the chains use different elements, in case one is dead.
    """
    gain = np.full((count, 2, spec.elements), OFF)
    for chain, wired in enumerate(spec.wired):
        elements = np.flatnonzero(wired)
        chosen = elements.take(len(elements) // 2 - chain + np.arange(count), mode="wrap")
        gain[np.arange(count), chain, chosen] = top_gain(spec)
    return Codes(np.zeros_like(gain), gain)


def aligned(spec: ArraySpec, seen: Complex) -> Codes:
    """One entry that adds up in phase what the elements see, ``(2, N)``; 0 leaves one off."""
    phase = np.rint(-np.angle(seen) / (2 * np.pi) * spec.phase_steps).astype(np.int64)
    gain = np.where(seen != 0, top_gain(spec), OFF)
    return Codes(np.where(seen != 0, phase % spec.phase_steps, 0)[None], gain[None])


def against(reference: Codes, beams: Codes) -> Trials:
    """Test every entry's chain 0 and then every entry's chain 1, each against the reference."""
    tested = np.repeat([0, 1], len(beams))
    is_tested = (tested[:, None] == np.arange(2))[..., None]
    phase = np.where(is_tested, np.tile(beams.phase, (2, 1, 1)), reference.phase)
    gain = np.where(is_tested, np.tile(beams.gain, (2, 1, 1)), reference.gain)
    return Trials(Codes(phase, gain), tested)


def round_length(spec: ArraySpec) -> int:
    """The dwells in one round of ``orthogonal``."""
    return 2 << (int(spec.wired.sum(axis=1).max()) - 1).bit_length()


def orthogonal(spec: ArraySpec, reference: Codes, rounds: range) -> Trials:
    """Rounds of Hadamard codes on each chain, with every element on at full gain.

    Each code is also turned as a whole, by another angle every time. That averages the errors of
    single phase states, and a signal that leaks past the array does not fit the model.
    """
    order = round_length(spec) // 2
    flipped = np.zeros((order, 2, spec.elements), dtype=np.int64)
    for chain, wired in enumerate(spec.wired):
        flipped[:, chain, wired] = hadamard(order)[:, : wired.sum()] < 0
    gain = np.broadcast_to(np.where(spec.wired, top_gain(spec), OFF), flipped.shape)
    parts = []
    for number in rounds:
        turn = np.rint((number * order + np.arange(order)) * _GOLDEN * spec.phase_steps)
        phase = flipped * (spec.phase_steps // 2) + turn.astype(np.int64)[:, None, None]
        parts.append(against(reference, Codes(phase % spec.phase_steps * spec.wired, gain)))
    return Trials(
        Codes.join([part.codes for part in parts]), np.concatenate([part.tested for part in parts])
    )
