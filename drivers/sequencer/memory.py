"""The host's record of the chips' beam RAM, so that a beam which is there is not written again."""

from collections.abc import Sequence

from isac.drivers.interface.array import Codes
from isac.drivers.sequencer.layout import Chip

Beam = tuple[bytes, ...]
"""One table entry's codes, chip by chip."""


class BeamMemory:
    """A cache of beams. A table's entries may lie at any positions, since slots name them."""

    def __init__(self, chips: Sequence[Chip], size: int) -> None:
        self._chips = chips
        self._held: list[Beam] = [(b"",) * len(chips)] * size
        self._last_used = [0] * size
        self._tables = 0

    def place(self, table: Codes) -> tuple[list[int], dict[Chip, list[int]]]:
        """Give each entry a position. Returns those, and the entries that each chip must be sent.

        A new beam takes the position that needs the fewest chips rewritten, and among those the
        least recently used. So when only chain 0's beam moves, chain 1's chips are left alone.
        """
        self._tables += 1
        codes = [chip.codes(table) for chip in self._chips]
        beams = [
            tuple(phase[entry].tobytes() + gain[entry].tobytes() for phase, gain in codes)
            for entry in range(len(table))
        ]
        positions = {beam: self._held.index(beam) for beam in beams if beam in self._held}
        free = [n for n in range(len(self._held)) if n not in positions.values()]
        missing: dict[Chip, list[int]] = {chip: [] for chip in self._chips}
        for entry, beam in enumerate(beams):
            if beam not in positions:
                position = min(
                    free, key=lambda n: (len(self._lacking(n, beam)), self._last_used[n])
                )
                free.remove(position)
                for chip in self._lacking(position, beam):
                    missing[chip].append(entry)
                positions[beam], self._held[position] = position, beam
            self._last_used[positions[beam]] = self._tables
        return [positions[beam] for beam in beams], missing

    def _lacking(self, position: int, beam: Beam) -> list[Chip]:
        shares = zip(self._chips, self._held[position], beam, strict=True)
        return [chip for chip, held, wanted in shares if held != wanted]
