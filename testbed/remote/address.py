"""Where a server is, and the rule that only loopback may go without keys."""

import ipaddress
import re
from dataclasses import dataclass

DEFAULT_PORT = 5570

_FORM = re.compile(
    r"(?:tcp://)?(?:\[(?P<six>[0-9a-f:.]+)\]|(?P<name>[a-z0-9][a-z0-9_.-]*))(?::(?P<port>\d{1,5}))?",
    re.ASCII,
)


@dataclass(frozen=True)
class Address:
    """For a server, port 0 means any free one."""

    host: str
    port: int

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if self.ipv6 else f"{self.host}:{self.port}"

    @property
    def ipv6(self) -> bool:
        return ":" in self.host

    @property
    def endpoint(self) -> str:
        return f"tcp://{self}"

    @property
    def loopback(self) -> bool:
        """Names are not looked up: what one stands for may change before it is used."""
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return False


def parse_address(text: str) -> Address:
    """Raises ValueError unless the text is a host, with or without a port."""
    found = _FORM.fullmatch(text.strip().lower())
    if not found or int(found["port"] or 0) > 65535:
        raise ValueError(f"{text!r} is not an address; write it like 192.168.1.20:{DEFAULT_PORT}")
    host = found["six"] or found["name"]
    return Address("127.0.0.1" if host == "localhost" else host, int(found["port"] or DEFAULT_PORT))
