"""The ``isac`` SigMF extension, as docs/formats.md describes it."""

from datetime import datetime
from typing import Annotated, Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field
from pydantic.dataclasses import dataclass
from pydantic_core import to_json

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.protocols import DeviceInfo
from isac.testbed.formats.tracking_table import Tracking
from isac.testbed.scheduler import Plan, Span
from isac.testbed.scheduler.timeline import StageKind, Timing
from isac.testbed.scheduler.waveform import Signal, Waveform

FORMAT = 1
META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
STEM = "recording"
SAMPLE_BYTES = 8
LARGEST_METADATA_BYTES = 1 << 30

Count = Annotated[int, Field(ge=0, lt=1 << 62)]


_CONFIG = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False)


class _Record(BaseModel):
    model_config = _CONFIG


class Header(_Record):
    """What holds for the whole run. ``bench`` is the devices' own word, before calibration."""

    name: str
    started: AwareDatetime
    emulated: bool
    seed: int
    timing: Timing
    bench: BenchSpec
    devices: dict[str, DeviceInfo]
    waveform: Waveform
    plan: Plan
    calibration: dict[str, Any] | None
    calibration_forced: bool
    versions: dict[str, str]
    tracking: Tracking | None = None


class StageRecord(_Record):
    """A stage's table, as codes ``(B, 2, N)``."""

    kind: StageKind
    signal: Signal
    cycle: Count
    frame_spans: int = Field(ge=1)
    turntable_deg: float | None
    phase_codes: list[list[list[Count]]]
    gain_codes: list[list[list[Annotated[int, Field(ge=-1, lt=1 << 62)]]]]


class WrittenStage(StageRecord):
    """``weights`` ``(B, 2, N, 2)`` are for other readers. Ours follow from the codes."""

    weights: list[list[list[tuple[float, float]]]]


@dataclass(slots=True, config=_CONFIG)
class BurstRecord:
    """A capture segment. A long run has very many, so it is a slim dataclass."""

    sample_start: Annotated[Count, Field(alias="core:sample_start")]
    global_index: Annotated[Count, Field(alias="core:global_index")]
    time: Annotated[datetime, Field(alias="core:datetime")]
    frequency_hz: Annotated[float, Field(alias="core:frequency")]
    stage: Annotated[Count, Field(alias="isac:stage")]
    length: Annotated[Count, Field(alias="isac:length")]
    exact: Annotated[bool, Field(alias="isac:exact_time")]
    overflow: Annotated[bool, Field(alias="isac:overflow")]
    clipped: Annotated[Count, Field(alias="isac:clipped")]
    peak: Annotated[Count, Field(alias="isac:peak")]
    slots: Annotated[list[tuple[int, int]], Field(alias="isac:slots")]
    spans: Annotated[list[Span], Field(alias="isac:spans", min_length=1)]


class Global(_Record):
    datatype: Literal["ci16_le"] = Field(alias="core:datatype")
    channels: Literal[2] = Field(alias="core:num_channels")
    header: Header = Field(alias="isac:run")
    stages: list[StageRecord] = Field(alias="isac:stages")
    ended: str | None = Field(None, alias="isac:ended")


class Metadata(_Record):
    """The parts of a ``.sigmf-meta`` file that we read."""

    run: Global = Field(alias="global")
    captures: list[BurstRecord]


def document(
    header: Header, stages: bytearray, bursts: bytearray, ended: str | None
) -> tuple[bytes | bytearray, ...]:
    """The ``.sigmf-meta`` file in pieces. ``stages`` and ``bursts`` are JSON, joined by commas."""
    hardware = "; ".join(f"{role}: {info.identity}" for role, info in header.devices.items())
    top = {
        "core:datatype": "ci16_le",
        "core:version": "1.2.0",
        "core:sample_rate": header.bench.receiver.sample_rate_hz,
        "core:num_channels": 2,
        "core:recorder": f"isac-testbed {header.versions['isac-testbed']}",
        "core:description": f"Uplink sensing on {header.name}",
        "core:hw": f"Emulated. {hardware}" if header.emulated else hardware,
        "core:extensions": [{"name": "isac", "version": f"{FORMAT}.0.0", "optional": True}],
        "isac:format": FORMAT,
        **({"isac:ended": ended.encode(errors="replace").decode()} if ended else {}),
        "isac:run": header,
    }
    return (
        *(b'{"global":', to_json(top, by_alias=True).removesuffix(b"}")),
        *(b',"isac:stages":[', stages, b"]}"),
        *(b',"captures":[', bursts, b'],"annotations":[]}'),
    )
