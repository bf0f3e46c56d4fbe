"""What a run publishes, and where. Each message holds the whole status, so any may be lost."""

import json
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field

from isac.drivers.support.address import Address, parse_address
from isac.drivers.support.errors import InputError
from isac.drivers.support.userfile import parse
from isac.testbed.formats.versioned import check_version

FORMAT = 1
LARGEST_MESSAGE_BYTES = 1 << 18
LONGEST_TEXT = 500
HEARTBEAT_S = 1.0
MOST_TRACKS = 32
MOST_THINGS = 200
MOST_PROBLEMS = 10
LONGEST_REQUEST = 2000

State: TypeAlias = Literal["running", "complete", "interrupted", "failed"]


class Truth(BaseModel):
    """Where an emulated room's people were at the latest update, and its furniture: ``(x, y)``."""

    model_config = ConfigDict(allow_inf_nan=False)

    people_m: list[tuple[float, float]] = Field(max_length=MOST_TRACKS)
    furniture_m: list[tuple[float, float]] = Field(max_length=MOST_THINGS)


class Problem(BaseModel):
    """A campaign's point that failed or is in doubt. ``standing`` says how, in a word or two."""

    point: str = Field(max_length=LONGEST_TEXT)
    standing: str = Field(max_length=LONGEST_TEXT)
    reason: str = Field(max_length=LONGEST_TEXT)


class Status(BaseModel):
    """One message, in JSON. Unknown keys are passed over, so that a format can gain some.

    Attributes:
        run: tells one run from the next at the same address.
        reason: why it failed.
        label: what it is doing, of which it has ``done`` so much out of ``total``.
        left_s: how long the rest will take, at the pace so far.
        request: what the operator must do before the run can go on.
        points: how many of a campaign's points have ended with each standing.
        failures: like ``doubts``, the latest of those points that are not ``ok``.
        results: how many there have been. ``result`` is the latest, as ``--json`` prints it.
        updates: how many the tracker has given. ``update`` is the latest, as it is stored.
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
    updates: int = 0
    update: dict[str, Any] | None = None
    truth: Truth | None = None
    left_s: float | None = Field(None, allow_inf_nan=False)
    request: str = Field("", max_length=LONGEST_REQUEST)
    points: dict[str, int] = Field(default_factory=dict, max_length=32)
    failures: list[Problem] = Field(default_factory=list, max_length=MOST_PROBLEMS)
    doubts: list[Problem] = Field(default_factory=list, max_length=MOST_PROBLEMS)


def decode(message: bytes) -> Status:
    """Raises InputError for anything but a status in our format."""
    if len(message) > LARGEST_MESSAGE_BYTES:
        raise InputError(f"message: is over {LARGEST_MESSAGE_BYTES >> 10} KiB")
    try:
        fields = json.loads(message)
        version = fields["format"]
    except (ValueError, RecursionError, TypeError, KeyError):
        raise InputError("message: is not from isac --publish; check the address") from None
    check_version(version, FORMAT, "message")
    return parse(Status, fields, "message")


def publishing_address(text: str) -> Address:
    """It has no default port, since each run needs its own."""
    try:
        return parse_address(text, default_port=None)
    except ValueError as error:
        raise InputError(str(error)) from None


def shortened(text: str, limit: int = LONGEST_TEXT) -> str:
    """The text within the limit, and with nothing that UTF-8 cannot hold."""
    text = text.encode(errors="replace").decode()
    return text if len(text) <= limit else f"{text[: limit - 1]}…"
