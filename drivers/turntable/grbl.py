"""A stepper table on one axis of a GRBL 1.1 controller.

Moves are jogs: they leave the G-code state alone, and can be cancelled without losing steps.
"""

import re
from collections.abc import Iterator, Mapping
from typing import Literal

from pydantic import Field

from isac.drivers.serial_line import SerialLine
from isac.drivers.support.errors import DeviceError
from isac.drivers.turntable.controller import Controller, Reading, greeting_waits_s
from isac.drivers.turntable.memory import Counting, Remembering
from isac.drivers.turntable.table import TurntableSettings

_CANCEL_JOG = b"\x85"  # A feed hold, `!`, would suspend a controller that has just arrived.
_RESET = b"\x18"
_MOST_LINES = 1000  # of one answer; grblHAL lists a few hundred settings
_INCH_MM = 25.4
_AXES = "xyza"
_NUMBER = r"-?\d{1,9}\.\d{1,9}"
_STATUS = re.compile(
    rf"<(?P<state>[A-Za-z]+)(?::\d)?\|(?P<frame>[MW])Pos:(?P<axes>{_NUMBER}(?:,{_NUMBER})*)[|>]"
)
_VERSION = re.compile(r"\[VER:(?P<version>[^:\]]*):?(?P<name>[^\]]*)\]")
_REPORTS_INCHES, _HOMING_ON = "$13=1", "$22=1"

_NEGATIVE = "after homing its positions are negative, so check positioner.zero_deg and travel_deg"
_REFUSALS = {
    "error:5": "homing is switched off in it ($22); remove positioner.home",
    "error:8": "it is busy; let it finish, or switch it off and on",
    "error:15": f"that is past its soft limits ($130 to $132); {_NEGATIVE}",
}
_ALARMS = {
    "ALARM:1": f"it hit a limit switch; free the table and reset the controller; {_NEGATIVE}",
    "ALARM:2": f"a move was past its soft limits; reset the controller; {_NEGATIVE}",
    "ALARM:8": "the switch stayed closed when homing pulled off it; check it, or raise $27",
    "ALARM:9": "homing found no switch. Stock GRBL homes Z first: build it with HOMING_CYCLE_0 "
    "as the table's axis and no HOMING_CYCLE_1. Otherwise check the switch, $23 and $130 to $132",
}
_STATES = {
    # Unlocking with $X is no remedy: an Arduino is reset, and locked again, on opening its port.
    "Alarm": "is in alarm, so it does not know its position; "
    "set positioner.home = true, or switch homing off with $22=0 and reset it",
    "Hold": "is on hold; resume it with ~, or switch it off and on",
}


