"""Opening a recording, and reading its samples a span at a time."""

import json
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from isac.drivers.interface.array import Codes
from isac.drivers.interface.program import check_table
from isac.drivers.support.errors import InputError, ScheduleError
from isac.drivers.support.userfile import parse
from isac.testbed.dsp.base import Complex
from isac.testbed.formats.recording.files import Extent, find_files, is_recording
from isac.testbed.formats.recording.metadata import (
    DATA_SUFFIX,
    FORMAT,
    SAMPLE_BYTES,
    BurstRecord,
    Header,
    Metadata,
    StageRecord,
)
from isac.testbed.formats.versioned import check_version
from isac.testbed.scheduler import Span

__all__ = ["RecordedStage", "Recording", "is_recording", "open_recording"]

_BURST = TypeAdapter(BurstRecord)


@dataclass(frozen=True, eq=False)
class RecordedStage:
    record: StageRecord
    bursts: list[BurstRecord]

    @property
    def codes(self) -> Codes:
        return Codes(np.array(self.record.phase_codes), np.array(self.record.gain_codes))

    @property
    def spans(self) -> list[tuple[BurstRecord, Span]]:
        return [(burst, span) for burst in self.bursts for span in burst.spans]


@dataclass(frozen=True, eq=False)
class Recording:
    """``ended`` is ``complete``, or says why not. It is None if the run never wrote its end.

    Attributes:
        samples: where they lie, if not in the data file beside ``path``.
        damage: what is wrong with the files, though they can be used.
    """

    path: Path
    header: Header
    stages: tuple[RecordedStage, ...]
    ended: str | None
    samples: Extent | None = None
    damage: tuple[str, ...] = ()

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
        where = self.samples or Extent(self.path.with_suffix(DATA_SUFFIX), 0, 0)
        with where.path.open("rb") as file:
            for (burst, span), row in zip(spans, raw, strict=True):
                file.seek(where.offset + (burst.sample_start + span.start) * SAMPLE_BYTES)
                if file.readinto(row.data) != row.nbytes:
                    raise InputError(f"{file.name}: was cut while it was being read")
        return raw


def open_recording(path: Path) -> Recording:
    """Open a run folder, a SigMF archive, either file of a recording, or their common stem.

    If the samples are cut short, the complete bursts are kept, with a warning.
    """
    files = find_files(path)
    path, samples, damage = files.path, files.samples, files.warnings
    document = _parse_document(files.metadata, path)
    del files  # a long run's text is large
    metadata = parse(Metadata, document, str(path))
    complete, cut = _complete_bursts(metadata.captures, samples)
    stages = [RecordedStage(record, []) for record in metadata.run.stages]
    for number, burst in enumerate(complete, start=1):
        if burst.stage >= len(stages):
            raise InputError(f"{path}: captures[{number}].isac:stage: names no stage")
        stages[burst.stage].bursts.append(burst)
    for number, stage in enumerate(stages, start=1):
        if fault := _fault(stage, metadata.run.header):
            raise InputError(f"{path}: isac:stages[{number}]: {fault}; the file is damaged")
    begun = [stage for stage in stages if stage.bursts]
    if len(begun) > 1 and begun[-1].record.kind == "search":
        begun.pop()  # it has no frames, so the cycle before it is the last and gets the warnings
    run = metadata.run
    return Recording(path, run.header, tuple(begun), run.ended, samples, damage + cut)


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
            return _BURST.validate_python(table)
    if "phase_codes" in table:
        table.pop("weights", None)
    return table


def _fault(stage: RecordedStage, header: Header) -> str | None:
    try:
        codes = stage.codes
        check_table(codes, header.bench.array)
    except (ValueError, ScheduleError):
        return "its codes do not fit the array"
    if len({span.stop - span.start for _, span in stage.spans}) > 1:
        return "its spans differ in length"
    waveform = header.waveform
    framed = stage.record.kind == "c"
    least = (max(header.plan.c_symbols, waveform.pilot_every) + 1) * waveform.symbol
    for burst, span in stage.spans:
        if not 0 <= span.start <= span.stop - (least if framed else waveform.fft_size):
            return "a span is too short for the waveform"
        if span.stop > burst.length or not 0 <= span.entry < len(codes):
            return "a span lies outside its burst or its table"
    if any(len(burst.spans) % stage.record.frame_spans for burst in stage.bursts):
        return "a burst holds part of a frame"
    return None


def _complete_bursts(
    bursts: list[BurstRecord], samples: Extent
) -> tuple[list[BurstRecord], tuple[str, ...]]:
    """Those before the first that the samples do not cover, and a warning if any are lost."""
    ends = [(burst.sample_start + burst.length) * SAMPLE_BYTES for burst in bursts]
    kept = next((number for number, end in enumerate(ends) if end > samples.size), len(bursts))
    if kept == len(bursts):
        return bursts, ()
    cut = f"is cut, at {samples.size} of {max(ends)} bytes"
    if not kept:
        raise InputError(f"{samples.path}: {cut}; copy it again")
    lost = f"the last {len(bursts) - kept} of {len(bursts)} bursts are lost"
    return bursts[:kept], (f"{samples.path.name} {cut}: {lost}; copy it again if you can",)
