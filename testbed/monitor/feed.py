"""What the monitor knows of a run, kept up to date from its messages, in bounded memory."""

import secrets
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import zmq

from isac.drivers.support.address import EVERY_INTERFACE
from isac.drivers.support.errors import InputError
from isac.testbed.dsp.base import LIGHT_M_S
from isac.testbed.estimator import PathEstimate
from isac.testbed.formats import tracks
from isac.testbed.formats.results import Result
from isac.testbed.monitor.people import People
from isac.testbed.monitor.wire import (
    HEARTBEAT_S,
    LARGEST_MESSAGE_BYTES,
    Status,
    decode,
    publishing_address,
)
from isac.testbed.report.tables import foremost, path_columns, path_rows, result_facts

SILENT_AFTER_S = 5 * HEARTBEAT_S
KEPT_RESULTS = 300
_DRAWN_PATHS = 8
_POLL_MS = 100


class Feed:
    """The latest run at one address. One thread gives it messages, while others take snapshots."""

    def __init__(self, address: str, clock: Callable[[], float] = time.monotonic) -> None:
        source = publishing_address(address)
        if source.host == EVERY_INTERFACE or not source.port:
            raise InputError(f"{address}: give the host and port that the run publishes on")
        self.address = source.endpoint
        self._clock = clock
        self._lock = threading.Lock()
        self._status: Status | None = None
        self._heard_s = clock()
        self._notice = ""
        self._forget()

    def accept(self, message: bytes) -> None:
        """Take in a message. One that cannot be read changes nothing, but shows on the page."""
        with self._lock:
            try:
                self._apply(decode(message))
            except (ValueError, OverflowError) as error:
                self._notice = f"Ignored: {error}"
            else:
                self._heard_s, self._notice = self._clock(), ""

    def snapshot(self, seen: str = "") -> dict[str, Any]:
        """All that the page shows. The results are left out if their revision has been ``seen``."""
        with self._lock:
            status, quiet_s = self._status, self._clock() - self._heard_s
            results = {"latest": self._latest, "track": list(self._history)}
            results |= {"people": self._people.snapshot()}
            return {
                **(status.model_dump(exclude={"result", "update", "truth"}) if status else {}),
                "state": _shown_state(status, quiet_s),
                "address": self.address,
                "quiet_s": quiet_s,
                "notice": self._notice,
                "revision": self._revision,
                **(results if seen != self._revision else {}),
            }

    def _forget(self) -> None:
        self._latest: dict[str, Any] | None = None
        self._history: deque[dict[str, Any]] = deque(maxlen=KEPT_RESULTS)
        self._people = People()
        self._end_s, self._shift_s = 0.0, 0.0
        self._revision = secrets.token_hex(4)

    def _apply(self, status: Status) -> None:
        known = self._status if self._status and self._status.run == status.run else None
        result = latest = update = None
        if status.result is not None and (known is None or status.results != known.results):
            result = Result.from_json(status.result, "message: result")
            latest = _described(result)
        if status.update is not None and (known is None or status.updates != known.updates):
            update = tracks.from_json(status.update, "message: update")
        if known is None:
            self._forget()
        if result:
            self._extend(result)
            self._latest, self._revision = latest, secrets.token_hex(4)
        if update:
            self._people.add(update, status.truth, point=sum(status.points.values()))
            self._revision = secrets.token_hex(4)
        self._status = status

    def _extend(self, result: Result) -> None:
        # A campaign's points may each have a clock of their own. They are laid end to end.
        if self._history and result.time_s + self._shift_s <= self._history[-1]["time_s"]:
            self._shift_s = self._end_s - result.start_s
        self._end_s = result.end_s + self._shift_s
        self._history.append(
            {
                "time_s": result.time_s + self._shift_s,
                "peak_dbfs": result.peak_dbfs,
                "clipped": result.clipped,
                "paths": _placed(foremost(result.paths, _DRAWN_PATHS)),
            }
        )


def _shown_state(status: Status | None, quiet_s: float) -> str:
    if status is None:
        return "waiting"
    if status.state != "running":
        return status.state
    return "silent" if quiet_s > SILENT_AFTER_S else "paused" if status.request else "running"


def _described(result: Result) -> dict[str, Any]:
    return {
        "input": result.input,
        "emulated": result.emulated,
        "columns": path_columns(result),
        "rows": path_rows(result),
        "facts": result_facts(result),
        "warnings": result.warnings,
        "paths": _placed(result.paths),
    }


def _placed(paths: Sequence[PathEstimate]) -> list[dict[str, Any]]:
    return [
        {
            "kind": path.kind,
            "aoa_deg": path.aoa_deg,
            "doppler_hz": path.doppler_hz,
            "longer_m": None if path.delay_s is None else path.delay_s * LIGHT_M_S,
            "power_db": path.power_db,
        }
        for path in paths
    ]


@contextmanager
def following(feed: Feed) -> Iterator[None]:
    """Give the feed what is published at its address, for as long as the block runs."""
    stopping = threading.Event()
    thread = threading.Thread(target=_follow, args=(feed, stopping), name="isac-feed", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()


def _follow(feed: Feed, stopping: threading.Event) -> None:
    with zmq.Context() as context:
        # ZeroMQ gives up on a peer that oversteps the size limit, and cannot tell that a machine
        # has lost power. So a connection that has gone quiet is made anew.
        while not stopping.is_set():
            with context.socket(zmq.SUB) as socket:
                socket.linger, socket.rcvhwm = 0, KEPT_RESULTS
                socket.maxmsgsize = LARGEST_MESSAGE_BYTES
                socket.ipv6 = "[" in feed.address
                socket.subscribe(b"")
                socket.connect(feed.address)
                heard_s = time.monotonic()
                while not stopping.is_set() and time.monotonic() - heard_s < SILENT_AFTER_S:
                    if socket.poll(_POLL_MS):
                        feed.accept(socket.recv())
                        heard_s = time.monotonic()
