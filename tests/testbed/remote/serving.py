"""``isac serve`` in a process of its own, on a free loopback port."""

import os
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

ROOT = Path(__file__).parents[3]


def wait_until(condition, limit_s=60):
    deadline = time.monotonic() + limit_s
    while not condition():
        assert time.monotonic() < deadline, f"it did not happen within {limit_s} s"
        time.sleep(0.01)


@contextmanager
def python(code, *arguments, **environment):
    environment = os.environ | {"PYTHONPATH": str(ROOT), "OPENBLAS_NUM_THREADS": "1"} | environment
    with subprocess.Popen([sys.executable, "-c", code, *map(str, arguments)], env=environment) as p:
        try:
            yield p
        finally:
            p.kill()


@contextmanager
def serving(folder, tables, *options, before=""):
    """Serve these tables, and yield the process. The clients' file is ``remote.toml``."""
    (folder / "served.toml").write_text(tables)
    with python(
        f"{before}\nfrom isac.testbed.cli import main; main()",
        *("serve", folder / "served.toml", "--listen", "127.0.0.1:0"),
        *("--bench-out", folder / "remote.toml", *options),
        LAB_DIARY=str(folder / "diary"),
        ISAC_HOME=str(folder / "home"),
    ) as server:
        wait_until(lambda: (folder / "remote.toml").exists() or server.poll() is not None)
        assert server.poll() is None
        yield server


@contextmanager
def slow_link(address, bytes_per_s):
    """Yield a loopback address that carries one connection to ``address`` at that pace."""

    def carry(source, sink):
        with suppress(OSError):
            while data := source.recv(8192):
                time.sleep(len(data) / bytes_per_s)
                sink.sendall(data)
            sink.shutdown(socket.SHUT_WR)

    def relay():
        host, port = address.split(":")
        with listener.accept()[0] as near, socket.create_connection((host, int(port))) as far:
            back = threading.Thread(target=carry, args=(far, near), daemon=True)
            back.start()
            carry(near, far)
            back.join(30)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        thread = threading.Thread(target=relay, daemon=True)
        thread.start()
        yield f"127.0.0.1:{listener.getsockname()[1]}"
        thread.join(30)
