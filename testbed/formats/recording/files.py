"""Where a recording's parts are: in a run folder, in files of one stem, or in an archive."""

import tarfile
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import stale, substitute
from isac.drivers.support.textfile import decode, read_text
from isac.testbed.formats.recording.metadata import (
    DATA_SUFFIX,
    FRAMES_SUFFIX,
    INDEX_SUFFIX,
    LARGEST_METADATA_BYTES,
    META_SUFFIX,
    STEM,
)

_SUFFIXES = (META_SUFFIX, DATA_SUFFIX, INDEX_SUFFIX, FRAMES_SUFFIX)
_ARCHIVE_SUFFIX = ".sigmf"
_PACKED_SUFFIXES = (".sigmf.gz", ".sigmf.xz", ".sigmf.zip")


@dataclass(frozen=True)
class Extent:
    """The bytes of a file that hold one part of a recording."""

    path: Path
    offset: int
    size: int

    def blocks(self, start: int, block_bytes: int) -> Iterator[bytes]:
        with self.path.open("rb") as file:
            file.seek(self.offset + start)
            for done in range(start, self.size, block_bytes):
                wanted = min(block_bytes, self.size - done)
                if len(block := file.read(wanted)) < wanted:
                    raise InputError(f"{self.path}: was cut while it was being read")
                yield block


@dataclass(frozen=True)
class Files:
    """``path`` names the recording in messages, and opens it again.

    Attributes:
        name: that of the metadata's own file.
        members: in an archive, the files beside the metadata, by name.
    """

    path: Path
    metadata: str
    name: str
    members: Mapping[str, Extent] | None = None
    warnings: tuple[str, ...] = ()

    def part(self, suffix: str, name: str | None = None) -> Extent:
        """The file beside the metadata that has this ``name``, or else its stem and this suffix."""
        name = name or Path(self.name).with_suffix(suffix).name
        if self.members is not None:
            if name not in self.members:
                raise InputError(
                    f"{self.path}: is cut, or lacks a file of the recording, {name}; "
                    "pack the whole run folder with tar"
                )
            return self.members[name]
        if not (path := self.path.with_name(name)).is_file():
            raise InputError(f"{path}: missing; keep all files of a recording together")
        return Extent(path, 0, path.stat().st_size)


def is_recording(path: Path) -> bool:
    """Whether the path is meant as a run folder or a recording, and not as a frames file."""
    named = path.name.lower().endswith((*_SUFFIXES, _ARCHIVE_SUFFIX, *_PACKED_SUFFIXES))
    return named or path.is_dir() or Path(f"{path}{META_SUFFIX}").is_file()


def find_files(path: Path) -> Files:
    """From a run folder, an archive, any file of a recording, or their common stem."""
    if path.is_dir():
        return _loose(_metadata_in(path))
    if path.name.lower().endswith(_PACKED_SUFFIXES):
        raise InputError(f"{path}: is compressed; unpack it, and give the .sigmf-meta file")
    if path.suffix.lower() == _ARCHIVE_SUFFIX:
        return _archive(path)
    named = path.suffix.lower() in _SUFFIXES
    return _loose(path.with_suffix(META_SUFFIX) if named else Path(f"{path}{META_SUFFIX}"))


def _metadata_in(folder: Path) -> Path:
    if not (found := folder / (STEM + META_SUFFIX)).is_file():
        fix = "give a folder that isac sense wrote, or name the files in this one"
        if (folder / "campaign.json").is_file():
            fix = f"it is a campaign, so use isac reestimate, or give {folder / 'points' / '*'}"
        raise InputError(f"{folder}: has no {found.name}; {fix}")
    return found


def _loose(meta_path: Path) -> Files:
    newest, warnings = meta_path, []
    with suppress(OSError):
        # Metadata only grows, so the size tells which is newer, even in a copy.
        if substitute(meta_path).stat().st_size > meta_path.stat().st_size:
            newest = substitute(meta_path)
            warnings.append(f"{stale(Path(meta_path.name))}; replace it with {newest.name}")
    text = read_text(newest, LARGEST_METADATA_BYTES)
    return Files(meta_path, text, meta_path.name, warnings=tuple(warnings))


def _archive(path: Path) -> Files:
    """A SigMF archive is an uncompressed tar file, so its parts are read where they lie."""
    try:
        members = _members(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}; check the path") from None
    except tarfile.TarError:
        raise InputError(f"{path}: is not a SigMF archive, an uncompressed tar file") from None
    found = [name for name in members if name.suffix == META_SUFFIX]
    if not found:
        raise InputError(f"{path}: is cut, or lacks a file of the recording; copy or pack it again")
    if len(found) > 1:
        raise InputError(f"{path}: holds {len(found)} recordings; unpack it, and give their files")
    (meta,) = found
    if members[meta].size > LARGEST_METADATA_BYTES:
        raise InputError(f"{path}: its metadata is over {LARGEST_METADATA_BYTES >> 20} MiB")
    text = decode(b"".join(members[meta].blocks(0, LARGEST_METADATA_BYTES)), path)
    beside = {name.name: members[name] for name in members if name.parent == meta.parent}
    return Files(path, text, meta.name, beside)


def _members(path: Path) -> dict[PurePosixPath, Extent]:
    members, size = {}, path.stat().st_size
    # What lies before a cut is still good.
    with tarfile.open(path, mode="r:") as archive, suppress(tarfile.ReadError):
        for member in archive:
            name, start = PurePosixPath(member.name), member.offset_data
            # macOS adds a hidden companion of each file.
            if member.isfile() and not member.issparse() and not name.name.startswith("._"):
                members[name] = Extent(path, start, min(member.size, size - start))
    return members
