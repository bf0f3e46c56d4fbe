"""Writing files so that a crash leaves the old content or the new, never a part.

Nothing that cannot be made again is destroyed. For a name that the user gives, use ``creating``,
which refuses a name that is taken; ``GrowingFile``, which appends; or else ``check_replaceable`` or
``keep_copy`` before ``replacing``.

On Windows a file cannot be replaced or removed while another program has it open. A virus scanner
lets go within moments, and Excel when its user does.
"""

import logging
import os
import shutil
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from io import FileIO
from itertools import count
from pathlib import Path
from tempfile import TemporaryFile
from typing import BinaryIO, TypeAlias

from isac.drivers.support.errors import InputError, IsacError

StrPath: TypeAlias = str | os.PathLike[str]

PATIENCE_S = 3.0
"""How long to wait for a file that is held open: enough for a scanner to read a large one."""
_RETRY_S = 0.05
_LARGEST_MARKED_BYTES = 256 << 20
_log = logging.getLogger(__name__)


class HeldOpenError(IsacError):
    """Another program keeps a file from being replaced. The message says where its content went."""


def check_new(path: Path) -> None:
    """Refuse, before any work is done, a name that is taken or a place that cannot be written."""
    if os.path.lexists(path):
        raise InputError(f"{path}: already exists; name a new file")
    check_writable(path)


def check_replaceable(path: Path, mark: bytes, kind: str) -> None:
    """Refuse any file but an empty one, or a ``kind`` that we made, which holds the ``mark``."""
    if path.exists():
        size = path.stat().st_size
        small = path.is_file() and size <= _LARGEST_MARKED_BYTES
        if not small or (size and mark not in path.read_bytes()):
            raise InputError(f"{path}: exists, and is not {kind}; name a new file")
    check_writable(path)


@contextmanager
def creating(path: Path) -> Iterator[BinaryIO]:
    """Open a new file, which appears under its name once it is whole and on disk."""
    check_new(path)
    make_room(path)
    with _draft(path) as draft:
        with _synced(draft) as file:
            yield file
        try:
            os.link(draft, path)
        except OSError:  # The name was taken meanwhile, or the disk has no hard links, as on FAT.
            check_new(path)
            draft.replace(path)


@contextmanager
def replacing(path: Path, *, wait: bool = True) -> Iterator[BinaryIO]:
    """Open a file that takes the place of ``path`` once it is whole and on disk.

    If ``path`` stays held open, the new content becomes its ``substitute``, and HeldOpenError is
    raised. Without ``wait`` there is only one try.
    """
    with _draft(path) as draft:
        with _synced(draft) as file:
            yield file
        try:
            patiently(lambda: draft.replace(path), wait=wait)
        except PermissionError:
            raise HeldOpenError(_set_aside(draft, path)) from None
        with suppress(OSError):
            substitute(path).unlink()


@contextmanager
def _draft(path: Path) -> Iterator[Path]:
    """A name beside ``path``. Nothing is left under it, and errors name ``path`` in its place."""
    draft = path.with_name(f".{path.name[:100]}.{os.getpid()}.part")
    try:
        yield draft
    except OSError as error:
        if error.errno and error.filename in (None, str(draft)):
            error.filename = str(path)
        raise
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _synced(path: Path) -> Iterator[BinaryIO]:
    with path.open("w+b") as file:
        yield file
        file.flush()
        os.fsync(file.fileno())


def substitute(path: Path) -> Path:
    """Where the newer content of a file goes while the file is held open."""
    return path.with_stem(f"{path.stem}.isac-new")


def _set_aside(draft: Path, path: Path) -> str:
    """Keep what could not replace ``path``, and return what to tell the user."""
    try:
        # A copy, since the draft may be the file that is held.
        shutil.copyfile(draft, substitute(path))
    except PermissionError:
        return f"{stale(path)}; close that program, and run again"
    return f"{stale(path)}; its new content is in {substitute(path).name}"


def stale(path: Path) -> str:
    return f"{path}: is stale, as another program held it open"


def patiently(action: Callable[[], object], *, wait: bool = True) -> None:
    """Repeat an action on a file while that is held open. The last PermissionError is raised."""
    deadline_s = time.monotonic() + PATIENCE_S
    while wait and time.monotonic() < deadline_s:
        with suppress(PermissionError):
            action()
            return
        time.sleep(_RETRY_S)
    action()


