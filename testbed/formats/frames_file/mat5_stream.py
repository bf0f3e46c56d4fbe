"""Reading forwards through the elements of a MATLAB version 5 file, inflating on the way."""

import copy
import struct
import zlib
from collections.abc import Iterator
from typing import IO, Any, Self

import numpy as np

from isac.testbed.formats.frames_file.variable import PIECE_BYTES, Array

_STORED_AS = {1: "b", 2: "B", 3: "h", 4: "H", 5: "i", 6: "I", 7: "f", 9: "d", 12: "q", 13: "Q"}
_LONGEST_HEADER_PART_BYTES = 1 << 20
_INPUT_BYTES = 1 << 16


class Cursor:
    """A place in the file, or in what a part of it inflates to. ``order`` is ``<`` or ``>``."""

    def __init__(self, file: IO[bytes], start: int, end: int, order: str, inflate: bool) -> None:
        self.order, self.position, self.end = order, start, end
        self._file, self._inflater = file, zlib.decompressobj() if inflate else None

    def fork(self) -> Self:
        """Another cursor at this place."""
        other = copy.copy(self)
        other._inflater = self._inflater and self._inflater.copy()
        return other

    def inflating(self, size: int) -> "Cursor":
        """A cursor into the ``size`` compressed bytes that come next."""
        return Cursor(self._file, self.position, self.position + size, self.order, inflate=True)

    def tag(self) -> tuple[int, int, int]:
        """The next element's type code, its size, and the padding that follows its bytes."""
        (word,) = struct.unpack(f"{self.order}I", self.read(4))
        if word >> 16:  # up to four bytes may share eight with their tag
            return word & 0xFFFF, word >> 16, -(word >> 16) % 4
        (size,) = struct.unpack(f"{self.order}I", self.read(4))
        return word, size, -size % 8

    def text(self) -> bytes:
        return self._small_element()[1]

    def integers(self) -> list[int]:
        code, content = self._small_element()
        return [int(value) for value in np.frombuffer(content, self.dtype(code))]

    def dtype(self, code: int) -> np.dtype[Any]:
        if code not in _STORED_AS:
            raise ValueError(f"type {code} is not a number")
        return np.dtype(self.order + _STORED_AS[code])

    def values(self, count: int) -> Iterator[Array]:
        """The next element's ``count`` numbers, in pieces."""
        code, size, padding = self.tag()
        dtype = self.dtype(code)
        if size != count * dtype.itemsize:
            raise ValueError("its values do not match its shape")
        for done in range(0, size, PIECE_BYTES):
            yield np.frombuffer(self.read(min(PIECE_BYTES, size - done)), dtype)
        self.skip(padding)

    def read(self, size: int) -> bytes:
        if self._inflater is None:
            return self._input(size)
        pieces = []
        while size:
            pieces.append(self._inflated(size))
            size -= len(pieces[-1])
            if size and self._inflater.eof:
                raise ValueError(f"{size} bytes are missing")
        return b"".join(pieces)

    def skip(self, size: int) -> None:
        if self._inflater is None:
            self._advance(size)
        else:
            for done in range(0, size, PIECE_BYTES):
                self.read(min(PIECE_BYTES, size - done))

    def finish(self) -> None:
        """At the end of a compressed variable, have zlib compare its checksum."""
        while self._inflater and not self._inflater.eof:
            if self._inflated(1):
                raise ValueError("its compressed data does not end where it should")

    def _small_element(self) -> tuple[int, bytes]:
        code, size, padding = self.tag()
        if size > _LONGEST_HEADER_PART_BYTES:
            raise ValueError("its header is too long")
        return code, self.read(size + padding)[:size]

    def _inflated(self, most_bytes: int) -> bytes:
        assert self._inflater is not None
        more = self._inflater.unconsumed_tail
        more = more or self._input(min(_INPUT_BYTES, self.end - self.position))
        piece = self._inflater.decompress(more, most_bytes)
        if not (piece or more or self._inflater.eof):
            raise ValueError("its compressed data ends early")
        return piece

    def _input(self, size: int) -> bytes:
        self._file.seek(self.position)
        self._advance(size)
        return self._file.read(size)

    def _advance(self, size: int) -> None:
        self.position += size
        if self.position > self.end:
            raise ValueError(f"{self.position - self.end} bytes are missing")
