"""The worker's script: ``python launch.py SESSION LIBRARY``.

It imports the module LIBRARY, hands it to the class ``Session`` of the module SESSION, and calls
that session's methods for its owner. When the owner's pipe closes, as it does however the owner
ends, it closes the session and exits. A session's method ``attend``, if it has one, is called
between the others, about ten times a second.
"""

import importlib
import io
import os
import queue
import signal
import sys
import threading
import time
import types
from contextlib import redirect_stderr, suppress
from functools import partial
from operator import attrgetter
from pathlib import Path
from typing import IO, Any

_CLOSING_S = 3.0
"""A session that takes longer to close has hung. Ending the process stops its streams too."""
_ATTENDING_S = 0.1
_WRONG_NUMPY = ("_ARRAY_API not found", "compiled using NumPy 1", "compiled against API version")


def load(name: str) -> Any:
    """Import a module. One of ours comes without its packages' own imports, which may be absent."""
    parts = name.split(".")
    for depth in range(1, len(parts)) if name.startswith("isac.drivers.") else ():
        package = types.ModuleType(".".join(parts[:depth]))
        package.__path__ = [str(Path(__file__).parents[2].joinpath(*parts[2:depth]))]
        sys.modules.setdefault(package.__name__, package)
    return importlib.import_module(name)


class Service:
    def __init__(self, session_name: str, library_name: str) -> None:
        self._names = session_name, library_name
        self._session: Any = None

    def serve(self, requests: "queue.SimpleQueue[Any]", replies: IO[bytes]) -> None:
        due = 0.0
        with suppress(OSError):  # the owner has gone, and the main thread is closing
            while True:
                with suppress(queue.Empty):
                    wire.answer(replies, partial(self._call, *requests.get(timeout=_ATTENDING_S)))
                if time.monotonic() >= due and hasattr(self._session, "attend"):
                    due = time.monotonic() + _ATTENDING_S
                    with suppress(Exception):  # the owner's next call meets the same failure
                        self._session.attend()

    def close(self) -> None:
        if self._session:
            self._session.close()

    def _call(self, request: list[Any], payload: bytearray) -> Any:
        method, arguments = request
        if method == "version":
            self._session = self._session or self._start()
        return attrgetter(method)(self._session)(*([payload] if payload else []), **arguments)

    def _start(self) -> Any:
        session_name, library_name = self._names
        # A binding built for another NumPy says so and imports all the same, to crash later.
        try:
            with redirect_stderr(io.StringIO()) as complaints:
                library = load(library_name)
        except Exception as error:
            raise wire.RefusedError("missing", str(error)) from None
        if any(words in complaints.getvalue() for words in _WRONG_NUMPY):
            raise wire.RefusedError("missing", "it was built for another version of NumPy")
        return load(session_name).Session(library)


def main() -> None:
    # Libraries print, so the replies get a descriptor that they do not know.
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    service, requests = Service(*sys.argv[1:]), queue.SimpleQueue[Any]()
    threading.Thread(target=service.serve, args=(requests, replies), daemon=True).start()
    try:
        while True:
            requests.put(wire.read(sys.stdin.buffer))
    finally:
        closing = threading.Thread(target=service.close, daemon=True)
        closing.start()
        closing.join(_CLOSING_S)
        os._exit(0)


if __name__ == "__main__":
    del sys.path[0]
    wire = load("isac.drivers.support.worker.wire")
    main()
