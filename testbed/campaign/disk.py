"""Stopping cleanly when the disk is full, or about to be."""

import errno
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from isac.testbed.campaign.measuring.operator import CampaignStoppedError

# Kept free for the tables and the report.
_RESERVE_BYTES = 4 << 20
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def is_full(error: BaseException) -> bool:
    return isinstance(error, OSError) and error.errno in _NO_ROOM


def free_bytes(path: Path) -> int:
    """The free space on the disk where ``path`` is, or would be."""
    path = path.absolute()
    return shutil.disk_usage(next(p for p in (path, *path.parents) if p.exists())).free


def require_room(path: Path, point_bytes: int) -> None:
    if (free := free_bytes(path)) < point_bytes + _RESERVE_BYTES:
        raise OSError(errno.ENOSPC, f"{free / 1e6:.0f} MB is too little space for another point")


@contextmanager
def stopping_when_full(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if not is_full(error):
            raise
        stop = CampaignStoppedError(
            f"{path}: the disk is full ({error.strerror}); the points that ended are kept, so "
            "make room and run the same command again"
        )
        stop.__notes__ = getattr(error, "__notes__", [])
        raise stop from None
