"""What every unit behind TLKCore shares: its worker, its connection, and the errors of a call."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from isac.drivers.interface.settings import Context, WorkerSettings
from isac.drivers.support.errors import RESTART_EMULATOR, DeviceError, InputError
from isac.drivers.support.worker.process import Library, Worker, started
from isac.drivers.support.worker.wire import RefusedError

_ATTACHING_S = 20.0
_CONNECTION_CODES = (
    *("NO_RESPONSE", "ERROR_COMM_NOT_INIT", "ERROR_COMM_INIT", "ERROR_DISCONNECT"),
    *("ERROR_SOCKET", "ERROR_SEND_CMD", "ERROR_RESP_CMD", "ERROR_SEND_CMD_TIMEOUT"),
)
_INSTALL = (
    "TMYTEK's licence leaves it to you to install: pip install tlkcore, here or under the Python "
    "that the table's key python names"
)


class TlkcoreSettings(WorkerSettings):
    def worker_library(self) -> Library:
        session = "isac.drivers.tmytek.session"
        return Library("tlkcore", self.stand_in or "tlkcore", session, self.python, _INSTALL)

    @contextmanager
    def service(self, name: str, tables: Path | None = None) -> Iterator[Worker]:
        """TLKCore in a folder of its own, with a copy of the factory tables.

        It writes stored beams beside those tables, and must not replace the ones of a user.
        """
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as root:
            (files := Path(root, "files")).mkdir()
            for table in tables.glob("*.csv") if tables else ():
                try:
                    shutil.copyfile(table, files / table.name)
                except OSError as error:
                    raise InputError(f"{table}: cannot be copied: {error.strerror}") from None
            with started(self.worker_library(), name, self.timeout_s) as worker:
                try:
                    worker.call("open", folder=root)
                except RefusedError as error:
                    raise DeviceError(
                        f"tlkcore cannot start ({_reason(error)}); install it again"
                    ) from None
                yield worker

    def lock(self, context: Context, kind: str, serial: str, address: str) -> None:
        place = f" at {address}" if self.stand_in else ""
        context.lock(f"{kind} {serial}{place}", f"the {kind} {serial}")


class Unit:
    """One device of a service. ``key`` is its table in the bench file."""

    def __init__(self, worker: Worker, kind: str, serial: str, key: str) -> None:
        self.serial, self.name = serial, f"the {kind} {serial}"
        self._worker, self._key = worker, key

    def attach(self, address: str, device_type: int, emulated: bool) -> None:
        arguments = {"serial": self.serial, "address": address, "device_type": device_type}
        try:
            self._worker.call("attach", b"", extra_s=_ATTACHING_S, **arguments)
        except RefusedError as error:
            advice = f"check its power, its cable and {self._key}.address, and close TMXLAB Kit"
            raise DeviceError(
                f"cannot connect to {self.name} at {address} ({_reason(error)}); "
                f"{RESTART_EMULATOR if emulated else advice}"
            ) from None
        if (found := self.run(["querySN"])[0]) != self.serial:
            raise InputError(
                f"{self._key}: the unit at the address of {self.serial} is {found}; "
                f"correct {self._key}.serial or {self._key}.address"
            )

    def run(self, *calls: list[Any], advice: str = "restart it", extra_s: float = 0.0) -> Any:
        """The result of each call, which is a name and its arguments."""
        try:
            return self._worker.call("run", extra_s=extra_s, serial=self.serial, calls=calls)[0]
        except RefusedError as error:
            if error.kind in _CONNECTION_CODES:
                raise DeviceError(
                    f"the connection to {self.name} was lost ({_reason(error)}); check its cable "
                    "and power, and run again"
                ) from None
            raise DeviceError(
                f"{self.name} refused a command ({_reason(error)}); {advice}"
            ) from None


def _reason(error: RefusedError) -> str:
    """The return code, and TLKCore's own words."""
    return ": ".join(filter(None, [error.kind, " ".join(error.detail.split())[:200]]))
