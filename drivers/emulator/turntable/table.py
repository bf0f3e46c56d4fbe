"""Turntables that turn the emulated array: in process, and on a pseudo-terminal."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Literal

from pydantic import Field

from isac.drivers.emulator.devices import Rig
from isac.drivers.emulator.physics.world import World
from isac.drivers.emulator.terminal import serve_terminal
from isac.drivers.emulator.turntable.arduino import ArduinoMega
from isac.drivers.emulator.turntable.grbl import GrblController
from isac.drivers.emulator.turntable.gs232 import Gs232Controller, K3ngController
from isac.drivers.emulator.turntable.motor import Motor
from isac.drivers.interface.protocols import DeviceInfo, Positioner
from isac.drivers.interface.settings import Context
from isac.drivers.turntable.travel import TravelSettings, check_travel

TurntableKind = Literal["gs232a", "gs232b", "k3ng", "grbl"]

_SERVED_SPEED_DEG_S = 720.0
_ROTATOR_SPEED_DEG_S = 6.0


class EmulatedTurntable:
    """A move takes virtual time only."""

    def __init__(self, settings: "EmulatedTurntableSettings", context: Context) -> None:
        self.travel_deg = settings.travel_deg
        self.info = DeviceInfo("emulator", "emulated turntable", emulated=True)
        self._settings = settings
        self._rig = Rig.of(context)

    def move(self, angle_deg: float) -> float:
        check_travel(angle_deg, self.travel_deg)
        turning_s = abs(angle_deg - self.angle()) / self._settings.speed_deg_s
        self._rig.time_s += turning_s + self._settings.settle_s
        self._rig.world.azimuth_deg = float(angle_deg)
        return self.angle()

    def angle(self) -> float:
        return self._rig.world.azimuth_deg

    def stop(self) -> None:
        """It is at rest whenever it can be asked to stop."""


class EmulatedTurntableSettings(TravelSettings):
    speed_deg_s: float = Field(10.0, ge=0.01, le=3600)

    def open(self, context: Context) -> AbstractContextManager[Positioner]:
        return nullcontext(EmulatedTurntable(self, context))


@contextmanager
def serve_turntable(world: World, kind: TurntableKind) -> Iterator[dict[str, str | float]]:
    """Serve a table under the world's array, and yield its [positioner] table for a bench file.

    It turns in real time and does not vibrate. A K3NG has a real one's pace, and its Arduino's
    restart. The others are far faster than real ones.
    """
    motor = Motor(world, _ROTATOR_SPEED_DEG_S if kind == "k3ng" else _SERVED_SPEED_DEG_S)
    quick = {"settle_s": 0.02, "poll_s": 0.02}
    table: dict[str, str | float]
    if kind == "k3ng":
        arduino = ArduinoMega(K3ngController(motor), motor.clock)
        serving = serve_terminal(arduino.feed, on_open=arduino.reset)
        table = {"driver": "gs232", "end_stop_deg": 180, "zero_deg": 0, "tolerance_deg": 3}
        table["keeps_position"] = True  # It reads a potentiometer.
    elif kind == "grbl":
        serving = serve_terminal(GrblController(motor).feed)
        table = {"driver": "grbl", "speed_deg_s": _SERVED_SPEED_DEG_S, "keeps_position": True}
        table |= quick
    else:
        serving = serve_terminal(Gs232Controller(motor, model_b=kind == "gs232b").feed)
        table = {"driver": "gs232", **quick}
    with serving as port:
        yield table | {"port": port}
