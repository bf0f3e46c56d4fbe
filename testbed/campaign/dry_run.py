"""The dry run: every point is checked, and time and disk are estimated. Nothing moves."""

import json
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise

from isac.drivers.bench import BenchSpec
from isac.drivers.support.errors import InputError, ScheduleError
from isac.drivers.support.storage import StrPath
from isac.drivers.turntable.travel import check_travel
from isac.testbed.campaign.plan.keys import TURNTABLE
from isac.testbed.campaign.plan.loading import load_campaign
from isac.testbed.campaign.plan.points import Campaign, Point, about
from isac.testbed.formats.recording.metadata import SAMPLE_BYTES
from isac.testbed.sensing.run import schedule_for

# Rough costs on one ordinary core. The progress bar goes by the pace that it measures.
_POINT_S = 0.25
_PROCESSED_SAMPLE_S = 0.25e-6
_EMULATED_SAMPLE_S = 0.3e-6
_CALIBRATION_S = {True: 1.0, False: 15.0}
_TURNING_DEG_S = 6.0
_SETTLING_S = 1.0

_POINT_BYTES = 32_000
_BURST_BYTES = 400
_WEIGHT_BYTES = 30


@dataclass(frozen=True)
class Forecast:
    """What a whole campaign will need. ``duration_s`` is rough, and leaves out the pauses."""

    points: int
    duration_s: float
    disk_bytes: int
    largest_point_bytes: int
    pauses: int


@dataclass(frozen=True)
class _Cost:
    duration_s: float
    disk_bytes: int


def forecast(plan: Campaign | StrPath, *, force: bool = False) -> Forecast:
    """Check every point. The error names the first one that the bench could not measure."""
    campaign = load_campaign(plan)
    grid, known, costs, angles_deg = campaign.grid, {}, [], []
    specs: dict[str, BenchSpec] = {}  # a remote bench's server is asked for each
    for point in map(campaign.point, grid.combinations):
        if (hardware := json.dumps(point.hardware)) not in specs:
            with about(point.setup.source):
                specs[hardware] = point.setup.describe()
        spec = specs[hardware]
        use = (point.setup.waveform, point.setup.sensing, point.setup.tracking)
        alike = (hardware, use, id(point.calibration))
        if alike not in known:
            known[alike] = _cost(point, spec, force)
        costs.append(known[alike])
        if point.turntable_deg is not None:
            _check_angle(point.turntable_deg, spec.travel_deg, point.setup.source)
            angles_deg.append(point.turntable_deg)
    duration_s = grid.repeats * sum(cost.duration_s for cost in costs)
    if not campaign.bench.in_process:
        turns_deg = [abs(to - start) for start, to in pairwise([0, *angles_deg]) if to != start]
        duration_s += sum(turns_deg) / _TURNING_DEG_S + len(turns_deg) * _SETTLING_S
    duration_s += _calibrations(campaign, duration_s) * _CALIBRATION_S[campaign.bench.in_process]
    sizes = [cost.disk_bytes for cost in costs]
    disk_bytes = grid.repeats * sum(sizes)
    return Forecast(len(grid.points), duration_s, disk_bytes, max(sizes), _pauses(campaign))


def _cost(point: Point, spec: BenchSpec, force: bool) -> _Cost:
    """Compile the point's schedule, which checks it."""
    setup, rate_hz = point.setup, spec.receiver.sample_rate_hz
    with about(setup.source):
        if point.calibration:
            now = datetime.now(UTC)
            point.calibration.check({}, spec.carrier_hz, rate_hz, when=now, force=force)
        size = schedule_for(setup, spec, point.calibration).size
    taking_s = size.samples * _EMULATED_SAMPLE_S if setup.in_process else size.duration_s
    metadata_bytes = size.bursts * _BURST_BYTES + size.weights * _WEIGHT_BYTES
    cycles = 1 + int(setup.tracking.duration_s / size.duration_s) if setup.tracking else 1
    return _Cost(
        _POINT_S + cycles * (taking_s + size.samples * _PROCESSED_SAMPLE_S),
        _POINT_BYTES + cycles * (size.samples * SAMPLE_BYTES + metadata_bytes),
    )


def _check_angle(angle_deg: float, travel_deg: tuple[float, float] | None, source: str) -> None:
    if travel_deg is None:
        raise InputError(
            f"{source}: {TURNTABLE}: the bench has no turntable; add a [positioner] to its file"
        )
    try:
        check_travel(angle_deg, travel_deg)
    except ScheduleError as error:
        raise ScheduleError(f"{source}: {error}") from None


def _calibrations(campaign: Campaign, duration_s: float) -> float:
    if (rule := campaign.plan.calibrate) is None:
        return 0
    by_points = len(campaign.grid.points) / rule.every_points if rule.every_points else 1
    return max(by_points, duration_s / rule.every_s if rule.every_s else 1, 1)


def _pauses(campaign: Campaign) -> int:
    if not campaign.by_hand:
        return 0
    states = map(campaign.arrangement, campaign.grid.combinations)
    return 1 + sum(earlier != later for earlier, later in pairwise(states))
