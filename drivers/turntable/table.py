"""A turntable, whatever its controller: limits, waiting for arrival, and a stop on any exit."""

import math
import time
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

from pydantic import Field

from isac.drivers.interface.protocols import DeviceInfo, Finding, Positioner
from isac.drivers.interface.settings import Context
from isac.drivers.serial_line import SerialLine, SerialSettings
from isac.drivers.support.errors import DeviceError, InputError, mentions
from isac.drivers.turntable.controller import Controller
from isac.drivers.turntable.memory import Remembering
from isac.drivers.turntable.travel import Degrees, RunawayError, TravelSettings, check_travel

_MAYBE_TURNING = "The turntable may still be turning; stop it by hand"

FLICKER_DEG = 2.0
"""A potentiometer's reading wanders by 1° either way. A larger change is motion."""


class TurntableSettings(SerialSettings, TravelSettings):
    """A turntable on a serial port.

    Attributes:
        name: tells this table from others in recordings; controllers have no serial number.
        zero_deg: what the controller reads when the array faces 0°.
        reverse: whether the controller counts the other way round than the array's angles.
        tolerance_deg: how far from its target the table may come to rest.
        stall_s: a table that stands still for so long, away from its target, has stalled.
        keeps_position: the controller knows the table's angle without homing, even after a loss
            of power. If it may not, the angle is stored on this computer between commands.
    """

    name: str = "turntable"
    zero_deg: Degrees = 0.0
    reverse: bool = False
    tolerance_deg: float = Field(0.1, gt=0, le=45)
    poll_s: float = Field(0.2, gt=0, le=10)
    stall_s: float = Field(5.0, gt=0, le=600)
    move_timeout_s: float = Field(180.0, gt=0, le=3600)
    keeps_position: bool = False

    @abstractmethod
    def greet(self, line: SerialLine) -> Controller:
        """Find the controller on the line."""

    def position_deg(self, angle_deg: float) -> float:
        """The array's angle on the controller's scale."""
        return self.zero_deg + (-angle_deg if self.reverse else angle_deg)

    def angle_deg(self, position_deg: float) -> float:
        turned_deg = self.zero_deg - position_deg if self.reverse else position_deg - self.zero_deg
        return round(turned_deg, 6)

    @contextmanager
    def open(self, context: Context) -> Iterator[Positioner]:
        with self.open_line("turntable") as line:
            controller = self.greet(line)
            table = Turntable(self, controller, line.name, lambda: line.answering)
            try:
                with table.stopped_on_failure():
                    table.leave_switch()
                    yield table
                table.stop()
            finally:
                if isinstance(controller, Remembering):
                    controller.close()


