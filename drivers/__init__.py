"""Device protocols and their drivers. These names are all that a new driver needs."""

from isac.drivers.bench import Bench, BenchSpec
from isac.drivers.interface.array import OFF, ArraySpec, Codes, Complex
from isac.drivers.interface.program import Burst, Program, ReceiverSpec, Slot, dwells
from isac.drivers.interface.protocols import (
    Array,
    Capture,
    DeviceInfo,
    Finding,
    Positioner,
    Receiver,
    Transmitter,
)
from isac.drivers.interface.settings import (
    ArraySettings,
    Context,
    FrontEnd,
    PositionerSettings,
    Radio,
    ReceiverSettings,
    TransmitterSettings,
)
from isac.drivers.serial_line import SerialLine, SerialSettings
from isac.drivers.support.errors import (
    BenchBusyError,
    DeviceError,
    InputError,
    IsacError,
    ScheduleError,
    SlotCountError,
    SlotTooShortError,
)

__all__ = [
    "OFF",
    "Array",
    "ArraySettings",
    "ArraySpec",
    "Bench",
    "BenchBusyError",
    "BenchSpec",
    "Burst",
    "Capture",
    "Codes",
    "Complex",
    "Context",
    "DeviceError",
    "DeviceInfo",
    "Finding",
    "FrontEnd",
    "InputError",
    "IsacError",
    "Positioner",
    "PositionerSettings",
    "Program",
    "Radio",
    "Receiver",
    "ReceiverSettings",
    "ReceiverSpec",
    "ScheduleError",
    "SerialLine",
    "SerialSettings",
    "Slot",
    "SlotCountError",
    "SlotTooShortError",
    "Transmitter",
    "TransmitterSettings",
    "dwells",
]
