"""Keeping the position of a table whose controller may forget it between two commands.

A file holds the position at which the table last stood still. It is emptied before each move, so
that a move with an unknown end leaves no position. The table then does not move until the user has
said where it stands.
"""

import hashlib
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from pydantic import ValidationError

from isac.drivers.support.errors import DeviceError
from isac.drivers.support.guards import lock_folder
from isac.drivers.support.home import isac_home
from isac.drivers.support.storage import make_room, naming_failure, write_atomically
from isac.drivers.support.userfile import Section
from isac.drivers.turntable.controller import Controller, Reading
from isac.drivers.turntable.travel import UnknownAngleError

_TRUSTED_S = 24 * 3600
"""Nothing shows that a stepper was turned by hand, so its angle is not trusted for ever."""

_BRAKING_S = 2.0
_POLL_S = 0.1

_RESTARTED = "its controller was restarted or moved by another program"
_CHANGED = (
    "it reads another angle than it was left at (either it was turned since, or it is a K3NG that "
    "counts pulses and restarted before it saved them)"
)


class _Rest(Section):
    """Where the table stood still.

    Attributes:
        wiring: the port and the settings that tie the controller's count to this table.
        count_deg: what the controller read there.
    """

    format: int = 1
    wiring: str
    position_deg: float
    count_deg: float


@dataclass(frozen=True)
class Counting:
    """How a controller's count behaves between two commands.

    Attributes:
        restarted: opening the port has cleared the count.
        sensor: the count follows a sensor. It is then trusted, unless it has changed by itself.
        flicker_deg: how far the count may change while the table stands still.
    """

    restarted: bool = False
    sensor: bool = False
    flicker_deg: float = 0.01


class Remembering:
    """A controller whose positions stay the same from one opening to the next.

    Args:
        name: the table's name in the bench file.
    """

    def __init__(
        self,
        controller: Controller,
        name: str,
        wiring: str,
        counting: Counting,
        tolerance_deg: float,
    ) -> None:
        self.counting = counting
        self.step_deg, self.deaf_s = controller.step_deg, controller.deaf_s
        self.model, self.emulated = controller.model, controller.emulated
        self.facts, self.wrong_way_advice = controller.facts, controller.wrong_way_advice
        self._controller, self._name, self._wiring = controller, name, wiring
        self._tolerance_deg = tolerance_deg
        self._path = isac_home() / "turntables" / f"{_digest(name)}.json"
        self._target_deg: float | None = None
        self._offset_deg: float | None = None
        self._rest_deg: float | None = None
        self._doubt = ""
        self._recall()

    def go(self, position_deg: float) -> None:
        offset_deg = self._known_offset_deg()
        self._store("")
        self._target_deg, self._rest_deg = position_deg, None
        with self._lost_on_failure():
            self._controller.go(position_deg - offset_deg)

    def read(self) -> Reading:
        offset_deg = self._known_offset_deg()
        with self._lost_on_failure():
            count = self._controller.read()
        position_deg = count.position_deg + offset_deg
        # Just after a move was sent, the controller may still report that it stands still.
        target_deg = self._target_deg
        arrived = target_deg is None or abs(position_deg - target_deg) <= self._tolerance_deg
        if arrived and not count.moving and position_deg != self._rest_deg:
            self._remember(position_deg, count.position_deg)
        return Reading(position_deg, count.moving)

    def halt(self) -> None:
        self._controller.halt()

    def stall_advice(self, short_deg: float) -> str:
        return self._controller.stall_advice(short_deg)

    def confirm(self, position_deg: float) -> None:
        """Take the user's word for where the table stands."""
        count = self._controller.read()
        if count.moving:
            raise DeviceError("the turntable is still turning; wait until it stands still")
        self._remember(position_deg, count.position_deg)

    def close(self) -> None:
        """After a move was halted, wait for the table to stop, and remember where that is."""
        deadline_s = time.monotonic() + _BRAKING_S
        with suppress(DeviceError):
            while self._target_deg is not None and time.monotonic() < deadline_s:
                time.sleep(_POLL_S)
                if not (reading := self.read()).moving:
                    position_deg = reading.position_deg
                    self._remember(position_deg, position_deg - self._known_offset_deg())

    def _recall(self) -> None:
        try:
            stored, stored_s = self._path.read_bytes(), self._path.stat().st_mtime
            rest = _Rest.model_validate_json(stored)
        except OSError:
            self._start_anew("no angle is stored for it yet")
            return
        except ValidationError:
            self._doubt = "its last move was not seen to end"
            return
        count, counting = self._controller.read(), self.counting
        moved_deg = count.position_deg - (0.0 if counting.restarted else rest.count_deg)
        marks = set(lock_folder().glob(self._mark("*").name)) - {self._own_mark}
        if rest.wiring != self._wiring:
            self._start_anew(
                f"a table named {self._name!r} was last used with another port, axis or gearing "
                "(give each table its own positioner.name)"
            )
        elif any(mark.stat().st_mtime > stored_s for mark in marks):
            self._doubt = "another user has turned it since"
        elif count.moving or abs(moved_deg) > counting.flicker_deg:
            self._doubt = _CHANGED if counting.sensor else _RESTARTED
        elif not counting.sensor and time.time() - stored_s > _TRUSTED_S:
            self._doubt = "it was last used over a day ago, and may have been turned by hand"
        else:
            self._remember(rest.position_deg + moved_deg, count.position_deg, moved=False)

    def _start_anew(self, doubt: str) -> None:
        """With no stored angle, only a sensor can say where the table stands."""
        if self.counting.sensor:
            count_deg = self._controller.read().position_deg
            self._remember(count_deg, count_deg, moved=False)
        else:
            self._doubt = doubt

    @contextmanager
    def _lost_on_failure(self) -> Iterator[None]:
        """After an alarm, a restart or silence, the controller's count may have started again."""
        try:
            yield
        except DeviceError:
            self._offset_deg, self._doubt = None, "its controller failed"
            raise

    def _known_offset_deg(self) -> float:
        """What to add to the controller's count."""
        if self._offset_deg is None:
            raise UnknownAngleError(
                f"the turntable's angle is unknown, because {self._doubt}, so it will not be "
                "moved; look where it stands, and confirm that on its own computer with "
                "`isac turn BENCH --stands-at DEGREES`"
            )
        return self._offset_deg

    def _remember(self, position_deg: float, count_deg: float, moved: bool = True) -> None:
        rest = _Rest(wiring=self._wiring, position_deg=position_deg, count_deg=count_deg)
        self._store(rest.model_dump_json(), moved)
        self._offset_deg, self._target_deg = position_deg - count_deg, None
        self._rest_deg = position_deg

    def _store(self, text: str, moved: bool = True) -> None:
        make_room(self._path)
        with naming_failure(self._path):
            if moved:
                self._own_mark.touch()
            write_atomically(self._path, text)

    @property
    def _own_mark(self) -> Path:
        return self._mark(_digest(str(self._path)))

    def _mark(self, user: str) -> Path:
        """An empty file whose date shows all users when this one last turned the table."""
        return lock_folder() / f"isac-turned-{_digest(self._wiring)}-{user}"


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:16]
