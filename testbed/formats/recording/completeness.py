"""Whether a recording's files hold all that its bookkeeping lists, and nothing else."""

from bisect import bisect_left
from collections.abc import Sequence

from isac.drivers.support.errors import InputError
from isac.testbed.formats.recording.dataset import Dataset
from isac.testbed.formats.recording.files import Extent
from isac.testbed.formats.recording.index import IndexedStages
from isac.testbed.formats.recording.listing import ListedStages
from isac.testbed.formats.recording.metadata import SAMPLE_BYTES, Metadata
from isac.testbed.formats.recording.stage import RecordedStage


def keep_complete(
    stages: ListedStages | IndexedStages, dataset: Dataset, frames: Extent | None, ended: str | None
) -> tuple[str, ...]:
    """Cut the stages before the first burst that the files do not hold, and say what is lost."""

    def lacking(stage: RecordedStage) -> Extent | None:
        if frames and stage.frames:
            return frames if sum(stage.frames[-1]) > frames.size else None
        return None if dataset.holds(stage.bursts[-1]) else dataset.extent

    if not stages or not (short := lacking(stages[-1])):
        return ()
    number = bisect_left(stages, True, key=lambda stage: lacking(stage) is not None)
    held = 0 if stages[number].frames else sum(map(dataset.holds, stages[number].bursts))
    lost = stages.burst_count - stages.bursts_before(number) - held
    stages.cut(number + bool(held), held or None)
    if ended is None and lost == 1:
        return ()  # A burst is listed before it is written, and the run stopped in between.
    if not stages:
        raise InputError(f"{short.path}: is cut, at {short.size} bytes; copy it again")
    return (lost_bursts(short, lost, stages.burst_count),)


def lost_bursts(file: Extent, lost: int, bursts: int) -> str:
    return (
        f"{file.path.name} is cut, at {file.size} bytes: the last {lost} of {bursts} bursts are "
        "lost; copy it again if you can"
    )


def check_rest(stages: Sequence[RecordedStage], dataset: Dataset, metadata: Metadata) -> None:
    """Bytes that a complete run does not explain may stand anywhere, and shift the samples."""
    rest = dataset.extent.size - (dataset.end(stages[-1].bursts[-1]) if stages else 0)
    # Ctrl-C can fall between a burst and its entry in the metadata.
    if rest and rest not in {burst.length * SAMPLE_BYTES for burst in metadata.captures}:
        raise InputError(
            f"{dataset.extent.path}: has {rest} bytes more than its bursts, so the samples may be "
            "shifted; copy it again, or state them in core:header_bytes or core:trailing_bytes"
        )
