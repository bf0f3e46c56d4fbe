"""What a client may ask, and what it is told."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.program import Burst
from isac.drivers.interface.protocols import DeviceInfo
from isac.drivers.support.errors import DeviceError, IsacError

Role: TypeAlias = Literal["array", "receiver", "transmitter", "positioner"]
Changes: TypeAlias = dict[str, dict[str, Any]]
"""Settings that the client wants in place of the served file's, by table and key."""


@dataclass(frozen=True)
class Describe:
    changes: Changes
    op: Literal["describe"] = "describe"


@dataclass(frozen=True)
class Open:
    """Take the lease. ``user`` is shown to those who find the bench busy."""

    changes: Changes
    seed: Annotated[int, Field(ge=0)]
    user: Annotated[str, Field(pattern=r"^[ -~]{1,100}$")]
    op: Literal["open"] = "open"


@dataclass(frozen=True)
class Command:
    """``load`` carries a table's two arrays, and ``start`` a waveform.

    ``stop`` is the transmitter's and ``halt`` the turntable's. ``cancel`` gets no answer.
    ``passes`` is answered with the captures of a program that repeats, in whole passes, until
    another request arrives. ``end`` ends that program.
    """

    op: Literal[
        "load", "confirm", "start", "stop", "angle", "halt", "cancel", "close", "passes", "end"
    ]


@dataclass(frozen=True)
class Run:
    """``play`` and ``repeat`` carry a table's two arrays.

    ``play`` is answered with each capture in turn. ``repeat`` only prepares a program that repeats.
    """

    op: Literal["play", "repeat", "arm", "capture"]
    bursts: Annotated[tuple[Burst, ...], Field(fail_fast=True)]


@dataclass(frozen=True)
class Move:
    angle_deg: float
    op: Literal["move"] = "move"


@dataclass(frozen=True)
class Tune:
    role: Role
    carrier_hz: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    op: Literal["tune"] = "tune"


@dataclass(frozen=True)
class Check:
    role: Role
    op: Literal["check"] = "check"


@dataclass(frozen=True)
class Taken:
    """How many bytes of samples the client has read so far. It gets no answer."""

    total_bytes: int
    op: Literal["taken"] = "taken"


Call: TypeAlias = Describe | Open | Command | Run | Move | Tune | Check | Taken


@dataclass(frozen=True)
class Request:
    """A client numbers its requests from 1."""

    number: Annotated[int, Field(ge=1, lt=1 << 62)]
    call: Annotated[Call, Field(discriminator="op")]


@dataclass(frozen=True)
class Reply:
    """Any number of ``item`` replies, then ``done`` or ``failed``.

    ``number`` is 0 in a pulse, and in the answer to a request that could not be read.
    """

    number: int
    kind: Literal["item", "done", "failed", "pulse"]
    value: Any = None


@dataclass(frozen=True)
class Opened:
    """The answer to ``Open``."""

    spec: BenchSpec
    info: dict[str, DeviceInfo]
    tunable: list[str]
    self_checking: list[str]


@dataclass(frozen=True)
class Stamp:
    """A capture without its samples, which follow it as an array."""

    start: int
    exact: bool
    overflow: bool


@dataclass(frozen=True)
class Failure:
    """An error on its way to the client. ``classes`` names its class and then its bases."""

    classes: list[str]
    message: str
    notes: list[str] = field(default_factory=list)

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        notes = getattr(error, "__notes__", [])
        if not isinstance(error, IsacError):
            error = DeviceError(f"the server met an unexpected {type(error).__name__}: {error}")
        return cls([_name(kind) for kind in type(error).__mro__], str(error), notes)

    def error(self) -> IsacError:
        """In the closest class that this process has loaded. The server cannot make it import."""
        known = {_name(kind): kind for kind in _family(IsacError)}
        error: IsacError = DeviceError(self.message)
        for name in reversed(self.classes):
            with suppress(KeyError, TypeError):
                error = known[name](self.message)
        for note in self.notes:
            error.add_note(note)
        return error


def _name(kind: type) -> str:
    return f"{kind.__module__}.{kind.__qualname__}"


def _family(kind: type[IsacError]) -> Iterator[type[IsacError]]:
    yield kind
    for child in kind.__subclasses__():
        yield from _family(child)
