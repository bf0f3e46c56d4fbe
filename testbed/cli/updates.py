"""A tracker's updates in the terminal."""

import json
import math
from collections.abc import Iterable, Iterator

from isac.testbed.formats.results import without_numbers
from isac.testbed.formats.tracks import to_json
from isac.testbed.tracking import Update

_HEADINGS = (
    *("Time s", "Id", "x m", "y m", "± m", "Speed m/s"),
    *("Angle °", "Doppler Hz", "Breaths/min"),
)
# A warning that counts something may have new numbers in every update. It is repeated this seldom.
_QUIET_S = 2.0


class UpdatePrinter:
    """Prints updates as they come: as JSON, or as one table. A warning is shown as it begins."""

    def __init__(self, as_json: bool, source: str | None = None) -> None:
        """``source`` is named where there are several."""
        self._as_json, self._source, self._begun = as_json, source, False
        self._told: set[str] = set()
        self._told_s: dict[str, float] = {}

    def __call__(self, update: Update) -> None:
        if self._as_json:
            named = {"input": self._source} if self._source else {}
            print(json.dumps(named | to_json(update)), flush=True)
            return
        lines = [self._source] if self._source and not self._begun else []
        lines += [f"Warning: {text}" for text in self._untold(update)]
        lines += [] if self._begun else [_line(_HEADINGS)]
        print("\n".join([*lines, *map(_line, _rows(update))]), flush=True)
        self._begun = True

    def _untold(self, update: Update) -> Iterator[str]:
        self._told &= set(update.warnings)
        for text in update.warnings:
            kind = without_numbers(text)
            quiet = update.time_s < self._told_s.get(kind, -math.inf) + _QUIET_S
            if not (quiet or text in self._told):
                self._told.add(text)
                self._told_s[kind] = update.time_s
                yield text


def _rows(update: Update) -> Iterator[list[str]]:
    time_s = f"{update.time_s:.2f}"
    if not update.tracks:
        yield [time_s, "nobody"]
    for each in update.tracks:
        speed = None if each.vx_m_s is None else abs(complex(each.vx_m_s, each.vy_m_s or 0))
        figures = (
            *((value, 2) for value in (each.x_m, each.y_m, each.position_std_m, speed)),
            *((value, 1) for value in (each.aoa_deg, each.doppler_hz)),
            (each.breathing_hz and 60 * each.breathing_hz, 1),
        )
        yield [time_s, str(each.id), *("-" if v is None else f"{v:.{n}f}" for v, n in figures)]


def _line(cells: Iterable[str]) -> str:
    return " ".join(
        cell.rjust(max(len(top), 6)) for cell, top in zip(cells, _HEADINGS, strict=False)
    )
