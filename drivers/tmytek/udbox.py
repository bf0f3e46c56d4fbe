"""The UD Box of 2019, on its serial port. It can be set, but tells nothing about itself."""

import struct
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import Field

from isac.drivers.interface.protocols import Device, DeviceInfo, Finding
from isac.drivers.interface.settings import Context, ConverterSettings
from isac.drivers.serial_line import SerialLine, SerialSettings
from isac.drivers.support.errors import DeviceError

_HEAD = b"\xff\xfe"
_REPLY_HEAD, _REPLY_BYTES = _HEAD + b"\x08", 10
_SET = 0x01
"""0x02 would also store the setting as the one at power-up."""
_DONE, _WARNING = 0x00, 0x01
_REPEAT_S = 1.0
"""A controller that restarts as its port opens misses the first request."""
_LOCKING_S = 0.02


def request(lo_hz: float, rf_hz: float, if_hz: float, command: int = _SET) -> bytes:
    body = struct.pack("<BB3Ix", 0x10, command, *(round(hz / 1e3) for hz in (lo_hz, rf_hz, if_hz)))
    return _HEAD + body + bytes([-sum(body) % 256])


def status(received: bytes) -> int | None:
    """The status of the first whole and sound reply among these bytes."""
    start = -1
    while (start := received.find(_REPLY_HEAD, start + 1)) >= 0:
        reply = received[start : start + _REPLY_BYTES]
        if len(reply) == _REPLY_BYTES and sum(reply[len(_HEAD) :]) % 256 == 0:
            return reply[len(_REPLY_HEAD)]
    return None


class UdBoxSettings(SerialSettings, ConverterSettings):
    baud: int = Field(9600, ge=50, le=12_000_000)

    @contextmanager
    def open(self, context: Context, input_hz: float) -> Iterator[Device]:
        with self.open_line("UD Box") as line:
            yield UdBox(line, self.lo_hz, input_hz)


class UdBox:
    def __init__(self, line: SerialLine, lo_hz: float, input_hz: float) -> None:
        self._line, self._offset_hz = line, lo_hz - input_hz
        self._harmonic = False
        self.tune(input_hz)
        facts = {"lo_hz": lo_hz, "harmonic": self._harmonic}
        self.info = DeviceInfo("udbox", "UD Box", emulated=False, settings=facts)

    def tune(self, carrier_hz: float) -> None:
        """Move the LO. The receiver stays at its IF, and so keeps the phase between its chains."""
        lo_hz, if_hz = carrier_hz + self._offset_hz, abs(self._offset_hz)
        code = self._exchange(request(lo_hz, carrier_hz, if_hz))
        if code not in (_DONE, _WARNING):
            raise DeviceError(
                f"{self._line.name} refuses an LO of {lo_hz / 1e9:g} GHz with an IF of "
                f"{if_hz / 1e9:g} GHz: one is out of its range, or the IF is on a harmonic; "
                "choose another array.converter.lo_hz"
            )
        # It also warns whenever RF - IF is not the LO, as for every LO above the carrier.
        self._harmonic = code == _WARNING and self._offset_hz < 0
        time.sleep(_LOCKING_S)

    def check(self) -> Iterator[Finding]:
        detail = f"{self._line.name} took its LO; this protocol cannot tell whether it has locked"
        if self._harmonic:
            detail = (
                f"{self._line.name} warns that a harmonic of its LO falls in the IF band; move "
                "array.converter.lo_hz by a few hundred megahertz"
            )
        yield Finding("converter", not self._harmonic, detail)

    def _exchange(self, message: bytes) -> int:
        line, received = self._line, b""
        line.read(0)  # the answer to a request that was repeated
        deadline = time.monotonic() + line.timeout_s
        while (left_s := deadline - time.monotonic()) > 0:
            line.write(message)
            again = time.monotonic() + min(_REPEAT_S, left_s)
            while (wait_s := again - time.monotonic()) > 0:
                received = received[-_REPLY_BYTES:] + line.read(wait_s)
                if (code := status(received)) is not None:
                    return code
        raise DeviceError(
            f"{line.name} sent {'no valid reply' if received else 'nothing'} within "
            f"{line.timeout_s:g} s; check its power, and that the port and the baud are its own"
        )
