"""A libiio connection: opened by address only, with a time-out, and errors that say what to do."""

import errno
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import ModuleType
from typing import Annotated, Any

from pydantic import AfterValidator, Field

from isac.drivers.adi.bounded import BoundedCall
from isac.drivers.adi.quiet import quietly
from isac.drivers.interface.settings import DeviceSettings
from isac.drivers.support.errors import RESTART_EMULATOR, DeviceError

_LOST = (errno.EPIPE, errno.ECONNRESET, errno.ECONNABORTED, errno.ENOTCONN, errno.EBADF)
_SILENCE = errno.EPIPE
"""libiio's network client reports its own time-out as a broken pipe."""
_PORT = re.compile(r"ip:(?P<host>\[.*\]|[^:]*):(?P<port>\d+)")
_IIOD_PORT = "30431"
_FIRST_WITH_PORTS = (0, 24)
_HALVINGS = 2
"""Each hop halves libiio's time-out: to the Phaser's Raspberry Pi, and from there to the Pluto."""
_GRACE_S = 0.5
"""libiio's own time-out gets so long to act before ours, and a cancelled call so long to end."""


def _explicit(uri: str) -> str:
    """libiio scans the network for an address that is empty, and may find someone else's radio."""
    uri = uri.strip()
    well_formed = uri.isascii() and re.fullmatch(r"(ip|usb|serial):[!-~]+|local:", uri)
    if not well_formed or ((found := _PORT.fullmatch(uri)) and not found["host"]):
        raise ValueError(f'{uri!r} is not a libiio address; write it like "ip:192.168.2.1"')
    return uri


class LinkSettings(DeviceSettings):
    """The keys of every device that libiio reaches."""

    uri: Annotated[str, AfterValidator(_explicit)]
    timeout_s: float = Field(10.0, ge=0.1, le=600)

    def resource(self) -> str:
        return self.uri

    def identify(self, role: str) -> tuple[str, str]:
        with connected(role, self) as link:
            return link.identity, link.name


def libraries() -> tuple[ModuleType, ModuleType]:
    """Import and return ``adi`` and ``iio``."""
    try:
        import adi
        import iio
    except (ImportError, OSError, AttributeError, TypeError) as error:
        raise DeviceError(
            "libiio is missing, or does not match its Python binding. Install libiio 0.x "
            "(Debian and Ubuntu: apt-get install libiio0), then pip install pyadi-iio "
            f'"pylibiio>=0.25,<1". Python said: {error}'
        ) from None
    return adi, iio


