"""From wanted beams to the table that an array is loaded with."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from isac.drivers.interface.array import ArraySpec, Codes
from isac.testbed.dsp.base import Complex


def table_of(array: ArraySpec, weights: Complex) -> tuple[Codes, list[int]]:
    """The distinct codes in order of first use, and each beam's entry among them."""
    wanted, of_beam = _distinct(weights)
    codes = array.encode(weights[wanted])
    kept, of_wanted = _distinct(np.stack([codes.phase, codes.gain], axis=1))
    return Codes(codes.phase[kept], codes.gain[kept]), [of_wanted[n] for n in of_beam]


def _distinct(rows: NDArray[Any]) -> tuple[list[int], list[int]]:
    """Where each distinct row first appears, and which of those each row is."""
    found: dict[bytes, tuple[int, int]] = {}
    which = [found.setdefault(row.tobytes(), (len(found), n))[0] for n, row in enumerate(rows)]
    return [first for _, first in found.values()], which
