"""The bench during a campaign: kept open from point to point, and reopened only when it must be."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext, suppress
from types import TracebackType
from typing import Self

from isac.drivers.bench import Bench
from isac.drivers.registry import EMULATOR
from isac.drivers.support.errors import DeviceError, IsacError
from isac.drivers.turntable.standalone import open_positioner
from isac.drivers.turntable.travel import RunawayError, UnknownAngleError
from isac.testbed.bench import BenchFile
from isac.testbed.campaign.measuring.operator import CampaignStoppedError
from isac.testbed.campaign.plan.points import Point

_NOT_PARKED = "The turntable is not at 0°; before a calibration, run isac turn BENCH 0"


class Station:
    """The open bench. At the end it turns the turntable back to 0°, or says that it could not.

    Attributes:
        openings: how often the devices were opened, each of which retunes a real radio.
    """

    def __init__(self, tell: Callable[[str], None] = lambda news: None) -> None:
        self.openings = 0
        self._tell = tell
        self._stack = ExitStack()
        self._bench: Bench | None = None
        self._setup: BenchFile | None = None
        self._hardware: object = None
        self._turned_to_deg: float | None = None
        self._to_park = False  # unlike the angle, this still holds after the devices are closed

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, _: TracebackType | None
    ) -> None:
        try:
            if not isinstance(error, KeyboardInterrupt):  # which must stop all motion at once
                self._park()
        except BaseException as interruption:
            error = interruption
            raise
        finally:
            if isinstance(error, KeyboardInterrupt) and self._to_park:
                error.add_note(_NOT_PARKED)
            self.close(error)

    def bench_for(self, point: Point, seed: int) -> Bench:
        """Open the bench if needed. The in-process emulator always restarts from the seed."""
        if self._bench is None or point.setup.in_process or point.hardware != self._hardware:
            self.close()
            self._bench = self._stack.enter_context(point.setup.open(point.scene, seed))
            self._setup, self._hardware = point.setup, point.hardware
            self.openings += 1
        return self._bench

    def turn(self, angle_deg: float | None) -> None:
        positioner = self._bench.positioner if self._bench else None
        if positioner and angle_deg is not None and angle_deg != self._turned_to_deg:
            self._turned_to_deg = float("nan")  # until it has arrived
            self._to_park = positioner.info.driver != EMULATOR  # which starts at 0° anyway
            try:
                positioner.move(angle_deg)
            except RunawayError as error:
                self._turned_to_deg, self._to_park = None, False
                raise CampaignStoppedError(f"{error}. {_NOT_PARKED}") from None
            except UnknownAngleError as error:
                self._turned_to_deg, self._to_park = None, False
                raise CampaignStoppedError(f"{error}. The same command then resumes") from None
            self._turned_to_deg = angle_deg
            self._to_park &= angle_deg != 0

    def close(self, cause: BaseException | None = None) -> None:
        """Release the devices. What goes wrong on the way out becomes a note on ``cause``."""
        self._bench = self._turned_to_deg = None
        if cause is None:
            self._stack.close()
        else:
            with suppress(DeviceError):
                self._stack.__exit__(type(cause), cause, cause.__traceback__)

    def _park(self) -> None:
        """Turn the table to 0°. A failure loses no data, so it is reported and not raised."""
        if not (self._to_park and self._setup):
            return
        bench, devices = self._bench, self._setup.devices
        try:
            with nullcontext(bench.positioner) if bench else open_positioner(devices) as positioner:
                if positioner:
                    self._tell(f"parked the turntable at {positioner.move(0.0):g}°")
        except IsacError as error:
            self._tell(f"parking failed: {error}. {_NOT_PARKED}")
        self._to_park = False