class Turntable:
    """A table that keeps within its travel, and waits for each move to end.

    ``answering`` says whether the controller still answers. No controller acknowledges a stop, so
    this is the only sign that one has arrived.
    """

    def __init__(
        self,
        settings: TurntableSettings,
        controller: Controller,
        name: str,
        answering: Callable[[], bool] = lambda: True,
    ) -> None:
        self.travel_deg = settings.travel_deg
        facts = {"zero_deg": settings.zero_deg, "reverse": settings.reverse, **controller.facts}
        identity = f"{controller.model} {settings.name}"
        self.info = DeviceInfo(settings.driver, identity, controller.emulated, facts)
        self._settings = settings
        self._controller = controller
        self._name = name
        self._answering = answering
        self._deaf_until_s = time.monotonic() + controller.deaf_s
        self._zero_given = "zero_deg" in settings.model_fields_set

    @property
    def measured(self) -> bool:
        """False if the angle is only counted from one that the user confirmed."""
        return not isinstance(self._controller, Remembering) or self._controller.counting.sensor

    def leave_switch(self) -> None:
        """After homing, turn from the switch to 0°, if the bench file says where that is."""
        if self._controller.facts.get("homed") and self._zero_given and not self._outside_deg(0.0):
            self.move(0.0)

    def move(self, angle_deg: float) -> float:
        check_travel(angle_deg, self.travel_deg)
        if self._controller.facts.get("homing") and not self._zero_given:
            self._controller.read()  # An alarm is the more urgent news.
            raise InputError(
                f"{self._name} counts from its homing switch, so its travel is unknown and it will "
                "not be moved; give positioner.zero_deg, its reading when the array faces 0°. "
                "After homing, such readings are negative"
            )
        target_deg = self._nearest_step(angle_deg)
        with self.stopped_on_failure():
            return self._settings.angle_deg(self._turn_to(target_deg))

    def angle(self) -> float:
        return self._settings.angle_deg(self._controller.read().position_deg)

    def confirm(self, angle_deg: float) -> None:
        """Take the user's word for the present angle of a table that cannot measure it."""
        if not isinstance(self._controller, Remembering):
            raise InputError(
                f"{self._name} knows its own position; to correct its angle, change "
                "positioner.zero_deg"
            )
        if not abs(angle_deg) <= 720:
            raise InputError(f"{angle_deg:g}° is not a table's angle; give -720 to 720")
        self._controller.confirm(self._settings.position_deg(angle_deg))

    def stop(self) -> None:
        try:
            self._controller.halt()
        except DeviceError as error:
            raise DeviceError(f"{error}. {_MAYBE_TURNING}") from None

    @contextmanager
    def stopped_on_failure(self) -> Iterator[None]:
        """If the block fails, stop the table without hiding why."""
        try:
            yield
        except BaseException as cause:
            stopped = False
            with suppress(DeviceError):
                self._controller.halt()
                stopped = self._answering()
            if not (stopped or mentions(cause, _MAYBE_TURNING)):
                cause.add_note(_MAYBE_TURNING)
            raise

    def check(self) -> Iterator[Finding]:
        """Read the table, without moving it."""
        try:
            angle_deg = self.angle()
        except DeviceError as error:
            yield Finding("turntable", False, str(error))
            return
        lowest, highest = self.travel_deg
        detail = f"{self._controller.model} at {angle_deg:g}°; travel {lowest:g}° to {highest:g}°"
        facts, fault = self._controller.facts, ""
        if facts.get("homing") and not self._zero_given:
            fault = "; it counts from its switch, so give positioner.zero_deg, its reading at 0°"
        elif self._outside_deg(angle_deg) > self._settings.tolerance_deg:
            fault = "; it stands outside its travel, so check positioner.zero_deg and the cables"
        elif not self.measured:
            detail += "; it has no homing switch, so this is the angle at which it was last left"
        yield Finding("turntable", not fault, detail + fault)

    def _outside_deg(self, angle_deg: float) -> float:
        lowest, highest = self.travel_deg
        return max(lowest - angle_deg, angle_deg - highest, 0.0)

    def _nearest_step(self, angle_deg: float) -> float:
        """The closest position that the controller can be sent to without leaving the travel."""
        step_deg, position_deg = self._controller.step_deg, self._settings.position_deg
        lowest, highest = sorted(round(position_deg(a) / step_deg, 6) for a in self.travel_deg)
        steps = round(position_deg(angle_deg) / step_deg)
        return min(max(steps, math.ceil(lowest)), math.floor(highest)) * step_deg

    def _turn_to(self, target_deg: float) -> float:
        """Send the move, and poll until the table has stood at its target for the settling time.

        Only a reading that is new to this move counts as motion: a potentiometer at rest may
        flicker between two values for ever.
        """
        settings, controller = self._settings, self._controller
        started_s = moved_s = time.monotonic()
        maybe_ignored = started_s < self._deaf_until_s
        controller.go(target_deg)
        track_deg: list[float] = []
        while True:
            reading, now_s = controller.read(), time.monotonic()
            here_deg = reading.position_deg
            short_deg = abs(target_deg - here_deg)
            near = short_deg <= settings.tolerance_deg
            moved = reading.moving or here_deg not in track_deg
            track_deg.append(here_deg)
            self._check_course(track_deg, target_deg)
            if moved:
                maybe_ignored &= abs(here_deg - track_deg[0]) <= FLICKER_DEG
                moved_s = now_s
            elif near:
                if now_s - moved_s >= settings.settle_s:
                    return here_deg
            elif maybe_ignored:
                if now_s >= self._deaf_until_s:
                    controller.go(target_deg)
                    maybe_ignored, moved_s = False, now_s
            elif now_s - moved_s >= settings.stall_s:
                advice = controller.stall_advice(short_deg)
                raise self._short_of(target_deg, here_deg, "stalled", advice)
            if now_s - started_s >= settings.move_timeout_s + settings.settle_s:
                advice = "turn it faster, or raise positioner.move_timeout_s"
                raise self._short_of(target_deg, here_deg, "ran out of time", advice)
            time.sleep(settings.poll_s)

    def _check_course(self, track_deg: list[float], target_deg: float) -> None:
        """Raise RunawayError if the latest position is further from the target or the travel."""
        start, here, target = map(
            self._settings.angle_deg, (track_deg[0], track_deg[-1], target_deg)
        )
        closest = min(abs(position - target_deg) for position in track_deg)
        receding = abs(here - target) > max(closest + FLICKER_DEG, self._settings.tolerance_deg)
        advice = "check its relays or its drive; if it only coasts, slow it down"
        if receding and (here - target) * (start - target) >= 0:
            what, advice = "turned away from", self._controller.wrong_way_advice
        elif receding:
            what = "ran past"
        elif self._outside_deg(here) > self._outside_deg(start) + FLICKER_DEG:
            what = "left its travel near"
        else:
            return
        raise RunawayError(
            f"{self._name} {what} {target:g}°, and was halted at {here:g}°; {advice}"
        )

    def _short_of(self, target_deg: float, here_deg: float, what: str, advice: str) -> DeviceError:
        here, there = map(self._settings.angle_deg, (here_deg, target_deg))
        return DeviceError(f"{self._name} {what} at {here:g}° on its way to {there:g}°; {advice}")
