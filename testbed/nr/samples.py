"""Two chains' samples on one exact clock, with gaps."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from isac.testbed.dsp.base import Complex, Integer


@dataclass(frozen=True, eq=False)
class Samples:
    """Times are sample numbers on the receiver's clock. Segments and spans are in order.

    Attributes:
        words: ``(n, 2)``: complex64, or int32 that holds I and Q as int16. It may be a memory map.
        segments: ``(count, 3)``: each one's start and stop, and the row of its first word.
        spans: ``(count, 2)``: the start and stop of each stretch under settled beams.
    """

    words: NDArray[Any]
    segments: Integer
    spans: Integer

    @classmethod
    def of_bursts(
        cls, raw: NDArray[np.int16], starts: Sequence[int], spans: Sequence[Sequence[Sequence[int]]]
    ) -> Self:
        """From ``(bursts, length, 2, 2)`` integers, and each burst's start and spans."""
        first, length = np.array(starts), raw.shape[1]
        segments = np.column_stack([first, first + length, length * np.arange(len(first))])
        settled = np.array(spans)[..., :2] + first[:, None, None]
        return cls(raw.view("<i4").reshape(-1, 2), segments, settled.reshape(-1, 2))

    def stretches(self, length: int, overlap: int) -> Iterator[Self]:
        """Pieces of about this length, for samples whose beams never change."""
        begin, end, word = self.segments.T
        start = int(begin[0])
        while start < end[-1]:
            start = max(start, int(begin[end.searchsorted(start, "right")]))
            # A short rest joins the piece before it.
            stop = start + length if start + 1.5 * length < end[-1] else int(end[-1])
            rows = slice(end.searchsorted(start, "right"), begin.searchsorted(stop + overlap))
            first, last = np.maximum(begin[rows], start), np.minimum(end[rows], stop + overlap)
            segments = np.column_stack([first, last, word[rows] + first - begin[rows]])
            yield type(self)(self.words, segments, segments[:, :2])
            start = stop

    def read(self, starts: Integer | list[int], length: int) -> Complex:
        """``(len(starts), 2, length)``. A row is zero outside the segment that holds its middle."""
        rows = np.zeros((len(starts), 2, length), dtype=self.words.dtype)
        holding = self.segments[:, 0].searchsorted(np.add(starts, length // 2), "right") - 1
        segments = self.segments[holding.clip(0)].tolist()
        for row, start, (begin, end, word) in zip(rows, map(int, starts), segments, strict=True):
            first, stop = max(start, begin), min(start + length, end)
            if first < stop:
                words = self.words[word + first - begin : word + stop - begin]
                row[:, first - start : stop - start] = words.T
        if rows.dtype.kind == "c":
            rows[~np.isfinite(rows)] = 0
            return rows
        return rows.view("<i2").astype(np.float32).view(np.complex64)

    def span_of(self, starts: Integer, length: int) -> Integer:
        """The number of the span that holds so many samples from each start, or -1 if none does."""
        number = self.spans[:, 0].searchsorted(starts, "right") - 1
        return np.where(starts + length <= self.spans[number, 1], number, -1)
