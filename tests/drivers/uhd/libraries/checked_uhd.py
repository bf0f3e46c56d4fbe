"""The stand-in for UHD, with every use of it checked against the real binding.

Values that need no device are also built and used for real. The device's and the streamers'
methods are checked against the signatures in their docstrings: no real device is ever made.
Each name that is used is written to the file ``UHD_NAMES``.
"""

import os
import re
import sys
from enum import Enum
from pathlib import Path

import uhd as real

stand_in = sys.modules["__main__"].load("isac.drivers.emulator.usrp.uhd")

BY_DOCSTRING = {
    "MultiUSRP": real.usrp.MultiUSRP,
    "RXStreamer": real.usrp.RXStreamer,
    "TXStreamer": real.usrp.TXStreamer,
    "SensorValue": real.types.SensorValue,
    "MetaRange": real.types.MetaRange,
    "BlockID": real.rfnoc.BlockID,
    "NocBlock": real.rfnoc.NocBlock,
    "RfnocGraph": real.rfnoc.RfnocGraph,
    "ReplayBlockControl": real.rfnoc.ReplayBlockControl,
    "UploadStreamer": real.usrp.TXStreamer,
}
NEED_A_DEVICE = (real.usrp.MultiUSRP, real.rfnoc.RfnocGraph, real.rfnoc.ReplayBlockControl)
PLAIN = {"int": (int,), "float": (int, float), "bool": (bool,), "str": (str,)}
PLAIN |= {"typing.SupportsInt": (int,), "typing.SupportsFloat": (int, float)}
PLAIN |= {"uhd.libpyuhd.types.device_addr": (str,)}
seen = set()


def note(name):
    if name not in seen:
        seen.add(name)
        with Path(os.environ["UHD_NAMES"]).open("a") as names:
            print(name, file=names)


def bare(cpp_or_python_name):
    return re.split(r"[.:]", cpp_or_python_name)[-1].removesuffix("_t")


def fits(value, kind):
    if kind == "object":
        return True
    kind = kind.removesuffix(" | typing.SupportsIndex")
    if isinstance(value, Checked):
        twin = value._real
        return bare((twin if isinstance(twin, type) else type(twin)).__name__) == bare(kind)
    if inner := re.fullmatch(r"(?:[Ll]ist|collections.abc.Sequence)\[(.+)\]", kind):
        return type(value) is list and all(fits(item, inner[1]) for item in value)
    if kind.lower() == "dict[str, str]":
        return all(fits(item, "str") for pair in value.items() for item in pair)
    negative_size = PLAIN.get(kind) == (int,) and isinstance(value, int) and value < 0
    if kind == "numpy.ndarray":
        return type(value).__name__ == "ndarray"
    return type(value) in PLAIN.get(kind, ()) and not negative_size


def returned_kind(function, arguments):
    """By the overload that takes these arguments."""
    for listed, returned in re.findall(r"^(?:\d\. )?\w*\((.*)\) -> (.*)$", function.__doc__, re.M):
        kinds = [item.split(": ")[1] for item in listed.split(", ") if not item.startswith("self:")]
        needed = sum(" = " not in kind for kind in kinds)
        pairs = zip(arguments, kinds, strict=False)
        if needed <= len(arguments) <= len(kinds) and all(
            fits(value, kind.partition(" = ")[0]) for value, kind in pairs
        ):
            return returned
    raise TypeError(f"{arguments} do not fit {function.__doc__}")


def paired(value):
    """What the stand-in gave, with its real counterpart."""
    name = type(value).__name__
    if isinstance(value, Enum):
        return Checked(value, getattr(getattr(real.types, name), value.name))
    if name == "list":
        return [paired(item) for item in value]
    if name == "TXAsyncMetadata":
        return Checked(value, real.types.TXAsyncMetadata())
    if name == "TimeSpec":
        return Checked(value, real.types.TimeSpec(value.get_real_secs()))
    return Checked(value, BY_DOCSTRING[name]) if name in BY_DOCSTRING else value


def side(which, values):
    return [getattr(value, which) if isinstance(value, Checked) else value for value in values]


def conforming(value, kind):
    value = paired(value)
    if value is not None and not fits(value, kind):
        raise TypeError(f"the stand-in gave {value} in place of a {kind}")
    return value


class Checked:
    """A module, class or object of the stand-in, and its real counterpart or that one's class."""

    def __init__(self, fake, twin):
        vars(self).update(_fake=fake, _real=twin)

    def __getattr__(self, name):
        fake, twin = getattr(self._fake, name), getattr(self._real, name)
        note(name)
        if isinstance(self._fake, Enum):
            return twin
        if isinstance(field := getattr(type(self._real), name, None), property):
            return conforming(fake, returned_kind(field.fget, []))
        return Checked(fake, twin)

    def __setattr__(self, name, value):
        setattr(self._real, name, *side("_real", [value]))
        setattr(self._fake, name, *side("_fake", [value]))
        note(name)

    def __call__(self, *arguments):
        twin = self._real
        if twin in NEED_A_DEVICE:
            bound = next(kind for kind in twin.__mro__ if "libpyuhd" in kind.__module__)
            returned_kind(bound.__init__, arguments)
            return paired(self._fake(*side("_fake", arguments)))
        if isinstance(twin, type):
            made = twin(*side("_real", arguments))
            return Checked(self._fake(*side("_fake", arguments)), made)
        kind = returned_kind(twin, arguments)
        value = self._fake(*side("_fake", arguments))
        if twin.__name__ == "to_ticks":
            assert value == twin(*arguments)
        return conforming(value, kind)


types, usrp = Checked(stand_in.types, real.types), Checked(stand_in.usrp, real.usrp)
rfnoc = Checked(stand_in.rfnoc, real.rfnoc)
if hasattr(real, "__version__"):
    __version__ = real.__version__
