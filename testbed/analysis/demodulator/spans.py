"""A stage's usable samples, as arrays. A run has thousands of spans for each second."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from isac.testbed.dsp.base import Complex, Integer
from isac.testbed.formats.recording import RecordedStage, Recording
from isac.testbed.formats.recording.metadata import BurstRecord
from isac.testbed.scheduler import Span

# Spans whose bursts are no more than so many times their size are read with the gaps, at once.
_MOST_OVERREAD = 4


@dataclass(frozen=True, eq=False)
class Spans:
    """Spans of one ``length``.

    Attributes:
        burst: each one's place in ``bursts``.
        offset: its first sample within that burst.
        entry: its beam in the stage's table.
        run: spans share a number for as long as the time between them is exact.
    """

    bursts: tuple[BurstRecord, ...]
    length: int
    burst: Integer
    offset: Integer
    entry: Integer
    run: Integer

    @classmethod
    def of(cls, stage: RecordedStage) -> Self:
        bursts = tuple(stage.bursts)
        counts = [len(burst.spans) for burst in bursts]
        values = chain.from_iterable(span for burst in bursts for span in burst.spans)
        offset, stop, entry = np.fromiter(values, np.int64).reshape(-1, 3).T
        burst = np.repeat(np.arange(len(bursts)), counts)
        return cls(bursts, int(stop[0] - offset[0]), burst, offset, entry, _runs(bursts)[burst])

    def __len__(self) -> int:
        return len(self.burst)

    def __getitem__(self, chosen: Integer) -> "Spans":
        kept, burst = np.unique(self.burst[chosen], return_inverse=True)
        bursts = tuple(self.bursts[number] for number in kept.tolist())
        offset, entry, run = self.offset[chosen], self.entry[chosen], self.run[chosen]
        return Spans(bursts, self.length, burst, offset, entry, run)

    @property
    def start(self) -> Integer:
        """Each one's first sample on the receiver's clock."""
        firsts = np.array([burst.global_index for burst in self.bursts])
        return np.asarray(firsts[self.burst] + self.offset)

    def read(self, recording: Recording) -> NDArray[np.int16]:
        """The converter's integers, ``(spans, length, chain, I or Q)``."""
        first, stop = int(self.offset.min()), int(self.offset.max()) + self.length
        wanted, reach = len(self) * self.length, len(self.bursts) * (stop - first)
        if wanted < reach <= _MOST_OVERREAD * wanted and stop <= min(b.length for b in self.bursts):
            whole = recording.read_raw([(burst, Span(first, stop, 0)) for burst in self.bursts])
            windows = sliding_window_view(whole.reshape(len(whole), -1), 4 * self.length, axis=1)
            return windows[self.burst, 4 * (self.offset - first)].reshape(len(self), -1, 2, 2)
        places = zip(self.burst.tolist(), self.offset.tolist(), strict=True)
        return recording.read_raw(
            [(self.bursts[n], Span(at, at + self.length, 0)) for n, at in places]
        )


def _runs(bursts: Sequence[BurstRecord]) -> Integer:
    """For each burst, 0 if it has a time stamp, or else the start of the run that it belongs to.

    A receiver with no time stamps may still start a dwell's frames at one exact interval, each in
    a burst of its own. Only the first one's time is then the host's guess.
    """
    start = np.array([burst.global_index for burst in bursts])
    gaps = np.diff(start)
    same_dwell = [len(a.spans) == 1 and a.spans == b.spans for a, b in pairwise(bursts)]
    follows = np.r_[False, (gaps == gaps.min(initial=1 << 62)) & np.array(same_dwell, dtype=bool)]
    first = np.maximum.accumulate(np.where(follows, 0, np.arange(len(bursts))))
    return np.where([burst.exact for burst in bursts], 0, start[first])


def as_complex(raw: NDArray[np.int16]) -> Complex:
    """``(spans, 2, n)`` samples, in the converter's steps."""
    pairs = raw.view("<i4")[..., 0]  # I and Q move as one
    values = np.ascontiguousarray(pairs.transpose(0, 2, 1)).view("<i2").astype(np.float32)
    return values.view(np.complex64)
