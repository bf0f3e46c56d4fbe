"""What a campaign tells its observers, beyond each point's result."""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from isac.drivers.emulator.physics.room import Room
from isac.testbed.formats.results import Result
from isac.testbed.sensing import Observer
from isac.testbed.sensing.host import TrackObserver
from isac.testbed.tracking import Update


@runtime_checkable
class CampaignObserver(Protocol):
    """An observer that also wants to know how each point ended, and when the campaign waits."""

    def point(self, name: str, standing: str, reason: str) -> None: ...

    def waiting(self, request: str) -> AbstractContextManager[None]: ...


@dataclass(frozen=True)
class PeopleRelay:
    """Hands on the tracks of the point under way. Its stages and cycles are not the campaign's."""

    observers: Sequence[Observer]

    def progress(self, label: str, done: int, total: int) -> None:
        pass

    def result(self, result: Result) -> None:
        pass

    def update(self, update: Update) -> None:
        for observer in self.observers:
            if isinstance(observer, TrackObserver):
                observer.update(update)

    def room(self, room: Room) -> None:
        for observer in self.observers:
            if show := getattr(observer, "room", None):
                show(room)
