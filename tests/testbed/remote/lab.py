"""Drivers for a served bench, which note what they do in the file that LAB_DIARY names."""

import os
import time
from contextlib import nullcontext

from isac.drivers import DeviceError
from isac.drivers.emulator import devices
from isac.drivers.emulator.turntable import table as turntable
from isac.drivers.interface.protocols import Finding

SLOW, STUCK, BUGGY, JAMMED = 1001, 1002, 1003, 1004
"""Burst lengths that make the receiver misbehave."""


class JammedError(DeviceError):
    pass


def note(event):
    with open(os.environ["LAB_DIARY"], "a") as diary:  # noqa: PTH123
        print(event, file=diary)


class Transmitter(devices.EmulatedTransmitter):
    def start(self, waveform):
        super().start(waveform)
        note("on")

    def stop(self):
        super().stop()
        note("off")


class Receiver(devices.EmulatedReceiver):
    def capture(self, burst):
        note("capture")
        if burst.length == BUGGY:
            raise ZeroDivisionError("a driver's bug")
        if burst.length == JAMMED:
            error = JammedError("jammed")
            error.add_note("Unjam it.")
            raise error
        if burst.length == SLOW:
            time.sleep(0.05)
        while burst.length == STUCK and self._rig.world.emission:
            time.sleep(0.01)
        return super().capture(burst)

    def check(self):
        yield Finding("fan", False, "stopped; clean it")


class Turntable(turntable.EmulatedTurntable):
    def move(self, angle_deg):
        if angle_deg == 77:
            note("turning")
            time.sleep(100)
        return super().move(angle_deg)

    def stop(self):
        note("halt")


class TransmitterSettings(devices.EmulatedTransmitterSettings):
    def open(self, context):
        return nullcontext(Transmitter(context))


class ReceiverSettings(devices.EmulatedReceiverSettings):
    def open(self, context):
        return nullcontext(Receiver(self, context))


class TurntableSettings(turntable.EmulatedTurntableSettings):
    def open(self, context):
        return nullcontext(Turntable(self, context))
