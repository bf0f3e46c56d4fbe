"""One point: the pause and the calibration before it, its measurement, and its retries."""

import time
from collections.abc import Sequence
from datetime import UTC, datetime
from itertools import count
from typing import TYPE_CHECKING

from isac.calibration import Calibration
from isac.drivers.bench import Bench
from isac.drivers.support.errors import BenchBusyError, InputError, ScheduleError
from isac.drivers.support.usercode import UserCodeError
from isac.testbed.campaign.disk import is_full
from isac.testbed.campaign.formatting import listed
from isac.testbed.campaign.measuring.calibrations import Calibrator
from isac.testbed.campaign.measuring.operator import CampaignStoppedError
from isac.testbed.campaign.measuring.station import Station
from isac.testbed.campaign.outcome import Outcome, reason_for
from isac.testbed.campaign.plan.points import Campaign, Point
from isac.testbed.formats.results import Result, with_warnings
from isac.testbed.sensing import Observer, sense_on

if TYPE_CHECKING:
    from isac.testbed.campaign.bookkeeping import Bookkeeper

_LONGEST_WAIT_S = 600.0


class Measurer:
    """Measures the points that one run of the command is given."""

    def __init__(
        self,
        campaign: Campaign,
        keeper: "Bookkeeper",
        station: Station,
        force: bool,
        observers: Sequence[Observer],
    ) -> None:
        self._campaign, self._folder, self._station = campaign, keeper.folder, station
        self._keeper, self._force, self._observers = keeper, force, observers
        rule = campaign.plan.calibrate
        self._calibrator = rule and Calibrator(campaign, rule, keeper.folder, keeper.tell)
        # Nobody knows what was moved while the campaign stood still.
        self._arranged: object = None

    def measure(self, number: int) -> tuple[Outcome, Result | None]:
        """A point that fails is an outcome. Only an error that would stop every point is raised."""
        point, began_s = self._campaign.point(number), time.monotonic()
        for attempt in count(1):
            try:
                result = self._attempt(point)
            except Exception as error:
                # Refused settings and a user's faulty code would fail in the same way again.
                hopeless = isinstance(error, InputError | ScheduleError | UserCodeError)
                last = hopeless or attempt > self._campaign.plan.retries
                self._after_failure(error, last)
                reason = reason_for(error, point.setup.source, self._folder.path)
                if last:
                    return Outcome.of(number, reason, began_s, attempt), None
                self._wait(point, attempt, reason)
            else:
                break
        return Outcome.of(number, result, began_s, attempt), result

    def _attempt(self, point: Point) -> Result:
        self._keeper.set_aside(point.number)
        self._involve_operator(point)
        record, warnings = point.calibration, list[str]()
        if self._calibrator:
            record, warnings = self._calibrator.record_for(point, self._station)
        bench = self._station.bench_for(point, point.seed)
        self._check_owner(record, bench)
        self._station.turn(point.turntable_deg)
        folder = self._folder.point_folder(point.number)
        result = sense_on(
            bench,
            point.setup,
            folder,
            point.seed,
            record,
            self._force,
            0.0,
            self._observers,
            point.scene,
        )
        return with_warnings(result, warnings)

    def _after_failure(self, error: Exception, last_attempt: bool) -> None:
        """Release the bench, since its state is unknown. Raise an error that no point can avoid.

        That is a full disk, a bench that has never answered, or one that someone else is using.
        """
        if isinstance(error, CampaignStoppedError) or is_full(error):
            raise error
        self._station.close(error)
        unopened, busy = not self._station.openings, isinstance(error, BenchBusyError)
        if (unopened and busy) or ((unopened or busy) and last_attempt):
            raise error

    def _wait(self, point: Point, attempt: int, reason: str) -> None:
        wait_s = min(self._campaign.plan.retry_wait_s * 2 ** (attempt - 1), _LONGEST_WAIT_S)
        wait_s = 0 if point.setup.in_process else wait_s
        self._keeper.tell(f"point {point.number}: {reason} (trying again in {wait_s:g} s)")
        time.sleep(wait_s)

    def _check_owner(self, record: Calibration | None, bench: Bench) -> None:
        """Another board's calibration would fail every point, so it stops the campaign."""
        rate_hz, now = bench.receiver.spec.sample_rate_hz, datetime.now(UTC)
        try:
            if record:
                record.check(bench.info, bench.carrier_hz, rate_hz, when=now, force=self._force)
        except InputError as error:
            raise CampaignStoppedError(f"{self._campaign.source}: {error}") from None

    def _involve_operator(self, point: Point) -> None:
        pause, wanted = self._campaign.plan.pause, self._campaign.arrangement(point.number)
        if pause and wanted != self._arranged:
            self._ask(point, f"Set up {listed(wanted)}. {pause.message}".strip(), pause.timeout_s)
            self._arranged = wanted

    def _ask(self, point: Point, request: str, timeout_s: float) -> None:
        """Switch the transmitter off, and only then tell the operator that it is off."""
        transmitter = self._station.bench_for(point, point.seed).transmitter
        transmitter.stop()
        state = "is off" if transmitter.controlled else "is an outside source, and may be ON"
        if not self._keeper.ask(f"The transmitter {state}. {request}", timeout_s):
            raise CampaignStoppedError(
                f"point {point.number} needs the operator, and no answer came; run the same "
                "command in a terminal to go on"
            )
