"""The delays in which a UE's paths are looked for, and the subcarriers that describe them.

A channel within a gate has few degrees of freedom, so a few subcarriers say all that its many tones
do. UEs on the same tones are told apart by their gates, since a cyclic shift looks like a delay.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations

import numpy as np

from isac.drivers.support.errors import ScheduleError
from isac.testbed.dsp.base import Complex, Integer, Mask, Real
from isac.testbed.nr.sounding import Sounding

# The first path may come so many steps of timing advance before it is expected. A narrow gate
# allows fewer.
EARLY_STEPS, _FEWEST_EARLY_STEPS = 2.5, 1.5
# Paths are kept up to this delay, or to half the prefix if that is longer.
_LATEST_S = 0.6e-6
# So many steps part the gates of two cyclic shifts. Each gate follows its UE's timing, and is cut
# short where it comes too near the next. Gates that touch would raise the noise a hundredfold.
_GUARD_STEPS, _FEWEST_GUARD_STEPS = 2.0, 1.0
_FEWEST_SUBCARRIERS = 8
# A shape this weak is left out, which is then the error of a path at the gate's very edge.
_WEAKEST_SHAPE = 1e-3


@dataclass(frozen=True, eq=False)
class Gate:
    """From ``early`` samples before a UE's first path, for ``width`` samples.

    Attributes:
        bins: the ``K`` evenly spaced subcarriers, counted from the carrier. They need not be whole.
        shapes: ``(D, tones)``: orthonormal rows that span every channel within the gate.
        strengths: ``(D,)``: how much of each shape such channels have, up to 1.
        outputs: ``(D, K)``: each shape's values on the subcarriers.
    """

    early: float
    width: float
    bins: Real
    shapes: Complex
    strengths: Real
    outputs: Complex

    @property
    def longest_cut(self) -> int:
        """It keeps about half of the delays after the first path."""
        return math.ceil((self.width - self.early) / 2)


@lru_cache(maxsize=16)
def nearest_shift(sounding: Sounding, ue: int) -> float:
    """The delay in samples at which another UE appears, or this one again."""
    own, others = sounding.srs.ue[ue], sounding.srs.ue[:ue] + sounding.srs.ue[ue + 1 :]
    return min([1 / own.comb, *map(own.apart, others)]) * sounding.numerology.fft_size


@lru_cache(maxsize=64)
def gate_of(sounding: Sounding, ue: int, cut: int = 0) -> Gate:
    """Its shapes leave out the last ``cut`` samples of delay."""
    numerology, own, tones = sounding.numerology, sounding.srs.ue[ue], sounding.bins(ue)
    size, band = numerology.fft_size, own.tones * own.comb
    step, latest = numerology.advance_step, max(_LATEST_S * sounding.rate_hz, numerology.prefix / 2)
    widest = nearest_shift(sounding, ue) - _GUARD_STEPS * step
    most = math.floor(widest * band / size)
    if most < _FEWEST_SUBCARRIERS or widest < (_FEWEST_EARLY_STEPS + 1) * step:
        raise ScheduleError(
            f"waveform.ue[{ue + 1}].cyclic_shift: is so near another UE's that their paths cannot "
            "be told apart; give them shifts that lie further apart, or different comb offsets"
        )
    count = min(max(round((EARLY_STEPS * step + latest) * band / size), _FEWEST_SUBCARRIERS), most)
    width = count * size / band
    early = min(max(width - latest, _FEWEST_EARLY_STEPS * step), EARLY_STEPS * step)
    bins = tones.mean() + (np.arange(count) - (count - 1) / 2) * band / count
    delays = np.linspace(-early, width - early - cut, 2 * count + 8)[:, None] / size
    mixes, strengths, shapes = np.linalg.svd(np.exp(-2j * np.pi * delays * tones), False)
    kept = strengths > _WEAKEST_SHAPE * strengths[0]
    outputs = (mixes[:, kept] / strengths[kept]).conj().T @ np.exp(-2j * np.pi * delays * bins)
    shapes, outputs = shapes[kept].astype(np.complex64), outputs.astype(np.complex64)
    return Gate(early, width, bins, shapes, strengths[kept] / strengths[0], outputs)


def cuts(sounding: Sounding, lags: Integer) -> tuple[Integer, Mask]:
    """For UEs that come so many samples late, ``(UEs, ...)``: by how much each gate is cut short.

    With it comes where that cannot keep two UEs apart, so that both are mixed.
    """
    cut, mixed = np.zeros_like(lags), np.zeros_like(lags, dtype=bool)
    size, guard = (
        sounding.numerology.fft_size,
        _FEWEST_GUARD_STEPS * sounding.numerology.advance_step,
    )
    for (own, one), (others, other) in permutations(enumerate(sounding.srs.ue), 2):
        if one.shares_tones(other):
            gate, repeat = gate_of(sounding, own), size / max(one.comb, other.comb)
            delay = lags[others] - lags[own] + (one.advance - other.advance) * size
            room = (delay + gate.early - gate_of(sounding, others).early) % repeat - guard
            needed = np.rint(gate.width - room)
            cut[own] = np.maximum(cut[own], np.minimum(needed, gate.longest_cut))
            mixed[[own, others]] |= needed > gate.longest_cut
    return cut, mixed