@contextmanager
def going_on_if_held(tell: Callable[[str], None] = _log.warning) -> Iterator[None]:
    """If the block cannot replace a file that is held open, say what is stale and go on."""
    try:
        yield
    except HeldOpenError as error:
        tell(str(error))


class GrowingFile:
    """A table that people watch as it grows. While it is held open, its new lines wait in memory.

    With a ``header`` the first ``append`` starts the file anew. ``tell`` hears of any delay.
    """

    def __init__(
        self, path: Path, header: bytes | None = None, tell: Callable[[str], None] = _log.warning
    ) -> None:
        self._path, self._tell = path, tell
        self._waiting, self._anew = bytearray(header or b""), header is not None
        self._behind = False

    def append(self, lines: bytes) -> None:
        """Add the lines, all or none."""
        self._waiting += lines
        try:
            self._write()
        except PermissionError:
            if not self._behind:
                self._tell(f"{stale(self._path)}; it catches up when that program closes it")
            self._behind = True

    def close(self) -> None:
        """If the file is still held, the whole table goes into a new file beside it."""
        if not self._behind:
            return
        try:
            patiently(self._write)
        except PermissionError:
            # A table that starts anew can be made again. Rows that were added to one cannot.
            aside = substitute(self._path) if self._anew else _free_name(self._path, "isac-new")
            earlier = b"" if self._anew or not self._path.exists() else self._path.read_bytes()
            with going_on_if_held(self._tell), replacing(aside) as file:
                file.write(earlier + self._waiting)
            self._tell(f"{stale(self._path)}; its new content is in {aside.name}")

    def _write(self) -> None:
        self._path.parent.mkdir(parents=True, exist_ok=True)
        with self._path.open("wb" if self._anew else "ab", buffering=0) as file:
            size = file.tell()
            try:
                write_all(file, self._waiting)
            except OSError as error:
                file.truncate(size)
                file.close()
                if not size:
                    self._path.unlink()
                raise OSError(error.errno, error.strerror, str(self._path)) from None
        self._waiting.clear()
        self._anew = self._behind = False


def write_all(file: FileIO, data: bytes | bytearray | memoryview) -> None:
    """Write to a file that has no buffer. On a full disk, a single call may write only a part."""
    written = 0
    with memoryview(data) as whole, whole.cast("B") as flat:
        while written < len(flat):
            with flat[written:] as rest:
                written += file.write(rest)


def write_atomically(path: Path, text: str) -> None:
    """Replace ``path`` with ``text``, in UTF-8."""
    with replacing(path) as file:
        file.write(text.encode())


def write_generated(path: Path, toml: str) -> Path | None:
    """Write a file that each start of a server makes again, with a comment that shows any edit.

    A file that a person wrote or edited is kept, and its new name is returned.
    """

    def sealed(body: bytes) -> bytes:
        return b"# Checksum %08x: if edited, this file is kept.\n%b" % (zlib.crc32(body), body)

    make_room(path)
    with naming_failure(path):
        earlier = path.read_bytes() if path.is_file() else b""
        by_hand = earlier and earlier != sealed(earlier.partition(b"\n")[2])
        kept = keep_copy(path, "earlier") if by_hand else None
        with replacing(path) as file:
            file.write(sealed(toml.encode()))
    return kept


@contextmanager
def naming_failure(path: StrPath) -> Iterator[None]:
    """If the block cannot write, say so of the path that the user gave, not of a draft."""
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}; check the path") from None


def check_writable(path: Path) -> None:
    """Prove that the file could be written, without creating it or its folder."""
    with naming_failure(path):
        TemporaryFile(dir=next(up for up in path.absolute().parents if up.exists())).close()


def make_room(path: Path) -> None:
    """Create the file's folder, and prove that it can be written in."""
    with naming_failure(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        TemporaryFile(dir=path.parent).close()


def keep_copy(path: Path, label: str) -> Path:
    """Copy ``name.ext`` to ``name.label.ext``, numbered if that is taken. Returns the copy."""
    kept = _free_name(path, label)
    with naming_failure(kept), creating(kept) as file:
        file.write(path.read_bytes())
    return kept


def _free_name(path: Path, label: str) -> Path:
    labels = (label if number == 1 else f"{label}-{number}" for number in count(1))
    names = (path.with_stem(f"{path.stem}.{each}") for each in labels)
    return next(name for name in names if not os.path.lexists(name))
