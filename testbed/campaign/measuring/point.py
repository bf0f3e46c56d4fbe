"""One point: the pause and the calibration before it, its measurement, and its retries."""

import time
from datetime import UTC, datetime
from itertools import count

from isac.calibration import Calibration
from isac.drivers.bench import Bench
from isac.drivers.support.errors import BenchBusyError, InputError, ScheduleError
from isac.testbed.campaign.disk import is_full
from isac.testbed.campaign.folder import CampaignFolder
from isac.testbed.campaign.formatting import listed
from isac.testbed.campaign.measuring.calibrations import Calibrator
from isac.testbed.campaign.measuring.operator import CampaignStoppedError, Operator
from isac.testbed.campaign.measuring.station import Station, counts_from_opening
from isac.testbed.campaign.outcome import Outcome, reason_for
from isac.testbed.campaign.plan.points import Campaign, Point
from isac.testbed.formats.results import Result, with_warnings
from isac.testbed.sensing import sense_on

_LONGEST_WAIT_S = 600.0
_ZERO_CHECK_S = 3600.0


class Measurer:
    """Measures the points that one run of the command is given."""

    def __init__(
        self,
        campaign: Campaign,
        folder: CampaignFolder,
        station: Station,
        operator: Operator,
        force: bool,
    ) -> None:
        self._campaign, self._folder, self._station = campaign, folder, station
        self._operator, self._force = operator, force
        rule = campaign.plan.calibrate
        self._calibrator = rule and Calibrator(campaign, rule, folder, operator.tell)
        # Nobody knows what was moved while the campaign stood still.
        self._arranged: object = None
        self._zero_in_doubt = folder.begun

    def measure(self, number: int) -> tuple[Outcome, Result | None]:
        """Raises only what no other point would get past either."""
        point, began_s = self._campaign.point(number), time.monotonic()
        for attempt in count(1):
            try:
                result = self._attempt(point)
            except Exception as error:
                # Settings that were refused would be refused again.
                hopeless = isinstance(error, InputError | ScheduleError)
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
        self._folder.discard(point.number)
        self._involve_operator(point)
        record, warnings = point.calibration, list[str]()
        if self._calibrator:
            record, warnings = self._calibrator.record_for(point, self._station)
        bench = self._station.bench_for(point, point.seed)
        self._check_owner(record, bench)
        self._station.turn(point.turntable_deg)
        folder = self._folder.point_folder(point.number)
        result = sense_on(
            bench, point.setup, folder, point.seed, record, self._force, truth=point.scene
        )
        return with_warnings(result, warnings)

    def _after_failure(self, error: Exception, last_attempt: bool) -> None:
        """Release the bench, as its state is unknown, and raise the error if it is not the point's.

        That is so for a bench that has never answered, and for one that someone else is using.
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
        self._operator.tell(f"point {point.number}: {reason} (trying again in {wait_s:g} s)")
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
        if self._zero_in_doubt and point.turntable_deg is not None:
            if counts_from_opening(self._station.bench_for(point, point.seed)):
                request = "The turntable takes its present place for 0°. Check that it is there."
                self._ask(point, request, _ZERO_CHECK_S)
            self._zero_in_doubt = False
        pause, wanted = self._campaign.plan.pause, self._campaign.arrangement(point.number)
        if pause and wanted != self._arranged:
            self._ask(point, f"Set up {listed(wanted)}. {pause.message}".strip(), pause.timeout_s)
            self._arranged = wanted

    def _ask(self, point: Point, request: str, timeout_s: float) -> None:
        """The operator hears that the transmitter is off only once it has taken that command."""
        transmitter = self._station.bench_for(point, point.seed).transmitter
        transmitter.stop()
        state = "is off" if transmitter.controlled else "is an outside source, and may be ON"
        if not self._operator.ask(f"The transmitter {state}. {request}", timeout_s):
            raise CampaignStoppedError(
                f"point {point.number} needs the operator, and no answer came; run the same "
                "command in a terminal to go on"
            )
