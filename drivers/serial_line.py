"""A serial port that carries lines of text, with a time-out on every wait and errors by name."""

import errno
import re
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import serial
from pydantic import Field

from isac.drivers.interface.settings import DeviceSettings
from isac.drivers.support.errors import RESTART_EMULATOR, DeviceError

_LONGEST_LINE_BYTES = 4096
_READ_STEP_S = 0.01
_LINE_END = re.compile(rb"[\r\n]")
_OPENING_ADVICE: dict[int | None, str] = {
    errno.ENOENT: "there is no such port; plug the device in, and list the ports with "
    "`python -m serial.tools.list_ports`",
    errno.EACCES: "permission denied; on Linux, join the group that owns the port (often dialout)",
    **dict.fromkeys((errno.EBUSY, errno.EAGAIN), "another program holds it; close that program"),
}


class SerialLine:
    """An open port.

    Attributes:
        name: what is on it and where, for messages.
        answering: false from a failure or a wait for lines that timed out, until the next line.
            A write can succeed meanwhile, and reach nobody.
    """

    def __init__(self, port: serial.Serial, name: str, timeout_s: float) -> None:
        self.name = name
        self.timeout_s = timeout_s
        self.answering = True
        self._port = port
        self._received = b""

    def write(self, data: bytes) -> None:
        with self._plugged_in():
            self._port.write(data)

    def read(self, wait_s: float) -> bytes:
        """For a binary protocol: what has arrived, or else the first bytes that do in this time."""
        deadline = time.monotonic() + wait_s
        with self._plugged_in():
            while not (arrived := self._port.read(max(self._port.in_waiting, 1))):
                if time.monotonic() >= deadline:
                    break
        return arrived

    def lines(self, wait_s: float | None = None) -> Iterator[str]:
        """The lines that arrive within the time-out. CR or LF ends one; blank ones are skipped."""
        deadline = time.monotonic() + (self.timeout_s if wait_s is None else wait_s)
        last_read = False
        while True:
            while end := _LINE_END.search(self._received):
                line, self._received = self._received[: end.start()], self._received[end.end() :]
                if line.strip():
                    self.answering = True
                    yield line.decode("ascii", "replace").strip()
            if last_read:
                self.answering &= wait_s == 0
                return
            # One read follows the deadline, in case the host was held up and the device was not.
            last_read = time.monotonic() >= deadline
            with self._plugged_in():
                arrived = self._port.read(max(self._port.in_waiting, 1))
            self._received = self._received[-_LONGEST_LINE_BYTES:] + arrived

    @contextmanager
    def _plugged_in(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self.answering = False
            if isinstance(error, serial.SerialTimeoutException):
                raise DeviceError(f"{self.name} takes no more data; switch it off and on") from None
            raise DeviceError(
                f"{self.name} was unplugged or lost power; check its cable and run again"
            ) from error


class SerialSettings(DeviceSettings):
    """What every device on a serial port has.

    Attributes:
        port: any name or URL that pyserial accepts.
        timeout_s: the longest wait for an answer.
    """

    port: str = Field(min_length=1)
    baud: int = Field(115200, ge=50, le=12_000_000)
    timeout_s: float = Field(3.0, gt=0, le=600)

    def resource(self) -> str:
        """Every name of a port shares one lock: links as in /dev/serial/by-id, com3 and COM3."""
        if windows_port := re.fullmatch(r"(?i)(?:\\\\\.\\)?(COM\d+)", self.port):
            return windows_port[1].upper()
        return self.port if "://" in self.port else str(Path(self.port).resolve())

    @contextmanager
    def open_line(self, device: str) -> Iterator[SerialLine]:
        name = f"the {device} on {self.port}"
        # pyserial refuses a write time-out for RFC 2217, whose socket has one of its own.
        write_timeout_s = None if self.port.lower().startswith("rfc2217:") else self.timeout_s
        try:
            port = serial.serial_for_url(
                self.port,
                self.baud,
                timeout=_READ_STEP_S,
                write_timeout=write_timeout_s,
                exclusive=True,
            )
        except (OSError, ValueError) as error:
            advice = _OPENING_ADVICE.get(getattr(error, "errno", None), f"{error}; check `port`")
            if self.port.startswith("/dev/pts/") and not Path(self.port).exists():
                advice = f"that pseudo-terminal has closed; {RESTART_EMULATOR}"
            raise DeviceError(f"cannot open {name}: {advice}") from None
        with closing(port):
            yield SerialLine(port, name, self.timeout_s)
