"""Writing a recording as the run goes. Samples and the index are only appended."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from types import TracebackType
from typing import Any, Self, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np

from isac.drivers.interface.protocols import Capture
from isac.drivers.support.storage import HeldOpenError, going_on_if_held, replacing
from isac.testbed.dsp.base import Complex
from isac.testbed.formats.recording import index, kept_frames
from isac.testbed.formats.recording.appending import AppendedFile, syncing
from isac.testbed.formats.recording.clock import Epoch
from isac.testbed.formats.recording.listing import Listing
from isac.testbed.formats.recording.metadata import (
    DATA_SUFFIX,
    FRAMES_SUFFIX,
    INDEX_SUFFIX,
    META_SUFFIX,
    SAMPLE_BYTES,
    STEM,
    BurstRecord,
    Header,
    StageRecord,
)
from isac.testbed.formats.recording.reader import Recording
from isac.testbed.formats.recording.stage import RecordedStage
from isac.testbed.scheduler import Span, Stage

Demodulator: TypeAlias = Callable[[Recording], Iterable[kept_frames.Part]]

_FRAME_STAGES_IN_CYCLE = 2
# With so many bursts in the metadata, other SigMF readers see a gap even after a kill.
_FIRST_SAVE_BURSTS = 2


@dataclass
class _Program:
    """What all repetitions of a stage share. ``offset`` is that of its line in the index."""

    record: StageRecord
    weights: list[Any]
    bursts: list[tuple[int, list[tuple[int, int]], list[Span]]]
    offset: int | None = None


class Recorder:
    """Whenever the run stops, every burst whose samples were written can be read.

    An ``endless`` run can only be ended by an interrupt, and is complete then. With a
    ``demodulator``, its frames take the place of the samples of each stage that is complete.
    """

    def __init__(
        self, folder: Path, header: Header, endless: bool, demodulator: Demodulator | None = None
    ) -> None:
        self._header, self._endless, self._demodulator = header, endless, demodulator
        self._meta_path = folder / (STEM + META_SUFFIX)
        self._listing, self._epoch = Listing(header), Epoch(header.time_waits)
        self._programs = WeakKeyDictionary[Stage, _Program]()
        self._stages: deque[RecordedStage] = deque(maxlen=_FRAME_STAGES_IN_CYCLE)
        self._search: deque[RecordedStage] = deque(maxlen=1)
        self._bursts: list[BurstRecord] = []
        self._stage_count = self._burst_count = 0
        self._whole_sizes = (0, 0)  # of the samples and the index, after the last whole burst

    def __enter__(self) -> Self:
        suffixes = (DATA_SUFFIX, INDEX_SUFFIX, *([FRAMES_SUFFIX] if self._demodulator else []))
        with self._naming_failure(), ExitStack() as stack:
            paths = map(self._meta_path.with_suffix, suffixes)
            self._files = [stack.enter_context(closing(AppendedFile(path))) for path in paths]
            self._data, self._index = self._files[:2]
            self._save(indexed=True)
            stack.enter_context(syncing(self._files))
            self._opened = stack.pop_all()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        why = (isinstance(error, OSError) and error.strerror) or error
        ended = "complete" if error is None else f"failed: {why}"
        if isinstance(error, KeyboardInterrupt):
            ended = "complete" if self._endless else "interrupted"
        # On a full disk the earlier metadata stays, and the index has every burst.
        indexed = not self._listing.whole or isinstance(error, OSError)
        with self._naming_failure(), going_on_if_held():
            with self._opened:
                for file, size in zip(self._files, self._whole_sizes, strict=False):
                    file.cut(min(size, file.size))
                for file in self._files:
                    file.sync()
            self._save(indexed, ended)
            if not indexed:
                with suppress(PermissionError):
                    self._index.path.unlink()

    def begin(self, stage: Stage, weights: Complex, cycle: int, angle_deg: float | None) -> None:
        """Start a stage, or repeat one. ``weights`` are those that its table really applies."""
        if stage not in self._programs:
            self._programs[stage] = _program(stage, weights)
        self._program, self._bursts = self._programs[stage], []
        changes = {"cycle": cycle, "turntable_deg": angle_deg}
        self._kept = self._search if stage.kind == "search" else self._stages
        self._kept.append(
            RecordedStage(self._program.record.model_copy(update=changes), self._bursts)
        )

    def append(self, stage: Stage, capture: Capture) -> None:
        """Add the capture of the stage's next burst."""
        receiver, samples = self._header.bench.receiver, capture.samples
        self._epoch.arrived((capture.start + len(samples)) / receiver.sample_rate_hz)
        peak = max(int(samples.max()), -int(samples.min()))
        clipped = capture.clipped(receiver.full_scale) if peak >= receiver.full_scale - 1 else 0
        _, slots, spans = self._program.bursts[len(self._bursts)]
        burst = BurstRecord(
            sample_start=self._data.size // SAMPLE_BYTES,
            global_index=capture.start,
            exact=capture.exact,
            overflow=capture.overflow,
            clipped=clipped,
            peak=peak,
            length=len(samples),
            slots=slots,
            spans=spans,
        )
        with self._naming_failure():
            # The entry comes first, so that a full disk cannot strand samples that have none.
            self._index.add((b"" if self._bursts else self._opening()) + index.burst_line(burst))
            self._data.add(np.ascontiguousarray(samples, dtype="<i2").data)
            self._whole_sizes = (self._data.size, self._index.size)
            self._listing.add(burst)
            self._bursts.append(burst)
            self._burst_count += 1
            if self._burst_count == _FIRST_SAVE_BURSTS:
                with suppress(HeldOpenError):  # captures cannot wait for a file that is held open
                    self._save(indexed=True)
            if (
                self._demodulator
                and stage.kind != "search"
                and len(self._bursts) == len(stage.spans)
            ):
                self._keep_frames(self._demodulator(self.latest()))

    def cycle(self, number: int) -> Recording:
        """One cycle so far, to be read as any other recording is."""
        return self._after_search(stage for stage in self._stages if stage.record.cycle == number)

    def latest(self) -> Recording:
        """The latest stage of frames alone."""
        return self._after_search([self._stages[-1]])

    def _after_search(self, stages: Iterable[RecordedStage]) -> Recording:
        """The latest search gives the carrier offset, as it does when the whole run is read."""
        return Recording(self._meta_path, self._header, (*self._search, *stages), "complete")

    def _opening(self) -> bytes:
        """A stage's line in the index. It waits for the first burst, which tells the time."""
        program, epoch = self._program, self._epoch.utc
        stage = self._kept[-1] = replace(self._kept[-1], epoch=epoch)
        table = {**dict(stage.record), "weights": program.weights}
        self._listing.begin(table, epoch)
        stored = {**table, "bursts": program.bursts} if program.offset is None else program.offset
        if program.offset is None:
            program.offset = self._index.size
        self._stage_count += 1
        return index.stage_line(self._stage_count - 1, self._burst_count, stage, stored)

    def _keep_frames(self, parts: Iterable[kept_frames.Part]) -> None:
        """The samples go only once the frames are written and listed."""
        file, extents = self._files[-1], []
        for part in parts:
            stored = kept_frames.dump(*part)
            extents.append((file.size, len(stored)))
            file.add(stored)
        self._index.add(index.frames_line(extents))
        self._whole_sizes = (self._bursts[0].sample_start * SAMPLE_BYTES, self._index.size)
        self._data.cut(self._whole_sizes[0])
        self._stages[-1] = replace(self._stages[-1], frames=tuple(extents))

    @contextmanager
    def _naming_failure(self) -> Iterator[None]:
        """Name the folder. The error stays an OSError, by which campaigns know a full disk."""
        try:
            yield
        except OSError as error:
            error.filename = str(self._meta_path.parent)
            raise

    def _save(self, indexed: bool, ended: str | None = None) -> None:
        with replacing(self._meta_path, wait=bool(ended)) as file:
            file.write(self._listing.metadata(self._burst_count if indexed else None, ended))


def _program(stage: Stage, weights: Complex) -> _Program:
    record = StageRecord(
        kind=stage.kind,
        signal=stage.signal,
        cycle=0,
        frame_spans=stage.frame_spans,
        turntable_deg=None,
        phase_codes=stage.program.table.phase.tolist(),
        gain_codes=stage.program.table.gain.tolist(),
    )
    bursts = [
        (burst.length, [(slot.start, slot.entry) for slot in burst.slots], list(spans))
        for burst, spans in zip(stage.program.bursts, stage.spans, strict=True)
    ]
    parts = np.stack([weights.real, weights.imag], axis=-1).round(7).tolist()
    return _Program(record, parts, bursts)
