"""A message is a line of JSON, then the raw bytes of the arrays that it lists."""

import json
import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, is_dataclass
from functools import cache
from typing import Annotated, Any, Generic, Literal, TypeAlias, TypeVar, cast

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, TypeAdapter, ValidationError

from isac.drivers.support.errors import DeviceError

PROTOCOL = 2
LARGEST_JSON_BYTES = 16 << 20
LARGEST_REQUEST_BYTES = 64 << 20
LARGEST_REPLY_BYTES = 256 << 20

BACKLOG_BYTES = 256 << 20
"""A program runs ahead of its client by up to so many bytes of samples, and then waits."""

PULSE_S = 0.25
SILENCE_S = 2.5
"""After this silence a client is gone, since its ZeroMQ thread answers even if Python is busy."""

Arrays: TypeAlias = Sequence[NDArray[Any]]
T = TypeVar("T")


class MessageError(DeviceError):
    """A message is malformed or too large."""


@dataclass(frozen=True)
class _ArrayHeader:
    dtype: Literal["<i2", "<i8", "<c16"]
    shape: Annotated[list[Annotated[int, Field(ge=0, le=1 << 28)]], Field(max_length=3)]


@dataclass(frozen=True)
class _Envelope(Generic[T]):
    protocol: Literal[2]
    body: T
    arrays: Annotated[list[_ArrayHeader], Field(max_length=2)]


def encode(body: object, arrays: Arrays = (), largest_bytes: int = LARGEST_REPLY_BYTES) -> bytes:
    arrays = [np.ascontiguousarray(array, array.dtype.newbyteorder("<")) for array in arrays]
    headers = [{"dtype": array.dtype.str, "shape": array.shape} for array in arrays]
    envelope = {"protocol": PROTOCOL, "body": body, "arrays": headers}
    line = json.dumps(envelope, default=_plain, separators=(",", ":")).encode()
    size = len(line) + 1 + sum(array.nbytes for array in arrays)
    if len(line) > LARGEST_JSON_BYTES or size > largest_bytes:
        raise MessageError(
            f"a message of {size >> 20} MiB is too large to send; "
            "use fewer frames, or a shorter waveform"
        )
    return b"".join([line, b"\n", *(array.data for array in arrays)])


def decode(kind: type[T], message: bytes) -> tuple[T, Arrays]:
    """Raises MessageError unless the message holds a ``kind``, and exactly the arrays it lists."""
    end = message.find(b"\n", 0, LARGEST_JSON_BYTES + 1)
    if end < 0:
        raise MessageError("a message does not begin with a line of JSON of a readable size")
    envelope = _envelope(kind, message[:end])
    counts = [math.prod(header.shape) for header in envelope.arrays]
    sizes = [n * np.dtype(a.dtype).itemsize for n, a in zip(counts, envelope.arrays, strict=True)]
    if sum(sizes) != len(message) - end - 1:
        raise MessageError("a message is not as long as the arrays that it lists")
    arrays, offset = [], end + 1
    for header, count, size in zip(envelope.arrays, counts, sizes, strict=True):
        values = np.frombuffer(message, header.dtype, count, offset)
        arrays.append(values.reshape(header.shape).copy())
        offset += size
    return envelope.body, arrays


def convert(kind: type[T], value: object) -> T:
    """A reply's plain value as a ``kind``."""
    try:
        converted: T = _adapter(cast(Hashable, kind)).validate_python(value)
    except ValidationError as error:
        raise _malformed(error) from None
    return converted


def _envelope(kind: type[T], line: bytes) -> _Envelope[T]:
    try:
        envelope: _Envelope[T] = _adapter(_Envelope[kind]).validate_json(line, strict=True)  # type: ignore[valid-type]
    except ValidationError as error:
        first = error.errors()[0]
        if first["loc"] == ("protocol",) and type(first["input"]) is int:
            raise MessageError(
                f"one side speaks protocol {PROTOCOL} and the other {first['input']}; "
                "upgrade isac-testbed on the older side, and then start isac serve again"
            ) from None
        raise _malformed(error) from None
    return envelope


@cache
def _adapter(kind: Any) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def _malformed(error: ValidationError) -> MessageError:
    first = error.errors()[0]
    place = ".".join(map(str, first["loc"])) or "JSON"
    return MessageError(f"a message is malformed: {place[:100]}: {first['msg'][:200]}")


def _plain(value: object) -> object:
    if is_dataclass(value):
        return vars(value)
    if isinstance(value, complex):
        return str(complex(value))
    if isinstance(value, np.generic):
        return value.item()
    raise MessageError(f"a {type(value).__name__} cannot be sent; use numbers, text and lists")
