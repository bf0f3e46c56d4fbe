"""Writing a recording as the run goes. Samples are appended, and the metadata is replaced whole."""

import os
import time
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from datetime import timedelta
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
from pydantic_core import to_json

from isac.drivers.interface.protocols import Capture
from isac.drivers.support.errors import IsacError
from isac.drivers.support.storage import HeldOpenError, going_on_if_held, replacing
from isac.testbed.dsp.base import Complex
from isac.testbed.formats.recording.metadata import (
    DATA_SUFFIX,
    LARGEST_METADATA_BYTES,
    META_SUFFIX,
    STEM,
    BurstRecord,
    Header,
    WrittenStage,
    document,
)
from isac.testbed.formats.recording.reader import RecordedStage, Recording
from isac.testbed.scheduler import Stage

# The metadata grows with the run, so it is saved ever less often, for a fixed share of the time.
_SAVING_SHARE = 0.05
_SHORTEST_SAVE_GAP_S = 1.0
_FRAME_STAGES_IN_CYCLE = 2
_HEADER_ROOM_BYTES = 32 << 20


class Recorder:
    """The metadata on disk never names a sample that is not there, whenever the run stops.

    An ``endless`` run can only be ended by an interrupt, and is complete then.
    """

    def __init__(self, folder: Path, header: Header, endless: bool) -> None:
        self._header, self._endless = header, endless
        self._meta_path = folder / (STEM + META_SUFFIX)
        self._data = (folder / (STEM + DATA_SUFFIX)).open("xb")
        # Earlier cycles are kept only as their JSON, which takes far less memory.
        self._stages: deque[RecordedStage] = deque(maxlen=_FRAME_STAGES_IN_CYCLE)
        self._search: tuple[RecordedStage, ...] = ()
        self._bursts: list[BurstRecord] = []
        self._stages_json, self._bursts_json = bytearray(), bytearray()
        self._stage_count = self._samples = 0
        self._first_index: int | None = None
        self._save_due_s = 0.0

    def __enter__(self) -> Self:
        self._save()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        ended = "complete" if error is None else f"failed: {error}"
        if isinstance(error, KeyboardInterrupt):
            ended = "complete" if self._endless else "interrupted"
        with self._naming_failure(), self._data:
            self._save(ended)

    def begin(self, stage: Stage, weights: Complex, cycle: int, angle_deg: float | None) -> None:
        """Start a stage. ``weights`` are those that its table really applies."""
        record = WrittenStage(
            kind=stage.kind,
            signal=stage.signal,
            cycle=cycle,
            frame_spans=stage.frame_spans,
            turntable_deg=angle_deg,
            phase_codes=stage.program.table.phase.tolist(),
            gain_codes=stage.program.table.gain.tolist(),
            weights=np.stack([weights.real, weights.imag], axis=-1).round(7).tolist(),
        )
        self._extend(self._stages_json, record)
        self._bursts = []
        if stage.kind == "search":
            self._search = (RecordedStage(record, self._bursts),)
        else:
            self._stages.append(RecordedStage(record, self._bursts))
        self._stage_count += 1

    def append(self, stage: Stage, capture: Capture) -> None:
        """Add the capture of the stage's next burst."""
        bench, bursts = self._header.bench, self._bursts
        if self._first_index is None:
            self._first_index = capture.start
        elapsed_s = (capture.start - self._first_index) / bench.receiver.sample_rate_hz
        record = BurstRecord(
            sample_start=self._samples,
            global_index=capture.start,
            time=self._header.started + timedelta(seconds=elapsed_s),
            frequency_hz=bench.carrier_hz,
            stage=self._stage_count - 1,
            length=len(capture.samples),
            exact=capture.exact,
            overflow=capture.overflow,
            clipped=capture.clipped(bench.receiver.full_scale),
            peak=max(int(capture.samples.max()), -int(capture.samples.min())),
            slots=[(slot.start, slot.entry) for slot in stage.program.bursts[len(bursts)].slots],
            spans=list(stage.spans[len(bursts)]),
        )
        with self._naming_failure():
            self._data.write(np.ascontiguousarray(capture.samples, dtype="<i2").data)
            self._data.flush()
        self._samples += record.length
        self._extend(self._bursts_json, record)
        bursts.append(record)
        if time.monotonic() >= self._save_due_s:
            self._save()

    def cycle(self, number: int) -> Recording:
        """One cycle so far, to be read as any other recording is."""
        return self._after_search(stage for stage in self._stages if stage.record.cycle == number)

    def latest(self) -> Recording:
        """The latest stage of frames alone."""
        return self._after_search([self._stages[-1]])

    def _after_search(self, stages: Iterable[RecordedStage]) -> Recording:
        """The latest search gives the carrier offset, as it does when the whole run is read."""
        return Recording(self._meta_path, self._header, (*self._search, *stages), "complete")

    def _extend(self, items: bytearray, record: WrittenStage | BurstRecord) -> None:
        item = (b"," if items else b"") + to_json(record, by_alias=True)
        size = len(self._stages_json) + len(self._bursts_json) + len(item)
        if size > LARGEST_METADATA_BYTES - _HEADER_ROOM_BYTES:
            raise IsacError(
                f"{self._meta_path}: has grown to the most that can be read again; "
                "what was captured is kept, so go on in a new run"
            )
        items.extend(item)

    @contextmanager
    def _naming_failure(self) -> Iterator[None]:
        """Name the folder. The error stays an OSError, by which campaigns know a full disk."""
        try:
            yield
        except OSError as error:
            error.filename = str(self._meta_path.parent)
            raise

    def _save(self, ended: str | None = None) -> None:
        began_s = time.monotonic()
        # Captures cannot wait for a file that is held open. Readers find its substitute.
        held = going_on_if_held() if ended else suppress(HeldOpenError)
        with self._naming_failure(), held, replacing(self._meta_path, wait=bool(ended)) as file:
            os.fsync(self._data.fileno())
            file.writelines(document(self._header, self._stages_json, self._bursts_json, ended))
        gap_s = (time.monotonic() - began_s) / _SAVING_SHARE
        self._save_due_s = began_s + max(gap_s, _SHORTEST_SAVE_GAP_S)
