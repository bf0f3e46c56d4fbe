"""The bursts that the metadata lists: all of a short run, and the first few of a long one."""

from contextlib import suppress
from dataclasses import fields, replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from isac.drivers.support.errors import InputError
from isac.testbed.formats.recording.metadata import BurstRecord, Header, Metadata, Segment, document
from isac.testbed.formats.recording.stage import RecordedStage, fault

MOST_ENTRIES = 20_000
"""Bursts and spans of a run that needs no index. They take some 2 MB, and 0.1 s to read."""
_FIRST_BURSTS = 64
_BURST_FIELDS = [field.name for field in fields(BurstRecord)]
_SEGMENTS = TypeAdapter(list[Segment])


class Listing:
    """``whole`` says whether it still has every burst."""

    def __init__(self, header: Header) -> None:
        self.whole = True
        self._header, self._entries = header, 0
        self._stages: list[dict[str, Any]] = []
        self._epochs: list[datetime] = []
        self._bursts: list[tuple[int, BurstRecord]] = []

    def begin(self, stage: dict[str, Any], epoch: datetime) -> None:
        self.whole &= self._header.keep == "samples" or stage["kind"] == "search"
        if self.whole:
            self._stages.append(stage)
            self._epochs.append(epoch)

    def add(self, burst: BurstRecord) -> None:
        if self.whole:
            self._bursts.append((len(self._stages) - 1, burst))
            self._entries += 1 + len(burst.spans)
            self.whole = self._entries <= MOST_ENTRIES

    def metadata(self, indexed_bursts: int | None, ended: str | None) -> bytes:
        bench = self._header.bench
        captures = [
            Segment(
                **{name: getattr(burst, name) for name in _BURST_FIELDS},
                stage=stage,
                time=self._epochs[stage]
                + timedelta(seconds=burst.global_index / bench.receiver.sample_rate_hz),
                frequency_hz=bench.carrier_hz,
            )
            for stage, burst in self._bursts[: None if indexed_bursts is None else _FIRST_BURSTS]
        ]
        stages = self._stages[: captures[-1].stage + 1] if captures else []
        whole = document(self._header, stages, captures, indexed_bursts, ended)
        whole["captures"] = _SEGMENTS.dump_python(captures, by_alias=True, exclude_defaults=True)
        return to_json(whole, by_alias=True)


class ListedStages(list[RecordedStage]):
    """The stages of a recording whose metadata lists every burst."""

    def __init__(self, metadata: Metadata, path: Path) -> None:
        records, header = metadata.run.stages, metadata.run.header
        # Format 1 counted from before the run had started, which was up to a second early.
        dated = metadata.run.version > 1 or header.time_waits
        self.burst_count = len(metadata.captures)
        bursts: list[list[Segment]] = [[] for _ in records]
        for number, burst in enumerate(metadata.captures, start=1):
            if burst.stage >= len(records):
                raise InputError(f"{path}: captures[{number}].isac:stage: names no stage")
            bursts[burst.stage].append(burst)
        for number, (record, own) in enumerate(zip(records, bursts, strict=True), start=1):
            if found := fault(record, ((burst.length, burst.spans) for burst in own), header):
                raise InputError(f"{path}: isac:stages[{number}]: {found}; the file is damaged")
            if own:
                epoch, clock_s = None, own[0].global_index / header.bench.receiver.sample_rate_hz
                with suppress(OverflowError):
                    epoch = own[0].time - timedelta(seconds=clock_s)
                self.append(RecordedStage(record, own, epoch if dated else None))

    def bursts_before(self, number: int) -> int:
        return sum(len(stage.bursts) for stage in self[:number])

    def cut(self, count: int, last_bursts: int | None = None) -> None:
        del self[count:]
        if self and last_bursts is not None:
            self[-1] = replace(self[-1], bursts=self[-1].bursts[:last_bursts])
