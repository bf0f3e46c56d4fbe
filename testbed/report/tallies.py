"""Summing up a run of any length, in memory that does not grow with it."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Generic, TypeVar

from isac.testbed.formats.results import without_numbers

T = TypeVar("T")

MOST_KEPT = 2000
MOST_WARNINGS = 20


@dataclass
class Thinned(Generic[T]):
    """Of ``count`` items, every ``stride``-th is ``kept``."""

    count: int = 0
    stride: int = 1
    kept: list[T] = field(default_factory=list)

    def keep(self, item: T) -> None:
        if self.count % self.stride == 0:
            self.kept.append(item)
            if len(self.kept) > MOST_KEPT:
                self.kept, self.stride = self.kept[::2], 2 * self.stride
        self.count += 1

    @property
    def thinning(self) -> str:
        """For a caption, after the count."""
        return f", of which one in {self.stride} is drawn" if self.stride > 1 else ""


@dataclass
class WarningTally:
    """How often each warning was given. Those that differ only in their numbers are one."""

    _latest: dict[str, str] = field(default_factory=dict)
    _times: Counter[str] = field(default_factory=Counter)

    def add(self, warnings: Iterable[str]) -> None:
        kinds = {without_numbers(text): text for text in warnings}
        for kind, text in kinds.items():
            if kind in self._latest or len(self._latest) < MOST_WARNINGS:
                self._latest[kind] = text
                self._times[kind] += 1

    def lines(self, count: int, noun: str) -> list[str]:
        """Each warning in its latest words, the commonest first."""
        return [
            f"{self._latest[kind]} (in {times:,} of {count:,} {noun})"
            for kind, times in self._times.most_common()
        ]
