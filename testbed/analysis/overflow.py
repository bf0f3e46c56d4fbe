"""Leaving out the frames of bursts in which the receiver may have lost samples.

After a loss, the rest of a burst has other times and beams than the recording states.
"""

from collections.abc import Iterable

import numpy as np

from isac.testbed.analysis.windows import frame_times
from isac.testbed.estimator import Frames
from isac.testbed.formats.recording import Header
from isac.testbed.formats.recording.metadata import BurstRecord


def without_overflows(
    frames: Frames, bursts: Iterable[BurstRecord], header: Header
) -> Frames | None:
    """The frames that lie in no such burst, or None if none is left."""
    spans = {(b.global_index, b.global_index + b.length) for b in bursts if b.overflow}
    if not spans:
        return frames
    starts_s, ends_s = np.transpose(sorted(spans)) / header.bench.receiver.sample_rate_hz
    keep = {
        stage: starts_s.searchsorted(time_s) == ends_s.searchsorted(time_s)
        for stage, time_s in frame_times(frames).items()
    }
    return frames.select(**keep) if any(each.any() for each in keep.values()) else None
