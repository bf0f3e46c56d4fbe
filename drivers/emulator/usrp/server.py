"""Serve an emulated device to a stand-in library, on a free loopback port."""

import socket
import socketserver
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import partial
from operator import attrgetter
from typing import Any, Protocol

from isac.drivers.emulator.usrp.client import LOOPBACK
from isac.drivers.support.worker import wire

_POLL_S = 0.02


class HangError(BaseException):
    """A device raises this never to answer."""


class Served(Protocol):
    """Its public methods are the library's calls. It has one user at a time."""

    def release(self) -> None:
        """The user has gone."""


class _Server(socketserver.ThreadingTCPServer):
    daemon_threads = True

    def __init__(self, device: Served, lock: threading.Condition) -> None:
        super().__init__((LOOPBACK, 0), _Connection)
        self.device, self.lock = device, lock
        self.claim = threading.Lock()
        self.connections: set[socket.socket] = set()


class _Connection(socketserver.BaseRequestHandler):
    server: _Server

    def handle(self) -> None:
        # A user who has just left may not have been noticed yet.
        if not self.server.claim.acquire(timeout=2):
            return
        self.server.connections.add(self.request)
        self.request.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        try:
            with suppress(EOFError, OSError, ValueError), self.request.makefile("rwb") as stream:
                while True:
                    request, payload = wire.read(stream)
                    with suppress(HangError):
                        wire.answer(stream, partial(self._call, payload, *request))
        finally:
            with self.server.lock:
                self.server.device.release()
            self.server.connections.discard(self.request)
            self.server.claim.release()

    def _call(self, payload: bytearray, method: str, arguments: list[Any]) -> Any:
        if "._" in f".{method}":
            raise AttributeError(method)
        with self.server.lock:
            function = attrgetter(method)(self.server.device)
            return function(*arguments, *([payload] if payload else []))


@contextmanager
def serve_device(device: Served, lock: threading.Condition) -> Iterator[str]:
    """Serve from threads, each call under ``lock``, and yield the address."""
    with _Server(device, lock) as server:
        thread = threading.Thread(target=server.serve_forever, args=(_POLL_S,), daemon=True)
        thread.start()
        try:
            yield f"{LOOPBACK}:{server.server_address[1]}"
        finally:
            server.shutdown()
            for connection in list(server.connections):
                with suppress(OSError):
                    connection.shutdown(socket.SHUT_RDWR)
