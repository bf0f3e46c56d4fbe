"""A whole Phaser kit on loopback, with a second Pluto as its transmitter."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any, Literal, TypeAlias

from isac.drivers.emulator.iio.dac import SCENE_GAIN_DB
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.idle_tone import IdleTone
from isac.drivers.emulator.iio.medium import Medium
from isac.drivers.emulator.iio.phaser import ELEMENT_M, PhaserBoard
from isac.drivers.emulator.iio.pluto import Radios, serve_radios
from isac.drivers.emulator.iio.tdd import Firmware
from isac.drivers.emulator.physics.emission import Emission
from isac.drivers.emulator.physics.scene import Scene, Source
from isac.drivers.emulator.physics.world import World

CARRIER_HZ = 10.25e9
SAMPLE_RATE_HZ = 30.72e6

TransmitterKind: TypeAlias = Literal["ad936x", "phaser", "external"]


@dataclass(frozen=True)
class Kit:
    """The running devices, and the tables of a bench file that uses them."""

    medium: Medium
    board: PhaserBoard
    radios: Radios
    tables: dict[str, dict[str, Any]]


@contextmanager
def serve_kit(
    scene: Scene,
    seed: int = 0,
    faults: Collection[Fault] = (),
    transmitter: TransmitterKind = "ad936x",
    idle_tone: bool = True,
    firmware: Firmware = "0.39",
) -> Iterator[Kit]:
    """Serve the Phaser and its Pluto at one address, and the second Pluto at another.

    Args:
        transmitter: the driver that the bench file names.
        idle_tone: whether a tone radiates while no client is using that transmitter.
        firmware: of both Plutos.
    """
    world = World(_with_source(scene, Fault.SOURCE_OFF in faults), ELEMENT_M, seed, CARRIER_HZ)
    medium = Medium(world, seed, faults, idle_tone)
    board = PhaserBoard(medium.faults)
    with serve_radios(medium, board, board.devices(), firmware=firmware) as radios:

        def own_port() -> Emission | None:
            fed = board.pins["VCTRL_2"].value
            return radios.receiver.dac.emission(1, board.converter, locked=True) if fed else None

        medium.transmitters.append(own_port)
        tables: dict[str, dict[str, Any]] = {
            "radio": {"carrier_hz": CARRIER_HZ, "sample_rate_hz": SAMPLE_RATE_HZ},
            "array": {"driver": "phaser", "uri": radios.receiver_server.uri},
            **radios.tables(),
        }
        if transmitter == "phaser":
            tables["transmitter"] = {"driver": "phaser", "gain_db": SCENE_GAIN_DB}
        elif transmitter == "external":
            tables["transmitter"] = {"driver": "external"}
        if medium.idle_tone:
            _give_way(medium.idle_tone, radios, own_port=transmitter == "phaser")
        yield Kit(medium, board, radios, tables)


def _give_way(tone: IdleTone, radios: Radios, own_port: bool) -> None:
    """Pause the tone from when a client sets a transmitter's power until that client leaves."""
    receiver, transmitter = radios.receiver, radios.transmitter
    transmitter.transceiver.on_transmit_gain = partial(tone.pause, transmitter)
    # The vendor's scripts turn the receiver's outputs down, and still expect their HB100.
    if own_port:
        receiver.transceiver.on_transmit_gain = partial(tone.pause, receiver)
    radios.transmitter_server.on_deserted = partial(tone.release, transmitter)
    radios.receiver_server.on_deserted = partial(tone.release, receiver)


def _with_source(scene: Scene, off: bool) -> Scene:
    """A scene's own tone lies on the bench's carrier unless it says otherwise."""
    frequency_hz = scene.source.frequency_hz or CARRIER_HZ
    source = Source() if off else scene.source.model_copy(update={"frequency_hz": frequency_hz})
    return scene.model_copy(update={"source": source})
