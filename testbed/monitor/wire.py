"""What a run publishes, and where. Each message is its whole status, so any may be missed."""

import json
import re
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, Field

from isac.drivers.errors import InputError
from isac.drivers.userfile import parse

FORMAT = 1
LARGEST_MESSAGE_BYTES = 1 << 18
LONGEST_TEXT = 500
HEARTBEAT_S = 1.0
LOOPBACK = "127.0.0.1"

State: TypeAlias = Literal["running", "complete", "interrupted", "failed"]

_ADDRESS = re.compile(
    r"(?:tcp://)?(?:(?P<host>[a-z0-9][\w.-]*|\*|\[[0-9a-f:.]+\])?:)?(?P<port>\d{1,5})",
    re.ASCII | re.IGNORECASE,
)


class Status(BaseModel):
    """One message, in JSON. Unknown keys are passed over, so that a format can gain some.

    Attributes:
        run: tells one run from the next at the same address.
        reason: why it failed.
        label: what it is doing, of which it has ``done`` so much out of ``total``.
        results: how many there have been. ``result`` is the latest, as ``--json`` prints it.
    """

    format: int = FORMAT
    run: str = Field(max_length=64)
    state: State = "running"
    reason: str = Field("", max_length=LONGEST_TEXT)
    label: str = Field("", max_length=LONGEST_TEXT)
    done: int = 0
    total: int = 0
    results: int = 0
    result: dict[str, Any] | None = None


def decode(message: bytes) -> Status:
    """Raises InputError for anything but a status in our format."""
    if len(message) > LARGEST_MESSAGE_BYTES:
        raise InputError(f"message: is over {LARGEST_MESSAGE_BYTES >> 10} KiB")
    try:
        fields = json.loads(message)
        version = fields["format"]
    except (ValueError, RecursionError, TypeError, KeyError):
        raise InputError("message: is not from isac --publish; check the address") from None
    if version != FORMAT:
        raise InputError(f"message: format: is {version!r:.40}, not {FORMAT}; upgrade isac-testbed")
    return parse(Status, fields, "message")


def endpoint(address: str) -> str:
    """ZeroMQ's form of ``PORT``, ``HOST:PORT`` or ``tcp://HOST:PORT``. No host means loopback."""
    found = _ADDRESS.fullmatch(address.strip())
    if not found or int(found["port"]) > 65535:
        raise InputError(f"{address!r:.80} is no address; give a port, such as 5557, or HOST:PORT")
    host = found["host"] or LOOPBACK
    return f"tcp://{LOOPBACK if host.lower() == 'localhost' else host}:{int(found['port'])}"


def shortened(text: str) -> str:
    """The text within the limit, and with nothing that UTF-8 cannot hold."""
    text = text.encode(errors="replace").decode()
    return text if len(text) <= LONGEST_TEXT else f"{text[: LONGEST_TEXT - 1]}…"
