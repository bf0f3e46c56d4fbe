"""Yaesu's GS-232A and GS-232B rotator controllers, and the many that copy their commands."""

import re
from collections.abc import Mapping
from typing import Self

from pydantic import Field, model_validator

from isac.drivers.serial_line import SerialLine
from isac.drivers.support.errors import DeviceError
from isac.drivers.turntable.controller import Controller, Reading, greeting_waits_s
from isac.drivers.turntable.memory import Counting, Remembering
from isac.drivers.turntable.table import FLICKER_DEG, TurntableSettings
from isac.drivers.turntable.travel import Degrees

_HIGHEST_DEG = 450
_K3NG_DEAD_BAND_DEG = 3.0  # its default AZIMUTH_TOLERANCE

# A refusal is a prompt with no line end, so the next answer may follow it on the same line.
_POSITION = re.compile(r"(?:\+0|(?P<model_b>AZ) *= *)(?P<azimuth>\d{3})(?!\d)")


class Gs232:
    """Moves are not acknowledged, so a refusal shows only before the next position."""

    step_deg = 1.0
    deaf_s = 5.0  # K3NG's firmware answers at once after a reset, but ignores moves for so long.
    wrong_way_advice = (
        "it is probably going round its end stop, which must lie outside the travel. For a stock "
        "K3NG, mount the array to face the bearing 0, and set positioner.end_stop_deg = 180 and "
        "zero_deg = 0. Otherwise check the motor's wires"
    )

    def __init__(self, line: SerialLine, settings: "Gs232Settings") -> None:
        self._line = line
        self._bearings = settings.end_stop_deg is not None
        self._middle_deg = settings.position_deg(sum(settings.travel_deg) / 2)
        self._sent_move = False
        heard, position = self._greet()
        self.model = "GS-232B" if position["model_b"] else "GS-232A"
        self.emulated = "isac emulator" in heard
        self.facts: Mapping[str, str | bool] = {}

    def go(self, position_deg: float) -> None:
        list(self._line.lines(0))  # A late refusal of the greeting is not one of this move.
        azimuth = round(position_deg)
        self._line.write(b"M%03d\r" % (azimuth % 360 if self._bearings else azimuth))
        self._sent_move = True

    def read(self) -> Reading:
        # An answer that came too late must not be taken for this one.
        earlier = "".join(self._line.lines(0))
        self._line.write(b"C\r")
        heard, position = self._listen(self._line.timeout_s)
        if position is None:
            raise self._silent(heard)
        if self._sent_move and "?" in earlier + heard:
            raise DeviceError(
                f"{self._line.name} refused a command; if it turns only to 360°, "
                "keep positioner.zero_deg and travel_deg within that"
            )
        azimuth_deg = float(position["azimuth"])
        if self._bearings:
            azimuth_deg += 360 * round((self._middle_deg - azimuth_deg) / 360)
        return Reading(azimuth_deg)

    def halt(self) -> None:
        self._line.write(b"S\r")

    def stall_advice(self, short_deg: float) -> str:
        if short_deg > _K3NG_DEAD_BAND_DEG:
            return "check the motor's power and the cables, or raise positioner.tolerance_deg"
        return (
            "that is within a stock K3NG's dead band; set positioner.tolerance_deg = "
            f"{_K3NG_DEAD_BAND_DEG:g}, or lower AZIMUTH_TOLERANCE in its firmware"
        )

    def _greet(self) -> tuple[str, re.Match[str]]:
        """Every real controller refuses ``?``. Our emulator adds its name to the refusal."""
        for wait_s in greeting_waits_s(self._line):
            self._line.write(b"?\rC\r")
            heard, position = self._listen(wait_s)
            if position:
                return heard, position
        raise self._silent(heard)

    def _listen(self, wait_s: float) -> tuple[str, re.Match[str] | None]:
        """All that is said up to a position, and that position."""
        heard = ""
        for line in self._line.lines(wait_s):
            heard = (heard + line)[-200:]
            if (position := _POSITION.search(line)) and int(position["azimuth"]) <= _HIGHEST_DEG:
                return heard, position
        return heard, None

    def _silent(self, heard: str) -> DeviceError:
        what = f"sent {heard[-40:]!a} and no position" if heard else "does not answer"
        return DeviceError(
            f"{self._line.name} {what}; check that it is a GS-232 and switched on, "
            "and that positioner.baud is its rate"
        )


class Gs232Settings(TurntableSettings):
    """The controller counts whole degrees from 0 to 450, so 0° is put in the middle of a turn.

    Attributes:
        end_stop_deg: for a controller that counts compass bearings instead, as K3NG's does: the
            bearing of its anticlockwise end stop. The travel may then cross north.
    """

    baud: int = Field(9600, ge=50, le=115200)
    zero_deg: Degrees = 180.0
    tolerance_deg: float = Field(1.0, gt=0, le=45)
    end_stop_deg: float | None = Field(None, ge=0, lt=360)

    @model_validator(mode="after")
    def _on_the_scale(self) -> Self:
        lowest, highest = sorted(map(self.position_deg, self.travel_deg))
        if highest - lowest < 1:
            raise ValueError("travel_deg: the controller's steps are 1°; widen it")
        if self.end_stop_deg is not None:
            if (lowest - self.end_stop_deg) % 360 + highest - lowest >= 360:
                raise ValueError(
                    f"travel_deg: with zero_deg = {self.zero_deg:g} it crosses the end stop at "
                    f"{self.end_stop_deg:g}; narrow it, or remount the array and set "
                    f"zero_deg = {(self.end_stop_deg + 180) % 360:g}"
                )
        elif lowest < 0 or highest > _HIGHEST_DEG:
            raise ValueError(
                f"travel_deg: with zero_deg = {self.zero_deg:g} it is {lowest:g} to {highest:g} on "
                f"the controller, which counts whole degrees from 0 to {_HIGHEST_DEG}; change one, "
                "or give end_stop_deg if it counts compass bearings"
            )
        return self

    def greet(self, line: SerialLine) -> Controller:
        controller = Gs232(line, self)
        if self.end_stop_deg is None or self.keeps_position:
            return controller
        # A K3NG that counts pulses saves its count only every 30 s, and restarts at each opening.
        counting = Counting(sensor=True, flicker_deg=FLICKER_DEG)
        return Remembering(
            controller, self.name, f"{self.resource()}", counting, self.tolerance_deg
        )
