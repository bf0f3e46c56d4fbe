"""A stand-in library's line to its emulated device. It runs in a worker, under any Python."""

import os
import socket
import threading
from typing import Any, ClassVar
from weakref import WeakValueDictionary

from isac.drivers.support.worker import wire

LOOPBACK = "127.0.0.1"
CRASH = "crash"
"""The refusal by which a device makes its library take the process down."""


class Connection:
    """It waits as long as the device does: the worker's owner keeps the time-out."""

    def __init__(self, address: str) -> None:
        host, _, port = address.partition(":")
        if host != LOOPBACK or not port.isdecimal():
            raise ConnectionError(f"a stand-in is reached only at {LOOPBACK}:PORT")
        with socket.create_connection((host, int(port))) as connection:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._stream: Any = connection.makefile("rwb")
        self._turn = threading.Lock()

    def call(self, method: str, *arguments: Any, payload: Any = b"") -> tuple[Any, Any]:
        with self._turn:
            wire.write(self._stream, [method, arguments], payload)
            try:
                return wire.result(self._stream)
            except EOFError:
                raise ConnectionError("the emulator has stopped") from None
            except wire.RefusedError as error:
                if error.kind == CRASH:
                    os.write(2, error.detail.encode())
                    os._exit(139)
                raise

    def close(self) -> None:
        self._stream.close()


class UhdLine(Connection):
    """Like UHD's binding, it turns every failure into a RuntimeError."""

    _open: ClassVar[WeakValueDictionary[str, "UhdLine"]] = WeakValueDictionary()

    @classmethod
    def to(cls, args: str) -> "UhdLine":
        """Open the device that these arguments name, unless this process has it open."""
        named = dict(item.split("=", 1) for item in args.split(",") if item)
        if (line := cls._open.get(address := named.get("addr", ""))) is None:
            try:
                line = cls(address)
                os.write(2, line.ask("make", named).encode())
            except (OSError, RuntimeError) as error:
                raise RuntimeError(f"No devices found for {args}: {error}") from None
            cls._open[address] = line
        return line

    def call(self, method: str, *arguments: Any, payload: Any = b"") -> tuple[Any, Any]:
        try:
            return super().call(method, *arguments, payload=payload)
        except (OSError, wire.RefusedError) as error:
            raise RuntimeError(str(error)) from None

    def ask(self, method: str, *arguments: Any) -> Any:
        return self.call(method, *arguments)[0]
