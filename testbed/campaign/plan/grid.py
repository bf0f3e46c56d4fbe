"""The points of a campaign: every combination of the swept values, each repeated."""

import math
from typing import Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from isac.testbed.campaign.formatting import listed


class SweptSetting(BaseModel):
    """One sweep. ``name`` is as the plan has it, and ``key`` is the setting's full name."""

    model_config = ConfigDict(frozen=True)

    name: str
    key: str
    values: list[Any] = Field(min_length=1)


class Grid(BaseModel):
    """Points count from 1. The first axis changes most slowly, and repeats follow one another."""

    model_config = ConfigDict(frozen=True)

    axes: tuple[SweptSetting, ...]
    repeats: int = Field(ge=1)
    seed: int = Field(ge=0)

    @property
    def points(self) -> range:
        return range(1, self.repeats * math.prod(len(axis.values) for axis in self.axes) + 1)

    @property
    def combinations(self) -> range:
        """The first point of each combination of the swept values."""
        return self.points[:: self.repeats]

    def places(self, point: int) -> list[int]:
        """For each axis, the index of the point's value."""
        rest, places = (point - 1) // self.repeats, []
        for axis in reversed(self.axes):
            rest, place = divmod(rest, len(axis.values))
            places.append(place)
        return places[::-1]

    def values(self, point: int) -> dict[str, Any]:
        """The point's swept values, by the axes' names."""
        places = self.places(point)
        return {axis.name: axis.values[n] for axis, n in zip(self.axes, places, strict=True)}

    def repeat(self, point: int) -> int:
        return (point - 1) % self.repeats + 1

    def seed_of(self, point: int, purpose: int = 0) -> int:
        """The point's own seed. It has 48 bits, so that a spreadsheet keeps all its digits."""
        sequence = np.random.SeedSequence(self.seed, spawn_key=(point, purpose))
        return int(sequence.generate_state(1, np.uint64)[0]) >> 16

    def describe(self, point: int) -> str:
        """Such as ``point 3 (snr_db = 5)``."""
        return f"point {point} ({listed(self.values(point))})" if self.axes else f"point {point}"
