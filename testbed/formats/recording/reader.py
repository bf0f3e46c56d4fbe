"""Opening a recording, and reading its samples a span at a time."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import parse
from isac.testbed.dsp.base import Complex
from isac.testbed.formats.recording import kept_frames
from isac.testbed.formats.recording.completeness import check_rest, keep_complete, lost_bursts
from isac.testbed.formats.recording.dataset import Dataset, find_dataset
from isac.testbed.formats.recording.files import Extent, find_files, is_recording
from isac.testbed.formats.recording.index import IndexedStages
from isac.testbed.formats.recording.listing import ListedStages
from isac.testbed.formats.recording.metadata import (
    FORMAT,
    FRAMES_SUFFIX,
    INDEX_SUFFIX,
    SAMPLE_BYTES,
    BurstRecord,
    Header,
    Metadata,
    Segment,
)
from isac.testbed.formats.recording.stage import RecordedStage
from isac.testbed.formats.versioned import check_version
from isac.testbed.scheduler import Span

__all__ = ["RecordedStage", "Recording", "is_recording", "open_recording"]

_SEGMENT = TypeAdapter(Segment)


@dataclass(frozen=True, eq=False)
class Recording:
    """``ended`` is ``complete``, or says why not. It is None if the run never wrote its end.

    Attributes:
        stages: a long run's are read as they are used, so go through them without keeping them.
        samples: like ``frames``, where they lie, if not in the usual file beside ``path``.
        damage: what is wrong with the files, though they can be used.
    """

    path: Path
    header: Header
    stages: Sequence[RecordedStage]
    ended: str | None
    samples: Dataset | None = None
    damage: tuple[str, ...] = ()
    frames: Extent | None = None

    @property
    def warnings(self) -> tuple[str, ...]:
        why = self.ended or "it stopped without notice"
        unfinished = () if self.ended == "complete" else (f"the run did not finish ({why})",)
        return (*unfinished, *self.damage)

    def read(self, spans: Sequence[tuple[BurstRecord, Span]]) -> Complex:
        """``(spans, 2, n)`` samples, as a share of full scale. The spans are of one length."""
        pairs = self.read_raw(spans).view("<i4")[..., 0]  # I and Q move as one
        values = np.ascontiguousarray(pairs.transpose(0, 2, 1)).view("<i2").astype(np.float32)
        values /= self.header.bench.receiver.full_scale
        return values.view(np.complex64)

    def read_raw(self, spans: Sequence[tuple[BurstRecord, Span]]) -> NDArray[np.int16]:
        """The converter's integers, for those who use only some: ``(spans, n, chain, I or Q)``."""
        first = spans[0][1]
        raw = np.empty((len(spans), first.stop - first.start, 2, 2), dtype="<i2")
        dataset = self.samples or Dataset.beside(self.path)
        size, flat = raw[0].nbytes, raw.data.cast("B")
        offsets = np.array([dataset.start(b) + span.start * SAMPLE_BYTES for b, span in spans])
        # Spans that follow each other in the file are read at once.
        firsts = [0, *(np.flatnonzero(np.diff(offsets) != size) + 1).tolist()]
        with dataset.extent.path.open("rb") as file:
            for row, stop in zip(firsts, [*firsts[1:], len(spans)], strict=True):
                file.seek(dataset.extent.offset + int(offsets[row]))
                if file.readinto(flat[row * size : stop * size]) != (stop - row) * size:
                    raise InputError(f"{file.name}: was cut while it was being read")
        return raw

    def kept_frames(self, stage: RecordedStage) -> Iterator[kept_frames.Part]:
        """The frames that were kept in place of a stage's samples."""
        file = self.frames or Extent(self.path.with_suffix(FRAMES_SUFFIX), 0, 0)
        for offset, size in stage.frames:
            yield kept_frames.load(Extent(file.path, file.offset + offset, size))


def open_recording(path: Path) -> Recording:
    """Open a run folder, a SigMF archive, any file of a recording, or their common stem.

    If its files are cut short, the complete bursts are kept, with a warning.
    """
    files = find_files(path)
    path, document = files.path, _parse_document(files.metadata, files.path)
    files = replace(files, metadata="")  # a long run's text in format 1 is large
    metadata = parse(Metadata, document, str(path))
    run, dataset = metadata.run, find_dataset(files, metadata)
    frames = files.part(FRAMES_SUFFIX) if run.header.keep == "frames" else None
    stages: ListedStages | IndexedStages
    cut: tuple[str, ...] = ()
    if run.indexed_bursts is None:
        stages = ListedStages(metadata, path)
    else:
        stages = IndexedStages(index := files.part(INDEX_SUFFIX), run.header)
        if (lost := run.indexed_bursts - stages.burst_count) > 0:
            cut = (lost_bursts(index, lost, run.indexed_bursts),)
    cut += keep_complete(stages, dataset, frames, run.ended)
    if run.ended == "complete" and not (cut or frames):
        check_rest(stages, dataset, metadata)
    if len(stages) > 1 and stages[-1].record.kind == "search":
        stages.cut(len(stages) - 1)  # it has no frames, so the cycle before it gets the warnings
    return Recording(path, run.header, stages, run.ended, dataset, files.warnings + cut, frames)


def _parse_document(text: str, path: Path) -> Any:
    try:
        document = json.loads(text, object_hook=_slimmed)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is cut or damaged ({error}); copy it again") from None
    top = document.get("global") if isinstance(document, dict) else None
    version = top.get("isac:format") if isinstance(top, dict) else None
    if version is None:
        raise InputError(
            f"{path}: isac:format: missing, so its beams are unknown; "
            "bring other recorders' data as a frames file"
        )
    check_version(version, FORMAT, path, "isac:format")
    return document


def _slimmed(table: dict[str, Any]) -> Any:
    """Each table as it is parsed, so that a long run never stands in memory as plain JSON."""
    if "isac:spans" in table:
        with suppress(ValidationError):  # the check of the whole says where the fault is
            return _SEGMENT.validate_python(table)
    if "phase_codes" in table:
        table.pop("weights", None)
    return table
