"""Publishing a run's progress and results. The run never waits for a subscriber."""

import math
import secrets
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from types import TracebackType
from typing import Any, Self

import zmq

from isac.drivers.emulator.physics.room import Room
from isac.drivers.support.errors import InputError
from isac.testbed.estimator.methods import MOST_PATHS
from isac.testbed.formats import tracks
from isac.testbed.formats.results import Result
from isac.testbed.monitor.pace import Pace
from isac.testbed.monitor.wire import (
    HEARTBEAT_S,
    LONGEST_REQUEST,
    MOST_PROBLEMS,
    MOST_THINGS,
    MOST_TRACKS,
    Problem,
    State,
    Status,
    Truth,
    publishing_address,
    shortened,
)
from isac.testbed.tracking import Update

PROGRESS_GAP_S = 0.1
_QUEUED_MESSAGES = 256
_MOST_WARNINGS = 20
_FAREWELL_MS = 200
_LARGEST_SUBSCRIPTION_BYTES = 1024


class Publisher:
    """An observer for ``sense`` or ``run_campaign``, to use in a ``with`` block.

    Any thread may call it. A subscriber that falls behind misses messages. A heartbeat repeats
    the latest one, for those who join late, and so that a long wait can be told from a crash.

    Attributes:
        address: where it listens, once entered. Port 0 asks for a free one.
    """

    def __init__(self, address: str) -> None:
        self.address = publishing_address(address).endpoint
        self._status = Status(run=secrets.token_hex(8))
        self._room: Room | None = None
        self._pace = Pace()
        self._progress_sent_s = -math.inf
        self._lock = threading.Lock()
        self._closing = threading.Event()
        self._heartbeat = threading.Thread(target=self._beat, name="isac-heartbeat", daemon=True)

    def __enter__(self) -> Self:
        self._context = zmq.Context()
        self._socket = self._context.socket(zmq.PUB)
        self._socket.sndhwm = _QUEUED_MESSAGES
        self._socket.maxmsgsize = _LARGEST_SUBSCRIPTION_BYTES
        self._socket.ipv6 = "[" in self.address
        try:
            self._socket.bind(self.address)
        except zmq.ZMQError as error:
            self._context.destroy(linger=0)
            raise InputError(
                f"cannot publish on {self.address}: {zmq.strerror(error.errno or 0)}; "
                "give a free port, and as host an IP address of this machine"
            ) from None
        self.address = self._socket.getsockopt_string(zmq.LAST_ENDPOINT)
        self._heartbeat.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        self._closing.set()
        self._heartbeat.join()
        state, reason = self._ending(error)
        self._send(state=state, reason=shortened(reason))
        self._context.destroy(linger=_FAREWELL_MS)

    def progress(self, label: str, done: int, total: int) -> None:
        """Sent at most ten times a second. The next message carries what was held back."""
        with self._lock:
            self._status.label, self._status.done = shortened(label), int(done)
            self._status.total = int(total)
            self._status.left_s = self._pace.left_s(label, done, total)
        if time.monotonic() - self._progress_sent_s >= PROGRESS_GAP_S:
            self._progress_sent_s = time.monotonic()
            self._send()

    def result(self, result: Result) -> None:
        fields = result.to_json()
        fields["input"] = shortened(result.input)
        fields["paths"] = fields["paths"][:MOST_PATHS]
        fields["warnings"] = list(_fewer(result.warnings))
        with self._lock:
            self._status.result = fields
            self._status.results += 1
        self._send()

    def room(self, room: Room) -> None:
        """Send this emulated room's truth along with each of the tracker's updates."""
        self._room = room

    def update(self, update: Update) -> None:
        """Send one of the tracker's updates."""
        sent = replace(update, tracks=update.tracks[:MOST_TRACKS], warnings=_fewer(update.warnings))
        truth = _truth(self._room, update.time_s) if self._room else None
        with self._lock:
            self._status.update, self._status.truth = tracks.to_json(sent), truth
            self._status.updates += 1
        self._send()

    def point(self, name: str, standing: str, reason: str) -> None:
        """Count a campaign's point that has ended. It is sent with the next message."""
        with self._lock:
            status = self._status
            status.points[standing] = status.points.get(standing, 0) + 1
            if standing != "ok":
                kept = status.failures if standing == "failed" else status.doubts
                problem = Problem(
                    point=shortened(name), standing=standing, reason=shortened(reason)
                )
                kept[:] = [*kept, problem][-MOST_PROBLEMS:]

    @contextmanager
    def waiting(self, request: str) -> Iterator[None]:
        """Show what a campaign asks of its operator, for as long as the block runs."""
        began_s = time.monotonic()
        self._send(request=shortened(request, LONGEST_REQUEST))
        try:
            yield
        finally:
            self._pace.leave_out(time.monotonic() - began_s)
            self._send(request="")

    def _ending(self, error: BaseException | None) -> tuple[State, str]:
        if error is not None:
            return ("failed", str(error)) if isinstance(error, Exception) else ("interrupted", "")
        if failed := self._status.points.get("failed"):
            return "failed", f"{failed:,} of {sum(self._status.points.values()):,} points failed"
        return "complete", ""

    def _beat(self) -> None:
        while not self._closing.wait(HEARTBEAT_S):
            self._send()

    def _send(self, **changes: Any) -> None:
        with self._lock:
            self._status = self._status.model_copy(update=changes)
            self._socket.send(self._status.model_dump_json().encode(), zmq.DONTWAIT)


def _fewer(warnings: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(shortened(text) for text in warnings[:_MOST_WARNINGS])


def _truth(room: Room, time_s: float) -> Truth:
    people_m = [
        person.trunk_m(time_s)[:2].round(3).tolist() for person in room.people[:MOST_TRACKS]
    ]
    return Truth(
        people_m=people_m, furniture_m=room.furniture_m[:MOST_THINGS, :2].round(2).tolist()
    )
