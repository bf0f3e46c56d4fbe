"""The UD Box 5G converter, on Ethernet through TLKCore."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from pydantic import Field

from isac.drivers.interface.protocols import Device, DeviceInfo, Finding
from isac.drivers.interface.settings import Context, ConverterSettings
from isac.drivers.support.errors import DeviceError
from isac.drivers.support.worker.names import BareName
from isac.drivers.tmytek.unit import TlkcoreSettings, Unit

_LOCK_POLLS, _LOCK_POLL_S = 25, 0.02


class UdBox5gSettings(TlkcoreSettings, ConverterSettings):
    """docs/usrp.md explains each key."""

    serial: BareName
    address: BareName
    device_type: int = Field(15, ge=0, le=255)

    @contextmanager
    def open(self, context: Context, input_hz: float) -> Iterator[Device]:
        self.lock(context, "UD Box", self.serial, self.address)
        with self.service("the UD Box") as worker:
            unit = Unit(worker, "UD Box", self.serial, "array.converter")
            unit.attach(self.address, self.device_type, bool(self.stand_in))
            yield UdBox5g(unit, self, input_hz, context.radio.sample_rate_hz)


class UdBox5g:
    def __init__(
        self, unit: Unit, settings: UdBox5gSettings, input_hz: float, band_hz: float
    ) -> None:
        self._unit, self._offset_hz, self._band_hz = unit, settings.lo_hz - input_hz, band_hz
        self._harmonic = False
        self.tune(input_hz)
        unit.run(["setUDState", 1, "UDState.CH1"], ["setUDState", 1, "UDState.CH2"])
        facts = {"lo_hz": settings.lo_hz, "harmonic": self._harmonic}
        identity = f"UD Box {settings.serial}"
        self.info = DeviceInfo(settings.driver, identity, bool(settings.stand_in), facts)

    def tune(self, carrier_hz: float) -> None:
        """Move the LO. The receiver stays at its IF, and so keeps the phase between its chains."""
        rf_khz, offset_khz = round(carrier_hz / 1e3), round(self._offset_hz / 1e3)
        lo_khz, if_khz, band_khz = rf_khz + offset_khz, abs(offset_khz), round(self._band_hz / 1e3)
        advice = f"choose another array.converter.lo_hz than {lo_khz / 1e6:g} GHz"
        # TLKCore checks that RF - IF is the LO. One above the carrier must be forced past that.
        _, found, self._harmonic = self._unit.run(
            ["setUDFreq", lo_khz, rf_khz, if_khz, band_khz, offset_khz > 0],
            ["getUDFreq"],
            ["getHarmonic", lo_khz, if_khz, band_khz],
            advice=advice,
        )
        if round(found["UDFreq"]) != lo_khz:
            raise DeviceError(
                f"{self._unit.name} has set its LO to {found['UDFreq'] / 1e6:.9g} GHz; {advice}"
            )
        for _ in range(_LOCK_POLLS):
            if self._unit.run(["getUDState"])[0]["PLO_LOCK"]:
                return
            time.sleep(_LOCK_POLL_S)
        raise DeviceError(
            f"the LO of {self._unit.name} is not locked at {lo_khz / 1e6:g} GHz; check its "
            "100 MHz reference if it is set to an external one, or restart it"
        )

    def check(self) -> Iterator[Finding]:
        detail = f"the LO of {self._unit.name} is locked"
        if self._harmonic:
            detail += (
                ", but a harmonic of it falls in the IF band; move array.converter.lo_hz by a few "
                "hundred megahertz"
            )
        yield Finding("converter", not self._harmonic, detail)
