"""Paths through time, as a ray tracer gives them: all the paths at each of a series of times."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, Self

import numpy as np
from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from isac.drivers.emulator.physics.numerics import Real
from isac.drivers.support.errors import InputError
from isac.drivers.support.spreadsheet import read_sheet
from isac.drivers.support.userfile import Section, folder_of

MOST_ROWS, MOST_AT_ONCE = 500_000, 5_000
_LARGEST_FILE_BYTES = 1 << 27
# The columns, and the range of each.
_RANGES = {
    "time_s": (-1e6, 1e6),
    "aoa_deg": (-180.0, 180.0),
    "delay_s": (-1e-3, 1e-3),
    "doppler_hz": (-1e6, 1e6),
    "power_db": (-400.0, 100.0),
    "phase_deg": (-1e9, 1e9),
}
_COLUMNS = ", ".join(_RANGES)

Column = Annotated[tuple[float, ...], Field(min_length=1, max_length=MOST_ROWS, repr=False)]


class TracedPaths(Section):
    """A table with a row for each path at each time, in any order.

    No path is followed from one time to the next, so paths may appear and vanish freely. A path
    from beyond ±90° comes from behind the array. The earliest of the others is taken for the LoS.
    """

    time_s: Column
    aoa_deg: Column
    delay_s: Column
    doppler_hz: Column
    power_db: Column
    phase_deg: Column

    @model_validator(mode="after")
    def _plausible(self) -> Self:
        for key, (least, most) in _RANGES.items():
            values = np.array(getattr(self, key))
            if len(values) != len(self.time_s):
                raise ValueError(f"{key}: has {len(values)} values; give one for each time_s")
            if len(wrong := np.flatnonzero((values < least) | (values > most))):
                raise ValueError(
                    f"{key}: {values[wrong[0]]:g}, in row {wrong[0] + 1}, is not from {least:g} to "
                    f"{most:g}; give it in the unit of the column's name"
                )
        time_s, counts = np.unique(self.time_s, return_counts=True)
        if counts.max() > MOST_AT_ONCE:
            raise ValueError(
                f"time_s: {time_s[counts.argmax()]:g} has {counts.max()} paths; "
                f"keep the strongest {MOST_AT_ONCE}"
            )
        if not (abs(np.array(self.aoa_deg)[np.equal(self.time_s, time_s[0])]) <= 90).any():
            raise ValueError("aoa_deg: at the first time, give a path from -90 to 90, as the LoS")
        return self

    def steps(self) -> tuple[Real, list[Real]]:
        """The times, rising, and the paths at each: the LoS, and then the others by their delay.

        A path is a row of angle, Doppler, delay, power and phase. Delay and power are relative to
        the LoS at the first time.
        """
        time_s, aoa_deg, delay_s, doppler_hz, *rest = (np.array(getattr(self, k)) for k in _RANGES)
        order = np.lexsort((delay_s, abs(aoa_deg) > 90, time_s))
        rows = np.column_stack([aoa_deg, doppler_hz, delay_s, *rest])[order]
        rows[:, 2:4] -= rows[0, 2:4].copy()
        times_s, firsts = np.unique(time_s[order], return_index=True)
        return times_s, np.split(rows, firsts[1:])


def _read_if_named(value: Any, info: ValidationInfo) -> Any:
    """A file's columns become part of the scene, so that a stored truth needs no other file."""
    if isinstance(value, Mapping | TracedPaths):
        return value
    if not isinstance(value, str | PathLike):
        raise ValueError(f'give the "name" of a CSV file, or a table of the columns {_COLUMNS}')
    path = folder_of(info) / Path(value).expanduser()
    sheet = read_sheet(path, lambda name: name if name in _RANGES else None, _LARGEST_FILE_BYTES)
    if missing := [key for key in _RANGES if not sheet or key not in sheet.columns]:
        raise InputError(f"{path}: has no column {missing[0]}; give the headings {_COLUMNS}")
    assert sheet is not None
    if not 0 < len(sheet.columns["time_s"].texts) <= MOST_ROWS:
        raise InputError(f"{path}: give 1 to {MOST_ROWS:,} rows, one for each path at each time")
    return {key: column.numbers().tolist() for key, column in sheet.columns.items()}


TracedPathsOrFile = Annotated[TracedPaths, BeforeValidator(_read_if_named)]
