"""The server's network thread: it reads requests, grants the lease, and watches its holder.

It never touches a device, so it stays alert however long a capture or a move takes.
"""

import logging
import threading
from dataclasses import dataclass
from queue import SimpleQueue
from time import monotonic

import zmq

from isac.drivers.support.errors import BenchBusyError, DeviceError
from isac.testbed.remote import wire
from isac.testbed.remote.messages import Command, Describe, Failure, Open, Reply, Request, Taken
from isac.testbed.remote.pieces import split
from isac.testbed.server.served_bench import ServedBench
from isac.testbed.server.session import Session

_URGENT = ("cancel", "stop", "halt", "close")
_MOST_WAITING = 16
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Job:
    """Work for the thread that has the devices."""

    session: Session
    request: Request
    arrays: wire.Arrays = ()


class Dispatcher:
    """``outbox`` brings the answers to ``jobs``, each as a peer and a message."""

    def __init__(
        self, served: ServedBench, clients: zmq.Socket[bytes], outbox: zmq.Socket[bytes]
    ) -> None:
        self.jobs: SimpleQueue[Job] = SimpleQueue()
        self.closing = threading.Event()
        self._served = served
        self._clients = clients
        self._outbox = outbox
        self._session: Session | None = None

    def run(self) -> None:
        poller = zmq.Poller()
        for socket in (self._clients, self._outbox):
            poller.register(socket, zmq.POLLIN)
        pulse_due = monotonic()
        while not self.closing.is_set():
            ready = dict(poller.poll(round(wire.PULSE_S * 1e3)))
            if self._outbox in ready:
                self._send(*self._outbox.recv_multipart())
            if self._clients in ready:
                self._take(*self._clients.recv_multipart())
            if monotonic() >= pulse_due:
                pulse_due = monotonic() + wire.PULSE_S
                self._pulse()

    def _take(self, peer: bytes, *frames: bytes) -> None:
        number = 0
        try:
            if len(frames) != 1:
                raise wire.MessageError("a message is one frame")
            holder = self._session_of(peer)
            if (message := holder.joiner.join(frames[0]) if holder else frames[0]) is None:
                return
            request, arrays = wire.decode(Request, message)
            number = request.number
            self._route(peer, request, arrays)
        except Exception as error:  # nothing that a client sends may end the service
            self._send(peer, wire.encode(Reply(number, "failed", Failure.of(error))))

    def _route(self, peer: bytes, request: Request, arrays: wire.Arrays) -> None:
        call = request.call
        if isinstance(call, Describe):
            spec = self._served.changed(call.changes).describe()
            self._send(peer, wire.encode(Reply(request.number, "item", spec)))
            self._send(peer, wire.encode(Reply(request.number, "done")))
            return
        session = self._grant(peer, call) if isinstance(call, Open) else self._session_of(peer)
        if session is None or session.over:
            raise DeviceError("this client holds no lease; open the bench again")
        if isinstance(call, Taken):
            session.taken_bytes = call.total_bytes
        elif call.op in _URGENT:
            session.cancel(request.number)
        if call.op in ("taken", "cancel"):
            return
        session.latest_request = request.number
        if call.op == "close":
            _log.info("%s has released the bench", session.user)
        if self.jobs.qsize() >= _MOST_WAITING:
            self._revoke(session, "sent requests without awaiting their answers")
            raise DeviceError("too many requests are waiting; the lease has ended")
        self.jobs.put(Job(session, request, arrays))

    def _session_of(self, peer: bytes) -> Session | None:
        return self._session if self._session and self._session.peer == peer else None

    def _grant(self, peer: bytes, call: Open) -> Session:
        self._pulse()
        if self._session and not self._session.over:
            raise BenchBusyError(
                f"the bench is in use by {self._session.user}; wait for that run, or stop it"
            )
        if self.jobs.qsize() >= _MOST_WAITING:
            raise BenchBusyError("the bench is still closing; try again in a moment")
        self._session = Session(self._served, peer, call)
        _log.info("%s has the bench", call.user)
        return self._session

    def _pulse(self) -> None:
        """Send the lease's holder a heartbeat. If it cannot be sent, the holder has gone."""
        if self._session:
            self._send(self._session.peer, wire.encode(Reply(0, "pulse")))

    def _send(self, peer: bytes, message: bytes) -> None:
        session = self._session_of(peer)
        try:
            for frame in split(message):
                self._clients.send_multipart([peer, frame], zmq.NOBLOCK)
        except zmq.ZMQError:
            if session and not session.over:
                self._revoke(session, "vanished")

    def _revoke(self, session: Session, reason: str) -> None:
        _log.warning("%s %s; shutting the bench down", session.user, reason)
        session.revoke()
        self.jobs.put(Job(session, Request(1, Command("close"))))
