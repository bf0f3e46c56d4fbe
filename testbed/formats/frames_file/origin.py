"""What a frames file keeps of the run that it came from: the site, and the time in UTC."""

from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import parse
from isac.testbed.formats.frames_file.container import Container, open_container
from isac.testbed.formats.frames_file.layout import SYMBOLS
from isac.testbed.formats.frames_file.variable import Array
from isac.testbed.formats.tracking_table import Tracking

_EPOCH_KEY = "epoch_posix_s"
# The keys of [tracking] that state the site, with their shapes. Each gets the prefix site_.
_SITE = {
    **dict.fromkeys(("source_m", "source_deg", "facing_deg"), ()),
    **dict.fromkeys(("array_at_m", "source_at_m", "area_m"), (-1,)),
    "ignore_m": (-1, 4),
}
_MOST_NUMBERS = 4000


@dataclass(frozen=True)
class Origin:
    """``epoch`` is the UTC at which the frames' clock read zero."""

    tracking: Tracking | None = None
    epoch: datetime | None = None

    def arrays(self) -> dict[str, Array]:
        stated = self.tracking.model_dump(exclude_defaults=True) if self.tracking else {}
        values = {f"site_{key}": stated[key] for key in _SITE if key in stated}
        values |= {_EPOCH_KEY: self.epoch.timestamp()} if self.epoch else {}
        return {key: np.array(value, float) for key, value in values.items()}


def read_origin(path: Path) -> Origin:
    with open_container(path, SYMBOLS) as container:
        found = {key: _values(container, f"site_{key}", shape) for key, shape in _SITE.items()}
        posix_s = _values(container, _EPOCH_KEY, ())
    site = {key: value for key, value in found.items() if value is not None}
    try:
        epoch = None if posix_s is None else datetime.fromtimestamp(posix_s, UTC)
    except (ValueError, OverflowError, OSError):
        raise InputError(f"{path}: {_EPOCH_KEY}: give the seconds since 1970, in UTC") from None
    return Origin(parse(Tracking, site, f"{path}: site") if site else None, epoch)


def _values(container: Container, key: str, shape: tuple[int, ...]) -> Any:
    if (numbers := container.numbers(key)) is None:
        return None
    row = shape[-1] if len(shape) > 1 else 1
    fits = numbers.size % row == 0 and numbers.size <= (_MOST_NUMBERS if shape else 1)
    if not fits or numbers.overhead_bytes > _MOST_NUMBERS or numbers.dtype.kind == "c":
        raise InputError(f"{container.path}: {key}: has the wrong shape or type; see formats.md")
    return numbers.load().astype(float).reshape(shape).tolist()
