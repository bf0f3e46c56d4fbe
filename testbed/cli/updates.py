"""A tracker's updates in the terminal."""

import json
from collections.abc import Iterable, Iterator

from isac.testbed.formats.tracks import to_json
from isac.testbed.tracking import Update

_HEADINGS = (
    *("Time s", "Id", "x m", "y m", "± m", "Speed m/s"),
    *("Angle °", "Doppler Hz", "Breaths/min"),
)


class UpdatePrinter:
    """Prints updates as they come: as JSON, or as one table. A warning is shown as it begins."""

    def __init__(self, as_json: bool, source: str | None = None) -> None:
        """``source`` is named where there are several."""
        self._as_json, self._source, self._begun = as_json, source, False
        self._warnings: tuple[str, ...] = ()

    def __call__(self, update: Update) -> None:
        if self._as_json:
            named = {"input": self._source} if self._source else {}
            print(json.dumps(named | to_json(update)), flush=True)
            return
        lines = [self._source] if self._source and not self._begun else []
        lines += [f"Warning: {text}" for text in update.warnings if text not in self._warnings]
        lines += [] if self._begun else [_line(_HEADINGS)]
        print("\n".join([*lines, *map(_line, _rows(update))]), flush=True)
        self._begun, self._warnings = True, update.warnings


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