class Grbl:
    deaf_s = 0.0
    wrong_way_advice = "check positioner.axis, and that nothing else sends it commands"

    def __init__(self, line: SerialLine, settings: "GrblSettings") -> None:
        self.step_deg = 0.001 / settings.units_per_deg
        self.model = "GRBL"
        self._line = line
        self._settings = settings
        self._reported_unit = 1.0
        self.restarted, status = self._greet()
        version = next(filter(None, map(_VERSION.search, self._command("$I"))), None)
        stored = self._command("$$")
        self._reported_unit = _INCH_MM if _REPORTS_INCHES in stored else 1.0
        homed = settings.home and status["state"] == "Alarm"
        if homed:
            self._home()
        # Jog in the coordinates that it reports in, so that no offset needs to be known.
        self._frame = "G53" if status["frame"] == "M" else ""
        self.emulated = bool(version and version["name"] == "isac emulator")
        self.facts: Mapping[str, str | bool] = {
            "firmware": version["version"] if version else "unknown",
            "homing": _HOMING_ON in stored,
            "homed": homed,
        }
        # One that is still locked reports no position at all.
        keeps_zero = _HOMING_ON in stored or settings.keeps_position
        self.counts_from_start = status["state"] != "Alarm" and (self.restarted or not keeps_zero)

    def go(self, position_deg: float) -> None:
        settings = self._settings
        target = position_deg * settings.units_per_deg
        feed = settings.speed_deg_s * 60 * settings.units_per_deg
        self._command(f"$J=G21G90{self._frame}{settings.axis.upper()}{target:.3f}F{feed:.3f}")

    def read(self) -> Reading:
        self._drop_late_answers()
        self._line.write(b"?")
        status = next(filter(None, map(_STATUS.search, self._answers())), None)
        if status is None:
            raise self._silent()
        state, axes = status["state"], status["axes"].split(",")
        if state not in ("Idle", "Jog", "Run"):
            advice = _STATES.get(state, f"is in its {state} state; switch it off and on")
            raise DeviceError(f"{self._line.name} {advice}")
        index = _AXES.index(self._settings.axis)
        if index >= len(axes):
            raise DeviceError(f"{self._line.name} has {len(axes)} axes; correct positioner.axis")
        units = float(axes[index]) * self._reported_unit
        return Reading(units / self._settings.units_per_deg, moving=state != "Idle")

    def halt(self) -> None:
        self._line.write(_CANCEL_JOG)

    def stall_advice(self, short_deg: float) -> str:
        return "its steps are too coarse ($100 to $102); raise positioner.tolerance_deg"

    def _greet(self) -> tuple[bool, re.Match[str]]:
        """Whether it restarted, as an Arduino does when its port is opened, and its status."""
        restarted = False
        for wait_s in greeting_waits_s(self._line):
            self._line.write(b"?")
            for line in self._line.lines(wait_s):
                if "Grbl" in line and not restarted:
                    restarted = True
                    break  # It has only now begun to listen.
                if status := _STATUS.search(line):
                    return restarted, status
                if re.match(r"<\w+,MPos", line):
                    raise DeviceError(f"{self._line.name} runs GRBL 0.9 or older; flash GRBL 1.1")
        raise self._silent()

    def _home(self) -> None:
        try:
            self._command("$H", self._settings.move_timeout_s)
        except BaseException:
            self._line.write(_RESET)  # Nothing else ends a homing cycle.
            raise

    def _command(self, command: str, wait_s: float | None = None) -> list[str]:
        """Send a line, and return what comes before its ``ok``, which means only "queued"."""
        self._drop_late_answers()
        self._line.write(command.encode() + b"\n")
        said: list[str] = []
        for line in self._answers(wait_s):
            if line == "ok":
                return said
            if line == "error:8":
                self.read()  # which names an alarm or a hold
            if line.startswith("error:"):
                advice = _REFUSALS.get(line, "look the number up in GRBL's list of errors")
                raise DeviceError(f"{self._line.name} refused {command} ({line[:20]!a}): {advice}")
            said = [*said[-_MOST_LINES:], line]
        raise self._silent()

    def _answers(self, wait_s: float | None = None) -> Iterator[str]:
        for line in self._line.lines(wait_s):
            if line.startswith("Grbl"):
                raise DeviceError(
                    f"{self._line.name} restarted and lost its position; check its power supply, "
                    "then zero it or home it again"
                )
            if line.startswith("ALARM:"):
                advice = _ALARMS.get(line, "look the number up in GRBL's list of alarms")
                raise DeviceError(f"{self._line.name} raised {line[:20]!a}: {advice}")
            yield line

    def _drop_late_answers(self) -> None:
        list(self._answers(0))

    def _silent(self) -> DeviceError:
        return DeviceError(
            f"{self._line.name} does not answer as GRBL 1.1 does; check that it is switched on, "
            "and that positioner.baud is its rate. After a limit alarm it is silent until reset"
        )


class GrblSettings(TurntableSettings):
    """A table on a GRBL controller.

    Attributes:
        units_per_deg: the controller's millimetres in one degree of the table.
        home: whether to run the homing cycle if the controller is found locked by an alarm.
    """

    axis: Literal["x", "y", "z", "a"] = "x"
    units_per_deg: float = Field(1.0, ge=1e-3, le=1e3)
    speed_deg_s: float = Field(10.0, ge=0.01, le=3600)
    home: bool = False

    def greet(self, line: SerialLine) -> Controller:
        grbl = Grbl(line, self)
        if not grbl.counts_from_start:
            return grbl
        wiring = f"{self.resource()} {self.axis} {self.units_per_deg:g}"
        return Remembering(grbl, self.name, wiring, Counting(grbl.restarted), self.tolerance_deg)
