"""Controllers at their real pace, on a virtual clock that runs while the driver waits."""

import time
from types import SimpleNamespace

from isac.drivers import serial_line
from isac.drivers.bench import Devices
from isac.drivers.emulator import Scene
from isac.drivers.emulator.physics.world import World
from isac.drivers.emulator.turntable.arduino import ArduinoMega
from isac.drivers.emulator.turntable.motor import Motor
from isac.drivers.support.userfile import parse
from isac.drivers.turntable import memory, table


def devices(positioner):
    emulated = {role: {"driver": "emulator"} for role in ("array", "receiver", "transmitter")}
    radio = {"carrier_hz": 26e9, "sample_rate_hz": 100e6}
    return parse(Devices, {"radio": radio, "positioner": positioner, **emulated}, "bench.toml")


def opened(positioner):
    return devices(positioner).positioner.open(None)


def world():
    return World(Scene.default(), [0, 0.005, 0.01, 0.015], seed=0)


class VirtualTable:
    """A motor of 6° a second, and the serial port that every driver gets.

    Attributes:
        angles_deg: everywhere that the table has been.
    """

    def __init__(self, monkeypatch, folder):
        self.now_s, self.angles_deg, self._waiting = 0.0, [], b""
        monkeypatch.setenv("ISAC_HOME", str(folder / "home"))
        monkeypatch.setattr(memory, "lock_folder", lambda: folder)
        self.world = world()
        self.motor = Motor(self.world, 6.0, lambda: self.now_s)
        clock = SimpleNamespace(monotonic=self.motor.clock, sleep=self.sleep, time=self.date_s)
        for module in (serial_line, table, memory):
            monkeypatch.setattr(module, "time", clock)
        monkeypatch.setattr(serial_line.serial, "serial_for_url", self._open)

    def plug_in(self, controller, arduino=False):
        self.device = ArduinoMega(controller, self.motor.clock) if arduino else controller

    def open(self, driver, **keys):
        return opened({"driver": driver, "port": "virtual", **keys})

    def date_s(self):
        return time.time() + self.now_s

    def sleep(self, duration_s):
        self.now_s += duration_s
        self.write(b"")

    def _open(self, *arguments, **keywords):
        self._waiting = b""
        if isinstance(self.device, ArduinoMega):
            self.device.reset()
        return self

    @property
    def in_waiting(self):
        return len(self._waiting)

    def write(self, data):
        self._waiting += self.device.feed(data)
        self.angles_deg.append(self.motor.angle_deg)

    def read(self, size):
        if not self._waiting:
            self.sleep(0.01)
        data, self._waiting = self._waiting, b""
        return data

    def close(self):
        pass
