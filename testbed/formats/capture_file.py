"""A two-channel SigMF recording from another program. Only SigMF's core fields are read."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import parse
from isac.testbed.formats.recording.dataset import checked_samples
from isac.testbed.formats.recording.files import find_files, is_recording
from isac.testbed.formats.recording.metadata import Count, Record
from isac.testbed.nr.samples import Samples

# A word holds one channel's I and Q.
_WORDS = {"ci16_le": np.dtype("<i4"), "cf32_le": np.dtype("<c8")}


class _Global(Record):
    datatype: str = Field(alias="core:datatype")
    channels: int = Field(1, alias="core:num_channels")
    sample_rate_hz: float | None = Field(None, alias="core:sample_rate")
    dataset: str | None = Field(None, alias="core:dataset")
    sha512: str | None = Field(None, alias="core:sha512")
    offset: Count = Field(0, alias="core:offset")
    trailing_bytes: Count = Field(0, alias="core:trailing_bytes")


class _Segment(Record):
    sample_start: Count = Field(alias="core:sample_start")
    global_index: Count | None = Field(None, alias="core:global_index")
    frequency_hz: float | None = Field(None, alias="core:frequency")
    header_bytes: Count = Field(0, alias="core:header_bytes")


class _Metadata(Record):
    top: _Global = Field(alias="global")
    captures: list[_Segment] = Field(default_factory=list)


@dataclass(frozen=True, eq=False)
class CaptureFile:
    """``sample_rate_hz`` and ``frequency_hz`` are None where the file does not state them."""

    path: Path
    samples: Samples
    sample_rate_hz: float | None
    frequency_hz: float | None


def is_capture(path: Path) -> bool:
    """Whether it is SigMF that another program wrote."""
    if not is_recording(path) or path.is_dir():
        return False
    text = find_files(path).metadata
    return '"core:datatype"' in text and '"isac:' not in text


def open_capture(path: Path) -> CaptureFile:
    """The samples stay in the file until they are read."""
    files = find_files(path)
    path = files.path
    try:
        document: Any = json.loads(files.metadata)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is cut or damaged ({error}); copy it again") from None
    metadata = parse(_Metadata, document, str(path), syntax="json")
    top, captures = metadata.top, sorted(metadata.captures, key=lambda each: each.sample_start)
    if flaw := _flaw(top, captures):
        raise InputError(f"{path}: {flaw}")
    word, extent = _WORDS[top.datatype], checked_samples(files, top.dataset, top.sha512)
    header = captures[0].header_bytes if captures else 0
    count = (extent.size - header - top.trailing_bytes) // (2 * word.itemsize)
    if count <= 0:
        raise InputError(f"{extent.path}: holds no samples; record it again")
    words = np.asarray(np.memmap(extent.path, word, "r", extent.offset + header, (count, 2)))
    segments = np.array(_segments(path, captures, top.offset, count))
    frequency_hz = captures[0].frequency_hz if captures else None
    samples = Samples(words, segments, segments[:, :2])
    return CaptureFile(path, samples, top.sample_rate_hz, frequency_hz)


def _flaw(top: _Global, captures: list[_Segment]) -> str | None:
    if top.datatype not in _WORDS:
        return f"core:datatype: is {top.datatype!r}; record as {' or '.join(_WORDS)}"
    if top.channels != 2:
        return (
            f"core:num_channels: is {top.channels}, and the clocks cancel only between two; "
            "record both chains into one file, interleaved, and set it to 2"
        )
    if any(capture.header_bytes for capture in captures[1:]):
        return "core:header_bytes: lie between the samples; save the samples alone"
    if len({capture.frequency_hz for capture in captures} - {None}) > 1:
        return "core:frequency: changes during the capture; split the file where it does"
    return None


def _segments(path: Path, captures: list[_Segment], offset: int, count: int) -> list[list[int]]:
    """As ``Samples.segments``. One with no ``global_index`` follows the last without a gap."""
    first = captures[0].global_index if captures else None
    segments = [[first or 0, (first or 0) + count, 0]]
    for capture in captures[1:]:
        row, (begin, _, word) = capture.sample_start - offset, segments[-1]
        due = begin + row - word
        if capture.global_index in (None, due) or not word < row < count:
            continue
        start = capture.global_index or 0
        if start < due:
            raise InputError(
                f"{path}: core:global_index: runs back at sample {capture.sample_start}; "
                "split the file there"
            )
        segments[-1][1] = due
        segments.append([start, start + count - row, row])
    return segments
