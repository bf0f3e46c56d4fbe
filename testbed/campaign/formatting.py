"""Values, counts and durations as text, the same in the terminal, the table and the report."""

import json
import os
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

_MOST_LISTED = 12


def listed(values: dict[str, Any]) -> str:
    """Values for a message. JSON's quoting keeps control characters off the screen."""
    return ", ".join(f"{k} = {json.dumps(v, ensure_ascii=False)}" for k, v in values.items())


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def tally(standings: Iterable[str]) -> str:
    """Such as ``5 ok, 2 clipped, 1 failed``."""
    counts = sorted(Counter(standings).items(), key=lambda item: item[0] != "ok")
    return ", ".join(f"{count:,} {name}" for name, count in counts)


def some(items: Sequence[str]) -> str:
    """A list for a sentence, cut short if it is long."""
    more = f" and {len(items) - _MOST_LISTED:,} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def relative(path: Path, folder: Path) -> str:
    """The way from ``folder`` to ``path``, which still holds when both are moved together."""
    try:
        return Path(os.path.relpath(path, folder.resolve())).as_posix()
    except ValueError:  # they are on two drives of Windows
        return path.as_posix()


def rough_duration(duration_s: float) -> str:
    if duration_s >= 5400:
        return f"{duration_s / 3600:.1f} h"
    return f"{duration_s / 60:.0f} min" if duration_s >= 120 else f"{max(duration_s, 1):.0f} s"


def first_change(then: Any, now: Any, name: str = "") -> str | None:
    """The first value that differs between two JSON documents, by its dotted key."""
    if then == now:
        return None
    if isinstance(then, dict) and isinstance(now, dict):
        pairs = [(then.get(key), now.get(key), f"{name}.{key}") for key in then | now]
    elif _tables(then) and _tables(now) and len(then) == len(now):
        pairs = [(*pair, name) for pair in zip(then, now, strict=True)]
    else:
        was, found = ("not set" if value is None else json.dumps(value) for value in (then, now))
        short = name and len(was + found) < 100
        return f"{name.lstrip('.')} was {was}, and is {found}" if short else None
    return next(filter(None, (first_change(*pair) for pair in pairs)), None)


def _tables(value: Any) -> bool:
    return isinstance(value, list) and all(isinstance(item, dict) for item in value)
