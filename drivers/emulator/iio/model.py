"""An IIO context as a server sees it: devices, channels and attributes.

A device refuses something as the kernel does, by raising OSError with an errno.
"""

import errno
import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol
from xml.etree.ElementTree import Element, SubElement, tostring

# Clients validate the description, so it must declare all that it uses.
_GRAMMAR = {
    "context": ("(device | context-attribute)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel | attribute | debug-attribute)*", "id name label"),
    "channel": ("(scan-element?, attribute*)", "id type name"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}


def refusal(number: int = errno.EINVAL) -> OSError:
    return OSError(number, os.strerror(number))


class Attribute(Protocol):
    def read(self) -> str: ...

    def write(self, text: str) -> None: ...


@dataclass(frozen=True)
class Computed:
    """An attribute that is a view of other state. It may lack either direction."""

    get: Callable[[], object] | None = None
    put: Callable[[str], object] | None = None

    def read(self) -> str:
        if self.get is None:
            raise refusal(errno.EACCES)
        return str(self.get())

    def write(self, text: str) -> None:
        if self.put is None:
            raise refusal(errno.EACCES)
        self.put(text)


@dataclass
class Text:
    """An attribute that keeps what is written, if that is among the choices."""

    value: str = "0"
    choices: Sequence[str] | None = None

    def read(self) -> str:
        return self.value

    def write(self, text: str) -> None:
        if self.choices is not None and text not in self.choices:
            raise refusal()
        self.value = text


@dataclass
class Number:
    """An attribute that keeps a number within limits."""

    value: float = 0
    lowest: float = 0
    highest: float = math.inf
    layout: str = "{:.0f}"

    def read(self) -> str:
        return self.layout.format(self.value)

    def write(self, text: str) -> None:
        value = float(text.removesuffix(" dB"))
        if not (math.isfinite(value) and self.lowest <= value <= self.highest):
            raise refusal()
        self.value = value


def constant(value: object) -> Attribute:
    return Computed(lambda: value)


def inert(names: Iterable[str]) -> dict[str, Attribute]:
    """Attributes that keep their value and change nothing."""
    return {name: Text() for name in names}


@dataclass
class RegisterAccess:
    """``direct_reg_access``: write "address value" to set, or "address" and then read."""

    get: Callable[[int], int]
    put: Callable[[int, int], None]
    address: int = 0

    def read(self) -> str:
        return f"0x{self.get(self.address):X}"

    def write(self, text: str) -> None:
        self.address, *value = (int(word, 0) for word in text.split())
        if value:
            self.put(self.address, value[0])


@dataclass(frozen=True)
class Channel:
    """``scan`` is a streamed channel's index and sample format."""

    id: str
    output: bool
    attributes: Mapping[str, Attribute]
    name: str | None = None
    scan: tuple[int, str] | None = None


class Stream(Protocol):
    """A device's one buffer."""

    def set_blocks(self, count: int) -> None:
        """Set how many blocks the kernel queues in the next buffer."""

    def open(self, length: int, channels: Sequence[int], cyclic: bool) -> None: ...

    def read(self, timeout_s: float) -> bytes: ...

    def write(self, data: bytes) -> None: ...

    def close(self) -> None: ...


@dataclass(frozen=True)
class Device:
    name: str
    channels: Sequence[Channel] = ()
    attributes: Mapping[str, Attribute] = field(default_factory=dict)
    debug: Mapping[str, Attribute] = field(default_factory=dict)
    label: str | None = None
    stream: Stream | None = None

    def find(self, words: Sequence[str]) -> Attribute:
        """The attribute that a command names."""
        found: Mapping[str, Attribute] = {}
        match words:
            case [_]:
                found = self.attributes
            case ["DEBUG", _]:
                found = self.debug
            case ["INPUT" | "OUTPUT" as side, name, _]:
                place = (name, side == "OUTPUT")
                found = next((c.attributes for c in self.channels if (c.id, c.output) == place), {})
        if not words or words[-1] not in found:
            raise refusal(errno.ENOENT)
        return found[words[-1]]


def describe(attributes: Mapping[str, str], devices: Mapping[str, Device]) -> bytes:
    """The XML that a client builds its context from. ``devices`` are keyed by their id."""
    root = Element("context", name="network", description="isac-testbed emulator")
    for name, value in attributes.items():
        SubElement(root, "context-attribute", name=name, value=value)
    for key, device in devices.items():
        node = _child(root, "device", id=key, name=device.name, label=device.label)
        for channel in device.channels:
            _describe_channel(node, channel)
        for tag, names in (("attribute", device.attributes), ("debug-attribute", device.debug)):
            for name in names:
                _child(node, tag, name=name)
    rules = "".join(
        f"<!ELEMENT {tag} {content}>"
        + "".join(f"<!ATTLIST {tag} {key} CDATA #IMPLIED>" for key in keys.split())
        for tag, (content, keys) in _GRAMMAR.items()
    )
    head = f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'
    return (head + tostring(root, encoding="unicode")).encode()


def _describe_channel(device: Element, channel: Channel) -> None:
    side = "output" if channel.output else "input"
    node = _child(device, "channel", id=channel.id, type=side, name=channel.name)
    if channel.scan:
        _child(node, "scan-element", index=str(channel.scan[0]), format=channel.scan[1])
    for name in channel.attributes:
        _child(node, "attribute", name=name)


def _child(parent: Element, tag: str, **keys: str | None) -> Element:
    return SubElement(parent, tag, {key: value for key, value in keys.items() if value})
