"""The samples of each symbol, in groups that one separator fits."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from isac.testbed.dsp.base import Complex, Integer, Real
from isac.testbed.nr.samples import Samples
from isac.testbed.nr.separation import Separator, Window, separator
from isac.testbed.nr.sounding import Sounding
from isac.testbed.nr.timing import Timing

# A separator is made for the UEs' carriers to within half of this, in subcarriers. What is left
# leaks from one comb into the next at -44 dB.
_OFFSET_STEP = 0.007
_GROUP_SAMPLES = 1 << 17
# Where the UEs' gates explain all but this share of a constant, it may as well be their signal.
_LEAST_DISTINCT = 0.1


class Group(NamedTuple):
    """One symbol of some occasions.

    Attributes:
        rows: ``(2 × occasions, W)``: chain after chain, without the receiver's DC offset
            and the common carrier offset.
        offsets: each UE's carrier offset, as the rows and the separator together assume it.
    """

    occasions: Integer
    symbol: int
    rows: Complex
    separator: Separator
    offsets: Real


def lags_of(sounding: Sounding, timing: Timing) -> Integer:
    """Each UE's time after the occasion's start, ``(UEs, n)``. Few values need few separators."""
    step = sounding.numerology.advance_step
    return np.asarray(np.rint((timing.times - timing.starts) / step) * step, dtype=np.int64)


def groups(
    samples: Samples, sounding: Sounding, window: Window, timing: Timing, offsets: Real
) -> Iterator[Group]:
    """``offsets`` are the UEs' carrier offsets, in subcarriers."""
    numerology, starts = sounding.numerology, timing.starts
    own = np.rint((offsets - offsets[0]) / _OFFSET_STEP) * _OFFSET_STEP
    turns = offsets[0] / numerology.fft_size * np.arange(window.length)
    derotation = np.exp(-2j * np.pi * turns).astype(np.complex64)
    length = (window.symbols - 1) * numerology.symbol + window.length
    slots = timing.slots % (numerology.frame_slots if sounding.srs.hops else 1)
    alike = defaultdict(list)
    for number, key in enumerate(np.vstack([slots, lags_of(sounding, timing)]).T.tolist()):
        alike[tuple(key)].append(number)
    step = max(_GROUP_SAMPLES // length, 1)
    for (slot, *lags), numbers in alike.items():
        for first in range(0, len(numbers), step):
            chosen = np.array(numbers[first : first + step])
            heard = samples.read(starts[chosen] + window.first, length).reshape(-1, length)
            for symbol, roots in enumerate(sounding.roots(slot)[: window.symbols]):
                rows = heard[:, symbol * numerology.symbol :][:, : window.length] * derotation
                fit = separator(sounding, window, roots, tuple(lags), tuple(own.tolist()))
                _remove_dc(rows, derotation, fit)
                yield Group(chosen, symbol, rows, fit, offsets[0] + own)


def _remove_dc(rows: Complex, constant: Complex, fit: Separator) -> None:
    """A UE may have a tone at the same frequency, so only what no UE explains is measured."""
    (distinct,) = fit.residual(constant[None])
    size = np.vdot(distinct, distinct).real
    if size > _LEAST_DISTINCT * len(constant):
        chains = rows.reshape(-1, 2, len(constant))
        chains -= np.outer(np.vecdot(distinct, chains).mean(axis=0) / size, constant)


def spans_of(samples: Samples, sounding: Sounding, window: Window, timing: Timing) -> Integer:
    """The span of each symbol's window, ``(n, symbols)``, or -1 where its beams had not settled."""
    symbols = sounding.numerology.symbol * np.arange(window.symbols)
    return samples.span_of(timing.starts[:, None] + window.first + symbols, window.length)
