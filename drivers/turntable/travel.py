"""The limits that every turntable keeps to, real or emulated."""

from typing import Annotated

from pydantic import AfterValidator, Field

from isac.drivers.interface.settings import PositionerSettings
from isac.drivers.support.errors import DeviceError, ScheduleError

Degrees = Annotated[float, Field(ge=-720, le=720)]


class RunawayError(DeviceError):
    """A table was halted on a wrong course. Trying again would take it further."""


class UnknownAngleError(DeviceError):
    """Nobody knows where a table stands. It will not move until the user says so."""


def _in_order(limits_deg: tuple[float, float]) -> tuple[float, float]:
    if limits_deg[0] >= limits_deg[1]:
        raise ValueError("give the lower limit first, as in [-90, 90]")
    return limits_deg


class TravelSettings(PositionerSettings):
    """What every turntable's table in a bench file has.

    Attributes:
        travel_deg: how far the cables let the array turn.
        settle_s: how long it must stand still after a move, for its vibration to end.
    """

    travel_deg: Annotated[tuple[Degrees, Degrees], AfterValidator(_in_order)] = (-90.0, 90.0)
    settle_s: float = Field(1.0, ge=0, le=600)

    def travel(self) -> tuple[float, float]:
        return self.travel_deg


def check_travel(angle_deg: float, travel_deg: tuple[float, float]) -> None:
    """Raise ScheduleError unless the turntable may go there."""
    lowest, highest = travel_deg
    if not lowest <= angle_deg <= highest:
        raise ScheduleError(
            f"{angle_deg:g}° is outside the turntable's travel, {lowest:g}° to {highest:g}°; "
            "choose an angle inside it, or widen positioner.travel_deg if the cables allow"
        )
