"""Writing a recording as the run goes. Samples are appended, and the metadata is replaced whole."""

import os
import time
from datetime import timedelta
from pathlib import Path
from types import TracebackType
from typing import Self

import numpy as np
from pydantic_core import to_json

from isac.drivers.protocols import Capture
from isac.drivers.storage import replacing
from isac.testbed.estimator.base import Complex
from isac.testbed.recording.metadata import (
    DATA_SUFFIX,
    META_SUFFIX,
    STEM,
    BurstRecord,
    Header,
    StageRecord,
    document,
)
from isac.testbed.recording.reader import RecordedStage, Recording
from isac.testbed.scheduler import Stage

# The metadata grows with the run, so it is saved ever less often, for a fixed share of the time.
_SAVING_SHARE = 0.05
_SHORTEST_SAVE_GAP_S = 1.0


class Recorder:
    """The metadata on disk never names a sample that is not there, whenever the run stops.

    An ``endless`` run can only be ended by an interrupt, and is complete then.
    """

    def __init__(self, folder: Path, header: Header, endless: bool) -> None:
        self._header, self._endless = header, endless
        self._meta_path = folder / (STEM + META_SUFFIX)
        self._data = (folder / (STEM + DATA_SUFFIX)).open("xb")
        self._stages: list[RecordedStage] = []
        self._samples = 0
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
        with self._data:
            self._save(ended)

    def begin(self, stage: Stage, weights: Complex, cycle: int, angle_deg: float | None) -> None:
        """Start a stage. ``weights`` are those that its table really applies."""
        record = StageRecord(
            kind=stage.kind,
            signal=stage.signal,
            cycle=cycle,
            frame_spans=stage.frame_spans,
            turntable_deg=angle_deg,
            phase_codes=stage.program.table.phase.tolist(),
            gain_codes=stage.program.table.gain.tolist(),
            weights=np.stack([weights.real, weights.imag], axis=-1).round(7).tolist(),
        )
        self._stages.append(RecordedStage(record, []))

    def append(self, stage: Stage, capture: Capture) -> None:
        """Add the capture of the stage's next burst."""
        bench, bursts = self._header.bench, self._stages[-1].bursts
        if self._first_index is None:
            self._first_index = capture.start
        elapsed_s = (capture.start - self._first_index) / bench.receiver.sample_rate_hz
        record = BurstRecord(
            sample_start=self._samples,
            global_index=capture.start,
            time=self._header.started + timedelta(seconds=elapsed_s),
            frequency_hz=bench.carrier_hz,
            stage=len(self._stages) - 1,
            length=len(capture.samples),
            exact=capture.exact,
            overflow=capture.overflow,
            clipped=capture.clipped(bench.receiver.full_scale),
            peak=max(int(capture.samples.max()), -int(capture.samples.min())),
            slots=[(slot.start, slot.entry) for slot in stage.program.bursts[len(bursts)].slots],
            spans=list(stage.spans[len(bursts)]),
        )
        self._data.write(np.ascontiguousarray(capture.samples, dtype="<i2").data)
        self._data.flush()
        self._samples += record.length
        bursts.append(record)
        if time.monotonic() >= self._save_due_s:
            self._save()

    def cycle(self, number: int) -> Recording:
        """What has been recorded of one cycle, to be read as any other recording is."""
        stages = tuple(stage for stage in self._stages[-3:] if stage.record.cycle == number)
        return Recording(self._meta_path, self._header, stages, "complete")

    def _save(self, ended: str | None = None) -> None:
        began_s = time.monotonic()
        os.fsync(self._data.fileno())
        records = [stage.record for stage in self._stages]
        bursts = [burst for stage in self._stages for burst in stage.bursts]
        with replacing(self._meta_path) as file:
            file.write(to_json(document(self._header, records, bursts, ended), by_alias=True))
        gap_s = (time.monotonic() - began_s) / _SAVING_SHARE
        self._save_due_s = began_s + max(gap_s, _SHORTEST_SAVE_GAP_S)