class IioLink:
    """One libiio context.

    Attributes:
        adi: pyadi-iio.
        iio: the libiio binding.
        failure: why the connection cannot be used any more, once that is so.
    """

    def __init__(self, role: str, settings: LinkSettings) -> None:
        self.adi, self.iio = libraries()
        self.role = role
        self.settings = settings
        self.name = f"the {role} at {settings.uri}"
        self.failure: str | None = None
        self._timeout_s = settings.timeout_s
        self._abandoned = False
        if _PORT.fullmatch(settings.uri) and self.iio.version[:2] < _FIRST_WITH_PORTS:
            major, minor, *_ = self.iio.version
            raise DeviceError(
                f"{self.name} has a port in its address, which needs libiio 0.24 or later; "
                f"this is {major}.{minor}, so update it"
            )
        try:
            with quietly():
                self.context = self.iio.Context(settings.uri)
                self.context.set_timeout(round(settings.timeout_s * 1e3))
        except OSError as error:
            reason = "no answer" if error.errno == _SILENCE else error.strerror
            advice = f"check its power and cable, and that iio_info -u {settings.uri} lists it"
            if settings.uri.startswith("ip:127.0.0.1:"):
                advice = f"{RESTART_EMULATOR}; otherwise {advice}"
            raise DeviceError(f"cannot connect to {self.name} ({reason}); {advice}") from None
        self.attributes: dict[str, str] = dict(self.context.attrs)
        self.emulated = "isac,emulated" in self.attributes

    @property
    def identity(self) -> str:
        """The same by every route to the device. One with no serial is known by its IP address.

        An emulator's serial never changes, so it tells its instance instead.
        """
        if serial := self.attributes.get("isac,instance") or self.attributes.get("hw_serial"):
            return f"IIO {serial}"
        port = found["port"] if (found := _PORT.fullmatch(self.settings.uri)) else _IIOD_PORT
        return f"IIO {self.attributes.get('ip,ip-addr', self.settings.uri)} {port}"

    @contextmanager
    def doing(self, action: str) -> Iterator[None]:
        """Every use of the context goes in such a block. ``action`` follows "while"."""
        if self.failure:
            raise DeviceError(self.failure)
        began_s = time.monotonic()
        try:
            with quietly():
                yield
        except OSError as error:
            raise DeviceError(self._explain(error, action, time.monotonic() - began_s)) from None
        except KeyError as error:
            raise DeviceError(
                f"{self.name} has no attribute {error}; update its firmware"
            ) from None

    def device(self, name: str, advice: str) -> Any:
        """The device with this name or label."""
        if device := self.context.find_device(name):
            return device
        raise DeviceError(f"{self.name} has no {name}; {advice}")

    def pins(self) -> dict[str, Any]:
        """The value attribute of each GPIO output, by its label in lower case.

        pyadi-iio keeps its pins on the class, where two open devices would share them.
        """
        gpio = self.context.find_device("one-bit-adc-dac")
        outputs = [channel for channel in gpio.channels if channel.output] if gpio else []
        return {pin.attrs["label"].value.lower(): pin.attrs["raw"] for pin in outputs}

    def allow(self, busy_s: float) -> None:
        """Lengthen the time-out for a buffer that takes so long. Call it before making that."""
        self._timeout_s = self.settings.timeout_s + busy_s * 2**_HALVINGS
        self.context.set_timeout(round(self._timeout_s * 1e3))

    def transfer(self, action: str, call: Callable[[], object], buffer: Callable[[], Any]) -> None:
        """Fill or send a buffer within the time-out, or else cancel it.

        ``buffer`` gives the buffer, which ``call`` may have made meanwhile.
        """
        running = BoundedCall(call)
        try:
            if not running.ends_within(self._timeout_s + _GRACE_S):
                self.failure = self._silence(action)
                raise DeviceError(self.failure)
        except BaseException:
            if (waiting := buffer()) is not None:
                waiting.cancel()
            if not running.ends_within(_GRACE_S):
                self._abandon(action)
            raise
        running.raise_error()

    def destroy(self, buffer: Any) -> None:
        """Free a buffer now. Left to the collector, it could outlive its context and crash."""
        try:
            if not self._abandoned:
                self._free(buffer)
        finally:
            buffer._buffer = None

    def close(self) -> None:
        """Disconnect. Every buffer must have been destroyed."""
        self.failure = f"{self.name} is closed"
        if not self._abandoned:
            with quietly():
                self.context.__del__()
        self.context._context = None

    def _free(self, buffer: Any) -> None:
        if self.failure:
            buffer.cancel()
        with quietly():
            running = BoundedCall(buffer.__del__)
            try:
                running.ends_within(self._timeout_s + _GRACE_S)
            finally:
                # It cannot be cancelled now, since its memory may be freed at any moment.
                if not running.ends_within(_GRACE_S):
                    self._abandon("freeing a buffer")

    def _abandon(self, action: str) -> None:
        """A thread is still inside libiio, so nothing that it uses may be freed."""
        self._abandoned = True
        self.failure = self.failure or self._silence(action)

    def _silence(self, action: str) -> str:
        return (
            f"{self.name} did not answer within {round(self._timeout_s, 1):g} s while {action}; "
            f"check its cable or restart it, or raise {self.role}.timeout_s"
        )

    def _explain(self, error: OSError, action: str, waited_s: float) -> str:
        timed_out = error.errno == _SILENCE and waited_s >= self.settings.timeout_s
        if timed_out or error.errno == errno.ETIMEDOUT:
            self.failure = self._silence(action)
        elif error.errno in _LOST:
            self.failure = (
                f"the connection to {self.name} was lost while {action}; "
                "check its cable and power, and run again"
            )
        elif error.errno == errno.EBUSY:
            return f"{self.name} was busy while {action}; close the other program that uses it"
        return self.failure or (
            f"{self.name} refused a command while {action} ({error.strerror}); "
            "check that the bench file's values are within its range"
        )


@contextmanager
def connected(role: str, settings: LinkSettings) -> Iterator[IioLink]:
    link = IioLink(role, settings)
    try:
        yield link
    finally:
        link.close()
