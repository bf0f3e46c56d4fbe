"""Whether a run fits on its disk."""

import math
import shutil
from pathlib import Path

from isac.drivers.support.errors import InputError
from isac.testbed.formats.recording.metadata import SAMPLE_BYTES, Keep
from isac.testbed.scheduler import Schedule

_SYMBOL_BYTES, _WEIGHT_BYTES = 8, 16


def check_room(folder: Path, schedule: Schedule, duration_s: float, keep: Keep) -> None:
    """Refuse a run that the disk cannot hold. One with no end must have room for a cycle."""
    cycles = max(duration_s / schedule.cycle_s, 1) if math.isfinite(duration_s) else 1
    needed = cycles * _cycle_bytes(schedule, keep)
    free = shutil.disk_usage(
        next(up for up in (folder, *folder.absolute().parents) if up.exists())
    ).free
    if needed > free:
        frames = cycles * _cycle_bytes(schedule, "frames")
        other = f", or add --keep frames, which needs {_size(frames)}" * (frames < free)
        raise InputError(
            f"{folder}: the run needs about {_size(needed)}, and its disk has "
            f"{_size(free)} free; make room, shorten the run{other}"
        )


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:,.1f} GB" if size_bytes > 1e9 else f"{size_bytes / 1e6:.1f} MB"


def _cycle_bytes(schedule: Schedule, keep: Keep) -> int:
    if keep == "samples":
        return schedule.size.samples * SAMPLE_BYTES
    symbols = {"search": 0, "s": 1, "c": schedule.plan.c_symbols}
    count = sum(symbols[each.kind] * each.frames * each.frame_spans for each in schedule.preview())
    weights = 2 * schedule.bench.array.elements * sum(each.frames for each in schedule.preview())
    return 2 * count * schedule.waveform.subcarriers * _SYMBOL_BYTES + weights * _WEIGHT_BYTES
