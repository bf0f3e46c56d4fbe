"""Long messages travel in pieces, so that a slow link does not look like a silent one.

ZeroMQ counts only a whole frame as traffic, and its heartbeats queue behind one. A piece is a frame
that starts with a mark, which no whole message does.
"""

from collections.abc import Iterator

from isac.testbed.remote.wire import MessageError

PIECE_BYTES = 1 << 15
"""At 0.25 Mbit/s a piece takes a second, which is well within ``SILENCE_S``."""

_FIRST, _MIDDLE, _LAST = b"\x01", b"\x02", b"\x03"


def split(message: bytes) -> Iterator[bytes]:
    """The frames to send. A short message goes as it is."""
    if len(message) <= PIECE_BYTES:
        yield message
        return
    for start in range(0, len(message), PIECE_BYTES):
        end = start + PIECE_BYTES
        mark = _LAST if end >= len(message) else _MIDDLE if start else _FIRST
        yield mark + message[start:end]


class Joiner:
    """Puts one peer's messages together. One that Ctrl-C cut short is dropped by the next."""

    def __init__(self, largest_bytes: int) -> None:
        self._largest_bytes = largest_bytes
        self._pieces: list[memoryview] = []
        self._size = 0

    def join(self, frame: bytes) -> bytes | None:
        """The message that this frame completes, if any."""
        mark = frame[:1]
        if mark not in (_MIDDLE, _LAST):
            self._pieces, self._size = [], 0
            if mark != _FIRST:
                return frame
        elif not self._pieces:
            return None  # the rest of a message that was refused
        self._pieces.append(memoryview(frame)[1:])
        self._size += PIECE_BYTES
        if self._size > self._largest_bytes or len(frame) > PIECE_BYTES + 1:
            self._pieces = []
            raise MessageError(f"a message is over {self._largest_bytes >> 20} MiB")
        if mark != _LAST:
            return None
        pieces, self._pieces = self._pieces, []
        return b"".join(pieces)
