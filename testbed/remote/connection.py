"""The client's connection. It never reconnects, because the lease ends with the connection."""

from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from itertools import count
from time import monotonic
from typing import Any

import zmq
from zmq.utils.monitor import recv_monitor_message

from isac.drivers.support.address import parse_address
from isac.drivers.support.errors import DeviceError
from isac.testbed.remote import wire
from isac.testbed.remote.endpoint import Remote
from isac.testbed.remote.keys import ClientKey, read_key
from isac.testbed.remote.messages import Call, Command, Failure, Reply, Request, Taken
from isac.testbed.remote.pieces import Joiner, split

_REFUSED = (
    zmq.Event.HANDSHAKE_FAILED_AUTH
    | zmq.Event.HANDSHAKE_FAILED_PROTOCOL
    | zmq.Event.HANDSHAKE_FAILED_NO_DETAIL
)
_UNREACHED = zmq.Event.CLOSED | zmq.Event.CONNECT_RETRIED
_EVENTS = _REFUSED | _UNREACHED | zmq.Event.DISCONNECTED | zmq.Event.HANDSHAKE_SUCCEEDED
_RECEIPT_BYTES = 1 << 20


class Connection:
    """Requests and their answers, for one thread.

    Attributes:
        failure: why the connection cannot be used any more, once that is so.
    """

    def __init__(self, socket: zmq.Socket[bytes], remote: Remote) -> None:
        self.failure: str | None = None
        self.name = f"the bench at {remote.address}"
        self._socket = socket
        self._timeout_s = remote.timeout_s
        self._events = socket.get_monitor_socket(_EVENTS)
        self._poller = zmq.Poller()
        for source in (socket, self._events):
            self._poller.register(source, zmq.POLLIN)
        self._admitted = False
        self._joiner = Joiner(wire.LARGEST_REPLY_BYTES)
        self._taken_bytes = self._receipted_bytes = 0
        self._numbers = count(1)
        self._awaited: dict[int, deque[tuple[Reply, wire.Arrays]]] = {}

    def ask(self, call: Call, arrays: wire.Arrays = ()) -> Any:
        """The value of a call that has one, or None."""
        values = [value for value, _ in self.stream(call, arrays)]
        return values[0] if values else None

    def stream(self, call: Call, arrays: wire.Arrays = ()) -> Iterator[tuple[Any, wire.Arrays]]:
        """Each value of the answer, with its arrays. If we leave early, the server stops too."""
        number, finished = next(self._numbers), False
        replies = self._awaited[number] = deque()
        try:
            self._send(Request(number, call), arrays)
            while not finished:
                while not replies:
                    self._receive()
                reply, attached = replies.popleft()
                finished = reply.kind != "item"
                if reply.kind == "failed":
                    raise wire.convert(Failure, reply.value).error()
                if not finished:
                    yield reply.value, attached
        finally:
            del self._awaited[number]
            if not finished:
                with suppress(DeviceError):
                    self._send(Request(number, Command("cancel")))

    def close(self) -> None:
        self.failure = f"{self.name} is closed"
        # ZeroMQ's thread would wait for ever to report an event to a reader that has gone.
        self._socket.disable_monitor()

    def _send(self, request: Request, arrays: wire.Arrays = ()) -> None:
        if self.failure:
            raise DeviceError(self.failure)
        message = wire.encode(request, arrays, wire.LARGEST_REQUEST_BYTES)
        # If it cannot be sent, waiting for the answer reports the reason.
        with suppress(zmq.Again):
            for frame in split(message):
                self._socket.send(frame, zmq.NOBLOCK)

    def _receive(self) -> None:
        """Wait for one frame."""
        deadline = monotonic() + self._timeout_s
        while not self.failure:
            ready = dict(self._poller.poll(max(round((deadline - monotonic()) * 1e3), 0)))
            if self._socket in ready:
                if (message := self._joiner.join(self._socket.recv())) is not None:
                    self._keep(*wire.decode(Reply, message))
                return
            if ready:
                self._note(recv_monitor_message(self._events)["event"])
            else:
                self.failure = (
                    f"{self.name} did not answer within {self._timeout_s:g} s; "
                    "check the network and isac serve, or raise remote.timeout_s"
                )
        raise DeviceError(self.failure)

    def _keep(self, reply: Reply, arrays: wire.Arrays) -> None:
        if reply.number in self._awaited:
            self._awaited[reply.number].append((reply, arrays))
        elif (reply.number, reply.kind) == (0, "failed"):
            raise wire.convert(Failure, reply.value).error()
        self._taken_bytes += sum(array.nbytes for array in arrays)
        if self._taken_bytes - self._receipted_bytes >= _RECEIPT_BYTES:
            self._receipted_bytes = self._taken_bytes
            self._send(Request(next(self._numbers), Taken(self._taken_bytes)))

    def _note(self, event: int) -> None:
        if event == zmq.Event.HANDSHAKE_SUCCEEDED:
            self._admitted = True
        elif self._admitted:
            self.failure = (
                f"the connection to {self.name} was lost, and its server shuts it down when that "
                "happens; check the network and isac serve, and run again"
            )
        elif event & _UNREACHED:
            self.failure = (
                f"cannot connect to {self.name}; start isac serve there, and check remote.address"
            )
        else:
            self.failure = (
                f"{self.name} did not admit this client; remote.key must be a key that this "
                "server made. If the server runs without keys, upgrade its isac-testbed"
            )


@contextmanager
def connected(remote: Remote) -> Iterator[Connection]:
    key = read_key(ClientKey, remote.key)
    address = parse_address(remote.address)
    context = zmq.Context()
    try:
        socket = context.socket(zmq.DEALER)
        socket.ipv6 = address.ipv6
        socket.reconnect_ivl = -1
        socket.linger = 0  # now, or a refused connection holds its unsent request for ever
        socket.maxmsgsize = wire.LARGEST_REPLY_BYTES
        # A full queue would stop the reading of pulses. The server's backlog bounds it instead.
        socket.rcvhwm = 0
        socket.sndhwm = 0  # all the pieces of a request are queued at once
        # Our own pulses keep the lease while the server's wait behind a long capture.
        socket.heartbeat_ivl, socket.heartbeat_timeout = round(wire.PULSE_S * 1e3), 0
        socket.curve_publickey = key.public.encode()
        socket.curve_secretkey = key.secret.encode()
        socket.curve_serverkey = key.server.encode()
        with closing(Connection(socket, remote)) as connection:
            socket.connect(address.endpoint)
            yield connection
    finally:
        context.destroy(linger=0)
