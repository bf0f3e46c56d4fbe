"""Two Plutos over one scene: a receiver behind an array, and a transmitter with its own clock."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from isac.drivers.emulator.iio.adc import Adc
from isac.drivers.emulator.iio.dac import SCENE_GAIN_DB, Dac
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.medium import ArrayModel, Converter, Medium
from isac.drivers.emulator.iio.model import Channel, Device, constant
from isac.drivers.emulator.iio.server import Server
from isac.drivers.emulator.iio.tdd import Firmware
from isac.drivers.emulator.iio.transceiver import Transceiver
from isac.drivers.emulator.physics.scene import Scene
from isac.drivers.emulator.physics.world import Switch, World

UPCONVERTER_HZ = 8e9
"""The LO of the mixer between the transmitting Pluto and its antenna."""


class Pluto:
    """Revision C, as it boots."""

    def __init__(
        self, serial: str, medium: Medium, array: ArrayModel, firmware: Firmware, channels: int = 2
    ) -> None:
        self.transceiver = Transceiver(channels)
        self.adc = Adc(self.transceiver, medium, array, firmware)
        self.dac = Dac(self.transceiver, self.adc.tdd)
        self.attributes = {
            "hw_model": "Analog Devices PlutoSDR Rev.C (emulated by isac-testbed)",
            "hw_serial": serial,
            "fw_version": f"v{firmware}",
            "ad9361-phy,model": "ad9361" if channels == 2 else "ad9363a",
        }

    def devices(self) -> list[Device]:
        pin = {"label": constant("PHASER_ENABLE"), "raw": self.adc.tdd.pin_enabled}
        gpio = Device("one-bit-adc-dac", [Channel("voltage0", True, pin)])
        parts = (self.transceiver, self.dac, self.adc, self.adc.tdd)
        return [*(part.device() for part in parts), gpio]


class _Unconnected:
    """The inputs of a Pluto that only transmits."""

    converter = Converter()

    def switches(self, triggers: Sequence[float], length: int, rate_hz: float) -> Sequence[Switch]:
        return ()


@dataclass(frozen=True)
class Radios:
    """The two Plutos, and the servers that they are on."""

    receiver: Pluto
    transmitter: Pluto
    receiver_server: Server
    transmitter_server: Server
    upconverter_hz: float

    def tables(self, trigger: bool = False) -> dict[str, dict[str, Any]]:
        """Their part of a bench file. ``trigger`` says that the trigger pin is wired."""
        return {
            "receiver": {
                "driver": "ad936x",
                "uri": self.receiver_server.uri,
                "gain_db": 20,
                "trigger": trigger,
            },
            "transmitter": {
                "driver": "ad936x",
                "uri": self.transmitter_server.uri,
                "gain_db": SCENE_GAIN_DB,
                "upconverter_hz": self.upconverter_hz,
            },
        }


@contextmanager
def serve_radios(
    medium: Medium,
    array: ArrayModel,
    beside: Sequence[Device] = (),
    upconverter_hz: float = UPCONVERTER_HZ,
    firmware: Firmware = "0.39",
) -> Iterator[Radios]:
    """Serve both Plutos until the block ends. ``beside`` are served at the receiver's address,
    which is then a host that forwards the Pluto.

    The array's methods are called from the servers' threads, with ``medium.lock`` held.
    """
    channels = 1 if Fault.ONE_CHANNEL in medium.faults else 2
    receiver = Pluto("emulated-0001", medium, array, firmware, channels)
    nowhere = Medium(World(Scene.default(), [0.0], seed=0), seed=0)
    nowhere.lock = medium.lock
    transmitter = Pluto("emulated-0002", nowhere, _Unconnected(), firmware)
    upconverter = Converter(upconverter_hz)
    medium.transmitters.append(lambda: transmitter.dac.emission(0, upconverter, locked=False))

    # Clients find a device by its name, so the first of that name stands.
    taken = {device.name for device in beside}
    devices = [*beside, *(device for device in receiver.devices() if device.name not in taken)]
    receiver_server = Server(receiver.attributes, devices, medium.lock, medium.faults, bool(beside))
    transmitter_server = Server(transmitter.attributes, transmitter.devices(), medium.lock)
    with receiver_server.running(), transmitter_server.running():
        yield Radios(receiver, transmitter, receiver_server, transmitter_server, upconverter_hz)
