"""Calibrating in the course of a campaign.

A record is stored under the number of the point that it was made for. Which record a point gets
follows from those files, so an emulated campaign calibrates at the same points, resumed or not.
"""

import json
from bisect import bisect_right, insort
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path

from isac import calibration
from isac.calibration import Calibration, CalibrationError, load_calibration
from isac.drivers.support.storage import keep_copy, write_atomically
from isac.testbed.campaign.folder import CALIBRATIONS, CampaignFolder
from isac.testbed.campaign.measuring.station import Station
from isac.testbed.campaign.plan.plan_file import Calibrate
from isac.testbed.campaign.plan.points import Campaign, Point

_SEED_PURPOSE = 1


class Calibrator:
    def __init__(
        self,
        campaign: Campaign,
        rule: Calibrate,
        folder: CampaignFolder,
        tell: Callable[[str], None],
    ) -> None:
        self._campaign, self._rule, self._tell = campaign, rule, tell
        self._folder = folder.path / CALIBRATIONS
        stems = (path.stem for path in self._folder.glob("*.json"))
        self._made_for = sorted(int(stem) for stem in stems if stem.isdecimal())
        self._opening = 0

    def record_for(self, point: Point, station: Station) -> tuple[Calibration, list[str]]:
        """The latest record, or a new one if that is due, with warnings for the point's result."""
        made_for, latest = self._latest(point)
        station.bench_for(point, point.seed)
        retuned = not point.setup.in_process and station.openings != self._opening
        if latest and not retuned and not self._expired(latest, point.number - made_for):
            return latest, []
        try:
            record = self._measure(point, station, latest)
        except CalibrationError as error:
            if latest is None:
                raise
            # The samples are worth more than the record: they can be estimated again with another.
            return latest, [f"kept the calibration of point {made_for}; a new one failed: {error}"]
        self._save(record, point.number)
        self._opening = station.openings
        self._tell(f"calibrated for point {point.number}")
        return record, []

    def _latest(self, point: Point) -> tuple[int, Calibration | None]:
        """The last record up to this point, if it is of the same devices and emulated errors."""
        if place := bisect_right(self._made_for, point.number):
            then = self._campaign.point(self._made_for[place - 1])
            errors = [each.scene and each.scene.array for each in (then, point)]
            if then.hardware == point.hardware and errors[0] == errors[1]:
                return then.number, load_calibration(self._path(then.number))
        return 0, None

    def _expired(self, record: Calibration, points: int) -> bool:
        every_points, every_s = self._rule.every_points, self._rule.every_s
        age = datetime.now(UTC) - (record.refreshed_at or record.measured_at)
        return bool(
            (every_points and points >= every_points)
            or (every_s and age.total_seconds() >= every_s)
        )

    def _measure(self, point: Point, station: Station, latest: Calibration | None) -> Calibration:
        from isac.testbed.sensing.calibrating import target_for

        bench = station.bench_for(point, self._campaign.grid.seed_of(point.number, _SEED_PURPOSE))
        station.turn(None if point.turntable_deg is None else 0.0)
        target = target_for(point.setup, self._rule.source_deg, source_m=self._rule.source_m)
        if latest and self._rule.refresh:
            with suppress(CalibrationError):  # the elements have changed, so measure them too
                return calibration.refresh(bench, latest, target, band_hz=self._rule.band_hz)
        return calibration.calibrate(bench, target, band_hz=self._rule.band_hz)

    def _save(self, record: Calibration, number: int) -> None:
        """Not through ``save_calibration``, which would not let a full disk show as one."""
        self._folder.mkdir(exist_ok=True)
        if self._path(number).exists():  # A retried point's earlier attempt was estimated with it.
            keep_copy(self._path(number), "earlier")
        write_atomically(self._path(number), json.dumps(record.to_json(), indent=1))
        if number not in self._made_for:
            insort(self._made_for, number)

    def _path(self, number: int) -> Path:
        return self._folder / f"{number:06d}.json"
