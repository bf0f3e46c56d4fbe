"""A stage as it was recorded, and the checks that make it safe to demodulate."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from isac.drivers.interface.array import Codes
from isac.drivers.interface.program import check_table
from isac.drivers.support.errors import ScheduleError
from isac.testbed.formats.recording.metadata import BurstRecord, Header, StageRecord
from isac.testbed.scheduler import Span
from isac.testbed.scheduler.waveform import Waveform


@dataclass(frozen=True, eq=False)
class RecordedStage:
    """Bursts under one table of beams.

    Attributes:
        epoch: the UTC at which the receiver's clock read zero, as it holds during this stage.
        frames: if frames are kept in place of its samples, the offset and size of each part.
    """

    record: StageRecord
    bursts: Sequence[BurstRecord]
    epoch: datetime | None = None
    frames: tuple[tuple[int, int], ...] = ()

    @property
    def codes(self) -> Codes:
        return Codes(np.array(self.record.phase_codes), np.array(self.record.gain_codes))

    @property
    def spans(self) -> list[tuple[BurstRecord, Span]]:
        return [(burst, span) for burst in self.bursts for span in burst.spans]


def fault(
    record: StageRecord, layouts: Iterable[tuple[int, Sequence[Span]]], header: Header
) -> str | None:
    """What is wrong with a stage, given each burst's length and spans."""
    try:
        codes = RecordedStage(record, ()).codes
        check_table(codes, header.bench.array)
    except (ValueError, ScheduleError):
        return "its codes do not fit the array"
    waveform, beams, lengths = header.waveform, len(codes), set()
    least = waveform.fft_size if isinstance(waveform, Waveform) else 1
    if record.kind == "c" and isinstance(waveform, Waveform):
        least = (max(header.plan.c_symbols, waveform.pilot_every) + 1) * waveform.symbol
    for length, spans in layouts:
        if not spans or len(spans) % record.frame_spans:
            return "a burst holds part of a frame"
        for start, stop, entry in spans:
            if not 0 <= start <= stop - least:
                return "a span is too short for the waveform"
            if stop > length or not 0 <= entry < beams:
                return "a span lies outside its burst or its table"
            lengths.add(stop - start)
    return "its spans differ in length" if len(lengths) > 1 else None
