"""A down-converter behind any array. It gives the frequency plan, and joins the array's role."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, replace

from isac.drivers.interface.protocols import (
    Array,
    Device,
    DeviceInfo,
    Finding,
    Looping,
    SelfChecking,
    Tunable,
)
from isac.drivers.interface.settings import (
    ArraySettings,
    Context,
    ConverterSettings,
    FrontEnd,
    Radio,
)
from isac.drivers.support.errors import InputError


@dataclass(frozen=True)
class Mixer:
    """A lab's own mixers and LO, which their operator sets."""

    info: DeviceInfo


class MixerSettings(ConverterSettings):
    name: str = "mixer"

    def open(self, context: Context, input_hz: float) -> AbstractContextManager[Device]:
        return nullcontext(Mixer(DeviceInfo(self.driver, self.name, False, {"lo_hz": self.lo_hz})))


class ConvertedArray:
    """An array and its converter as one device, which can tune or check itself if either can."""

    def __init__(self, array: Array, converter: Device, own: FrontEnd, usual_hz: float) -> None:
        self.spec = array.spec
        self.load, self.arm, self.confirm = array.load, array.arm, array.confirm
        if isinstance(array, Looping):
            self.confirm_pass, self.stop_loop = array.confirm_pass, array.stop_loop
        facts = {f"converter_{key}": value for key, value in converter.info.settings.items()}
        self.info = replace(
            array.info,
            emulated=array.info.emulated or converter.info.emulated,
            settings={**array.info.settings, "converter": converter.info.identity, **facts},
        )
        self._parts = (array, converter)
        if isinstance(array, Tunable):
            self.tune = array.tune
        elif isinstance(converter, Tunable):
            self.tune = lambda carrier_hz: converter.tune(_output_hz(own, usual_hz, carrier_hz))

    def check(self) -> Iterator[Finding]:
        for part in self._parts:
            if isinstance(part, SelfChecking):
                yield from part.check()


def front_end(array: ArraySettings, radio: Radio) -> FrontEnd:
    """How the chains reach the receiver, through the array's own mixer and the named converter."""
    own = array.front_end(radio)
    if not isinstance(converter := array.converter, ConverterSettings):
        return own
    input_hz = own.if_hz or radio.carrier_hz
    if_hz = abs(input_hz - converter.lo_hz)
    if if_hz < radio.sample_rate_hz / 2:
        raise InputError(
            f"array.converter.lo_hz: lies inside the band at {input_hz / 1e9:g} GHz, so the band's "
            "halves would fold onto each other; move the LO away from it by the receiver's IF"
        )
    return FrontEnd(if_hz, own.inverted != (converter.lo_hz > input_hz), own.channels)


@contextmanager
def open_array(table: ArraySettings, context: Context) -> Iterator[Array]:
    """Open the array, and the converter that it names."""
    if not isinstance(named := table.converter, ConverterSettings):
        with table.open(context) as array:
            yield array
        return
    if resource := named.resource():
        context.lock(resource)
    own, carrier_hz = table.front_end(context.radio), context.radio.carrier_hz
    with table.open(context) as array, named.open(context, own.if_hz or carrier_hz) as converter:
        yield ConvertedArray(array, converter, own, carrier_hz)


def _output_hz(own: FrontEnd, carrier_hz: float, heard_hz: float) -> float:
    """Where a frequency leaves an array whose own plan is ``own`` at ``carrier_hz``."""
    return (own.if_hz or carrier_hz) + (heard_hz - carrier_hz) * (-1 if own.inverted else 1)
