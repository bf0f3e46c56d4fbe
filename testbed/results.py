"""A result as users get it: in Python, and as a line of JSON."""

from dataclasses import asdict, dataclass
from typing import Any

from isac.testbed.demodulator import Link
from isac.testbed.estimator import Estimate, PathEstimate
from isac.testbed.estimator.methods import Method
from isac.testbed.scheduler.timeline import Timing

FORMAT = 1


@dataclass(frozen=True)
class Result:
    """The estimate for one input, or for one window or cycle of it.

    Attributes:
        elapsed_s: the time that the estimation alone took.
        start_s: like ``end_s``, the stretch of the input that was used, on the input's clock.
        emulated: like all that follows, None for a frames file, which does not say.
        peak_dbfs: the highest I or Q value, against the converter's full scale.
        clipped: how many I or Q values lay on the converter's rails.
    """

    input: str
    method: Method
    estimate: Estimate
    elapsed_s: float
    carrier_hz: float
    start_s: float
    end_s: float
    emulated: bool | None = None
    timing: Timing | None = None
    turntable_deg: float | None = None
    peak_dbfs: float | None = None
    clipped: int | None = None
    link: Link | None = None

    @property
    def paths(self) -> tuple[PathEstimate, ...]:
        return self.estimate.paths

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.estimate.warnings

    @property
    def time_s(self) -> float:
        """The middle of the stretch."""
        return (self.start_s + self.end_s) / 2

    def to_json(self) -> dict[str, Any]:
        """Plain values, as ``--json`` prints them."""
        fields = asdict(self)
        estimate, link = fields.pop("estimate"), fields.pop("link")
        if link:
            del link["points"]
        lists = {key: list(estimate[key]) for key in ("paths", "warnings")}
        return {
            "format": FORMAT,
            **fields,
            "time_s": self.time_s,
            **estimate,
            **lists,
            "link": link,
        }
