"""What a calibration changes for the scheduler and the demodulator, and whether it applies."""

from dataclasses import astuple, dataclass, replace
from typing import Self

from isac.calibration import Calibration, load_calibration
from isac.calibration.acceptance import UNCALIBRATED_POINTING_DEG
from isac.calibration.record.accuracy import Accuracy, assumed_accuracy, measured_accuracy
from isac.calibration.record.fields import Geometry
from isac.calibration.record.validity import phase_repeats
from isac.drivers.bench import BenchSpec
from isac.drivers.interface.array import ArraySpec
from isac.drivers.registry import EMULATOR
from isac.drivers.support.storage import StrPath
from isac.testbed.estimator import SteeringTable
from isac.testbed.formats.recording import Header, Recording
from isac.testbed.scheduler import Plan

_UNCALIBRATED = "the array is not calibrated, so angles may be degrees off; run isac calibrate"


def as_calibration(calibration: Calibration | StrPath | None) -> Calibration | None:
    if calibration is None or isinstance(calibration, Calibration):
        return calibration
    return load_calibration(calibration)


def stored_calibration(recording: Recording) -> Calibration | None:
    """The calibration that the run was made with."""
    stored = recording.header.calibration
    return Calibration.from_json(stored, f"{recording.path}: calibration") if stored else None


@dataclass(frozen=True)
class Corrections:
    """A calibration as it holds on one bench, at that bench's carrier.

    Attributes:
        array: its ``encode`` undoes the board's errors, and its ``weights`` include them.
        element_error_deg: like ``pointing_error_deg``, what is still unknown, as in ``Frames``.
    """

    array: ArraySpec
    steering: SteeringTable | None = None
    chain_delay_s: float = 0.0
    element_error_deg: float | None = None
    pointing_error_deg: float | None = None

    @classmethod
    def of(cls, bench: BenchSpec, plan: Plan, calibration: Calibration | None) -> Self:
        """What the plan states of the array's errors replaces what the record would assume."""
        stated = (plan.element_error_deg, plan.pointing_error_deg)
        if calibration is None:
            return cls(bench.array, None, 0.0, *stated)
        record = calibration.at(bench.carrier_hz)
        array = record.corrected(bench.array)
        # The in-process array's spacing may follow its carrier.
        record = record.model_copy(update={"array": Geometry.of(array)})
        table = record.steering_table()

        assumed = astuple(assumed_accuracy(record, bench.carrier_hz))
        unseen = (a if s is None else s for s, a in zip(stated, assumed, strict=True))
        errors = measured_accuracy(record, bench.carrier_hz) + Accuracy(*unseen)
        steering = SteeringTable(*table) if table else None
        return cls(array, steering, record.chain_delay_s, errors.element_deg, errors.pointing_deg)

    @classmethod
    def of_run(cls, header: Header, calibration: Calibration | None) -> Self:
        """A board with no record may tilt every wavefront, which no residual would show."""
        found = cls.of(header.bench, header.plan, calibration)
        if found.pointing_error_deg is None and _needs_calibration(header):
            return replace(found, pointing_error_deg=UNCALIBRATED_POINTING_DEG)
        return found


def _needs_calibration(header: Header) -> bool:
    return header.devices["array"].driver != EMULATOR


def chain_error_deg(header: Header) -> float | None:
    """180 on a bench whose chains get a new phase at every open, so that the estimator fits it."""
    return None if phase_repeats(header.devices) else 180.0


def vet(calibration: Calibration | None, header: Header, force: bool) -> tuple[str, ...]:
    """Warnings about this calibration on this run. Raises InputError if it is another bench's."""
    if calibration is None:
        return (_UNCALIBRATED,) if _needs_calibration(header) else ()
    bench = header.bench
    rate_hz = bench.receiver.sample_rate_hz
    return calibration.check(
        header.devices, bench.carrier_hz, rate_hz, when=header.started, force=force
    )
