"""A whole bench around one USRP, which both receives and transmits."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, Literal, TypeAlias

from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.medium import ArrayModel, Converter, Medium
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.world import World
from isac.drivers.emulator.sequencer import kit as sequencer
from isac.drivers.emulator.sequencer.board import EmulatedBoard
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.emulator.usrp import box_panel, radio, ud_box
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.gpio import TRIGGER_PIN
from isac.drivers.emulator.usrp.products import PRODUCTS
from isac.drivers.emulator.usrp.server import serve_device

ELEMENTS = 8

ArrayKind: TypeAlias = Literal["one", "lite", "fast", "sequencer"]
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
    geometry = sequencer if array == "sequencer" else box_panel
    carrier_hz, faults = geometry.CARRIER_HZ, set(faults)
    silent = UsrpFault.SOURCE_OFF in faults
    tone = {"frequency_hz": scene.source.frequency_hz or carrier_hz}
    source = type(scene.source)() if silent else scene.source.model_copy(update=tone)
    world = World(scene.model_copy(update={"source": source}), geometry.ELEMENT_M, seed, carrier_hz)
    medium = Medium(world, seed, [Fault.SOURCE_OFF] * silent)
    with ExitStack() as stack:
        panel, table = (
            _sequenced()
            if array == "sequencer"
            else stack.enter_context(_boxed(medium, faults, array))
        )
        usrp, radios = stack.enter_context(
            serve_radio(medium, panel, carrier_hz, faults, model, seed)
        )
        if array in ("fast", "sequencer"):
            table["port"] = stack.enter_context(_serve_board(panel.board, medium, usrp))
            radios["receiver"]["trigger_pin"] = TRIGGER_PIN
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
    medium: Medium, faults: set[UsrpFault], array: ArrayKind
) -> Iterator[tuple[box_panel.BoxPanel, Table]]:
    panel = box_panel.BoxPanel(medium, faults, channels=4 if array == "lite" else 16)
    with ExitStack() as stack:
        converter = {
            "driver": "udbox5g",
            "serial": ud_box.SERIAL,
            "address": stack.enter_context(serve_device(panel.ud_box, medium.lock)),
            "stand_in": f"{__package__}.tlkcore",
            "lo_hz": box_panel.CARRIER_HZ - _IF_HZ,
        }
        table = {
            "driver": "bbox-fast" if array == "fast" else "bbox",
            "model": "lite" if array == "lite" else "one",
            "serial": list(box_panel.SERIALS),
            "address": [stack.enter_context(serve_device(box, medium.lock)) for box in panel.boxes],
            "stand_in": f"{__package__}.tlkcore",
            "separation_m": box_panel.SEPARATION_M,
            "converter": converter,
        }
        yield panel, table


def _sequenced() -> tuple[sequencer.SequencedPanel, Table]:
    panel, table = sequencer.SequencedPanel(()), sequencer.array_table("")
    del table["if_hz"], table["inverted"]
    return panel, table | {"converter": {"driver": "mixer", "lo_hz": panel.converter.lo_hz}}


def _serve_board(
    board: EmulatedBoard, medium: Medium, usrp: radio.Usrp
) -> AbstractContextManager[str]:
    """While bursts are under way, the board answers beside them and does not hold them up."""

    def feed(data: bytes) -> bytes:
        with medium.lock:
            before_s, answer = board.busy_s, board.feed(data)
            medium.wait(0.0 if usrp.queues.busy else board.busy_s - before_s)
            return answer

    return serve_terminal(feed)
