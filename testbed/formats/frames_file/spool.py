"""An array that grows along its first axis, in memory while it is small and on disk after that."""

import math
from collections.abc import Iterator
from pathlib import Path
from tempfile import SpooledTemporaryFile

import numpy as np

from isac.testbed.formats.frames_file.variable import PIECE_BYTES, Array, Shape

_MOST_IN_MEMORY_BYTES = 32 << 20


class Spool:
    """Its rows have the shape and type of the ``first``. A temporary file goes into ``folder``."""

    def __init__(self, first: Array, folder: Path) -> None:
        self.dtype, self._row, self._count = first.dtype, first.shape[1:], 0
        self._file = SpooledTemporaryFile(_MOST_IN_MEMORY_BYTES, dir=str(folder))  # noqa: SIM115

    @property
    def shape(self) -> Shape:
        return (self._count, *self._row)

    @property
    def nbytes(self) -> int:
        return math.prod(self.shape) * self.dtype.itemsize

    def append(self, rows: Array) -> None:
        assert rows.shape[1:] == self._row
        self._file.write(np.ascontiguousarray(rows, self.dtype).reshape(-1).view(np.uint8).data)
        self._count += len(rows)

    def blocks(self) -> Iterator[Array]:
        """All its rows, a few at a time."""
        row_bytes = self.nbytes // self._count
        self._file.seek(0)
        while block := self._file.read(max(PIECE_BYTES // row_bytes, 1) * row_bytes):
            yield np.frombuffer(block, self.dtype).reshape(-1, *self._row)

    def close(self) -> None:
        self._file.close()
