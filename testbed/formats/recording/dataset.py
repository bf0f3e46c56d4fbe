"""Where the samples lie in the dataset, by the core fields of SigMF."""

import hashlib
from bisect import bisect_right
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import accumulate
from pathlib import Path, PureWindowsPath

from isac.drivers.support.errors import InputError
from isac.testbed.formats.recording.files import Extent, Files
from isac.testbed.formats.recording.metadata import (
    DATA_SUFFIX,
    SAMPLE_BYTES,
    BurstRecord,
    Metadata,
)


@dataclass(frozen=True)
class Dataset:
    """The samples' file.

    Attributes:
        header_starts: the samples before which another program has put bytes of its own.
        header_bytes: how many such bytes lie before each of those samples, in all.
    """

    extent: Extent
    header_starts: tuple[int, ...] = ()
    header_bytes: tuple[int, ...] = ()

    @classmethod
    def beside(cls, meta_path: Path) -> "Dataset":
        """That of a run which is still being written."""
        return cls(Extent(meta_path.with_suffix(DATA_SUFFIX), 0, 0))

    def start(self, burst: BurstRecord) -> int:
        """In bytes from the start of the dataset."""
        headers = bisect_right(self.header_starts, burst.sample_start)
        return burst.sample_start * SAMPLE_BYTES + (headers and self.header_bytes[headers - 1])

    def end(self, burst: BurstRecord) -> int:
        return self.start(burst) + burst.length * SAMPLE_BYTES

    def holds(self, burst: BurstRecord) -> bool:
        return self.end(burst) <= self.extent.size


def find_dataset(files: Files, metadata: Metadata) -> Dataset:
    """Honour or refuse each core field that says where the samples are, or what they are."""
    run, captures, bench = metadata.run, metadata.captures, metadata.run.header.bench
    for key, stated, used in (
        ("core:sample_rate", {run.sample_rate_hz}, bench.receiver.sample_rate_hz),
        ("core:frequency", {capture.frequency_hz for capture in captures}, bench.carrier_hz),
    ):
        if other := stated - {used}:
            raise InputError(
                f"{files.path}: {key}: is {other.pop():.10g}, and the run was made at {used:.10g}; "
                "use the recording as it was made"
            )
    extent = checked_samples(files, run.dataset, run.sha512)
    headed = [capture for capture in captures if capture.header_bytes]
    return Dataset(
        replace(extent, size=max(extent.size - run.trailing_bytes, 0)),
        tuple(capture.sample_start for capture in headed),
        tuple(accumulate(capture.header_bytes for capture in headed)),
    )


def checked_samples(files: Files, dataset: str | None, sha512: str | None) -> Extent:
    """The file that ``core:dataset`` names, or the usual one, if it has this ``core:sha512``."""
    if dataset and (PureWindowsPath(dataset).name != dataset or "\0" in dataset):
        raise InputError(f"{files.path}: core:dataset: must name a file in the same folder")
    extent = files.part(DATA_SUFFIX, dataset)
    if sha512 and sha512.lower() != _sha512(extent, extent.path.stat().st_mtime_ns):
        raise InputError(
            f"{files.path}: core:sha512: does not match the samples, so they are cut or changed; "
            "copy them again, or remove that field to use them as they are"
        )
    return extent


@lru_cache(maxsize=1)
def _sha512(extent: Extent, _modified_ns: int) -> str:
    """It is remembered, since one command may open a recording several times."""
    digest = hashlib.sha512()
    for block in extent.blocks(0, 1 << 20):
        digest.update(block)
    return digest.hexdigest()
