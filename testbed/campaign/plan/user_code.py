"""The user's own functions in a plan. Results of two versions must not share a table."""

import hashlib
import inspect
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from isac.drivers.support import usercode
from isac.testbed.bench import BenchFile

# The settings that may name a function.
_KEYS = ("sensing.method", "sensing.schedule", "tracking.tracker")


def load_all(
    planned: Mapping[str, list[Any]], bench: BenchFile, folders: Iterable[Path]
) -> dict[str, str]:
    """The ``digests`` of a plan's functions, whose modules may also lie in these folders."""
    names = []
    for key in _KEYS:
        table, _, setting = key.partition(".")
        names += planned.get(key, [getattr(getattr(bench, table), setting, None)])
    if _own(names):
        look_in(map(str, folders))
    return digests(names)


def look_in(folders: Iterable[str]) -> None:
    """Search these folders last, so that their files cannot shadow a library."""
    sys.path.extend(folder for folder in folders if folder not in sys.path)


def digests(names: Iterable[object]) -> dict[str, str]:
    """Load each of the user's functions among these names, and hash the file that defines it."""
    return {name: hashlib.sha256(_source(name).encode()).hexdigest() for name in _own(names)}


def _own(names: Iterable[object]) -> list[str]:
    return sorted({n.strip() for n in names if isinstance(n, str) and usercode.is_user_code(n)})


def _source(name: str) -> str:
    """A notebook has no file, so there the function's own text must do."""
    function = usercode.load(name)
    for defining in (sys.modules.get(name.partition(":")[0]), function):
        with suppress(OSError, TypeError):
            return inspect.getsource(defining)  # type: ignore[arg-type]
    return ""
