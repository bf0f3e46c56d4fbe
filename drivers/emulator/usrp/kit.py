"""A whole bench around one USRP, which both receives and transmits."""

from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.medium import ArrayModel, Converter, Medium
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.world import World
from isac.drivers.emulator.sequencer import kit as sequencer
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.emulator.usrp import boxes, radio
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.products import PRODUCTS
from isac.drivers.emulator.usrp.server import serve_device

ELEMENTS = 8

ArrayKind: TypeAlias = Literal["one", "lite", "sequencer"]
Table: TypeAlias = dict[str, Any]

_IF_HZ = 3.5e9
_RATES_HZ = {"x410": 122.88e6, "x310": 100e6, "n310": 122.88e6, "b210": 30.72e6}
_WAVEFORM = {"prefix": 32}
_SENSING = {"c_symbols": 16}


@dataclass(frozen=True)
class UsrpBench:
    """A running emulator. ``tables`` are those of its bench file; ``faults`` may be changed."""

    medium: Medium
    panel: ArrayModel
    usrp: radio.Usrp
    faults: set[UsrpFault]
    tables: dict[str, Table]


@contextmanager
def serve_usrp(
    scene: Scene,
    seed: int = 0,
    faults: Collection[UsrpFault] = (),
    array: ArrayKind = "one",
    model: str = "x410",
) -> Iterator[UsrpBench]:
    """Serve two BBoxes and a UD Box, or the sequencer's array and a lab's mixer, and the USRP."""
    geometry = sequencer if array == "sequencer" else boxes
    carrier_hz, faults = geometry.CARRIER_HZ, set(faults)
    silent = UsrpFault.SOURCE_OFF in faults
    tone = {"frequency_hz": scene.source.frequency_hz or carrier_hz}
    source = type(scene.source)() if silent else scene.source.model_copy(update=tone)
    world = World(scene.model_copy(update={"source": source}), geometry.ELEMENT_M, seed, carrier_hz)
    medium = Medium(world, seed, [Fault.SOURCE_OFF] * silent)
    with ExitStack() as stack:
        panel, table = stack.enter_context(
            _sequenced(medium) if array == "sequencer" else _boxed(medium, faults, array)
        )
        usrp, radios = stack.enter_context(
            serve_radio(medium, panel, carrier_hz, faults, model, seed)
        )
        if array == "sequencer":
            radios["receiver"]["trigger_pin"] = radio.TRIGGER_PIN
        tables = {"array": table, **radios, "waveform": dict(_WAVEFORM), "sensing": dict(_SENSING)}
        yield UsrpBench(medium, panel, usrp, faults, {"radio": tables.pop("radio"), **tables})


@contextmanager
def serve_radio(
    medium: Medium,
    panel: ArrayModel,
    carrier_hz: float,
    faults: Collection[UsrpFault] = (),
    model: str = "x410",
    seed: int = 0,
) -> Iterator[tuple[radio.Usrp, dict[str, Table]]]:
    """A USRP behind any emulated array, and the bench file's tables for it."""
    upconverter = Converter(carrier_hz - _IF_HZ)
    usrp = radio.Usrp(PRODUCTS[model], medium, panel, upconverter, faults, seed)
    with serve_device(usrp, medium.lock) as address:
        named = {"driver": "uhd", "model": model, "address": address}
        named["stand_in"] = f"{__package__}.uhd"
        transmitting = {"gain_db": radio.TRANSMIT_GAIN_DB, "upconverter_hz": upconverter.lo_hz}
        tables: dict[str, Table] = {
            "radio": {"carrier_hz": carrier_hz, "sample_rate_hz": _RATES_HZ[model]},
            "receiver": named | {"gain_db": radio.RECEIVE_GAIN_DB},
            "transmitter": named | transmitting,
        }
        yield usrp, tables


@contextmanager
def _boxed(
    medium: Medium, faults: set[UsrpFault], model: str
) -> Iterator[tuple[ArrayModel, Table]]:
    panel = boxes.BoxPanel(medium, faults, channels=16 if model == "one" else 4)
    with ExitStack() as stack:
        port = stack.enter_context(serve_terminal(panel.ud_box.feed))
        table = {
            "driver": "bbox",
            "model": model,
            "serial": list(boxes.SERIALS),
            "address": [stack.enter_context(serve_device(box, medium.lock)) for box in panel.boxes],
            "stand_in": f"{__package__}.tlkcore",
            "separation_m": boxes.SEPARATION_M,
            "converter": {"driver": "udbox", "port": port, "lo_hz": boxes.CARRIER_HZ - _IF_HZ},
        }
        yield panel, table


@contextmanager
def _sequenced(medium: Medium) -> Iterator[tuple[ArrayModel, Table]]:
    panel = sequencer.SequencedPanel(())

    def feed(data: bytes) -> bytes:
        with medium.lock:
            before_s, answer = panel.board.busy_s, panel.board.feed(data)
            medium.wait(panel.board.busy_s - before_s)
            return answer

    with serve_terminal(feed) as port:
        table = sequencer.array_table(port)
        del table["if_hz"], table["inverted"]
        yield panel, table | {"converter": {"driver": "mixer", "lo_hz": panel.converter.lo_hz}}
