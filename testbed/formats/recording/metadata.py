"""The ``isac`` SigMF extension, as docs/isac.sigmf-ext.md defines it."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, with_config

from isac.drivers.bench import BenchSpec
from isac.drivers.interface.protocols import DeviceInfo
from isac.drivers.registry import EMULATOR
from isac.testbed.formats.tracking_table import Tracking
from isac.testbed.scheduler import Plan, Span
from isac.testbed.scheduler.timeline import StageKind, Timing
from isac.testbed.scheduler.waveform import Signal
from isac.testbed.scheduler.waveforms import AnyWaveform

# Format 2 added the index, and frames in place of samples. Format 1 is a subset of it.
FORMAT = 2
META_SUFFIX, DATA_SUFFIX = ".sigmf-meta", ".sigmf-data"
INDEX_SUFFIX, FRAMES_SUFFIX = ".isac-index", ".isac-frames"
STEM = "recording"
SAMPLE_BYTES = 8
LARGEST_METADATA_BYTES = 1 << 30

Count = Annotated[int, Field(ge=0, lt=1 << 62)]
Keep: TypeAlias = Literal["samples", "frames"]

_CONFIG = ConfigDict(frozen=True, populate_by_name=True, allow_inf_nan=False)


class Record(BaseModel):
    model_config = _CONFIG


class Header(Record):
    """What holds for the whole run. ``bench`` is the devices' own word, before calibration."""

    name: str
    started: AwareDatetime
    emulated: bool
    seed: int
    timing: Timing
    bench: BenchSpec
    devices: dict[str, DeviceInfo]
    waveform: AnyWaveform
    plan: Plan
    calibration: dict[str, Any] | None
    calibration_forced: bool
    versions: dict[str, str]
    tracking: Tracking | None = None
    keep: Keep = "samples"

    @property
    def time_waits(self) -> bool:
        """Whether the receiver's clock stands still while the host works, as the emulator's can."""
        receiver = self.devices["receiver"]
        return receiver.driver == EMULATOR and not receiver.settings.get("real_time")


class StageRecord(Record):
    """A stage's table, as codes ``(B, 2, N)``."""

    kind: StageKind
    signal: Signal
    cycle: Count
    frame_spans: int = Field(ge=1)
    turntable_deg: float | None
    phase_codes: list[list[list[Count]]]
    gain_codes: list[list[list[Annotated[int, Field(ge=-1, lt=1 << 62)]]]]


@with_config(_CONFIG)
@dataclass(slots=True)
class BurstRecord:
    """One burst. A long run has very many, so it is a slim dataclass."""

    sample_start: Annotated[Count, Field(alias="core:sample_start")]
    global_index: Annotated[Count, Field(alias="core:global_index")]
    exact: Annotated[bool, Field(alias="isac:exact_time")]
    overflow: Annotated[bool, Field(alias="isac:overflow")]
    clipped: Annotated[Count, Field(alias="isac:clipped")]
    peak: Annotated[Count, Field(alias="isac:peak")]
    length: Annotated[Count, Field(alias="isac:length")]
    slots: Annotated[list[tuple[int, int]], Field(alias="isac:slots")]
    spans: Annotated[list[Span], Field(alias="isac:spans", min_length=1)]


@with_config(_CONFIG)
@dataclass(slots=True)
class Segment(BurstRecord):
    """A burst as a capture segment of the metadata."""

    stage: Annotated[Count, Field(alias="isac:stage")]
    time: Annotated[AwareDatetime, Field(alias="core:datetime")]
    frequency_hz: Annotated[float, Field(alias="core:frequency")]
    header_bytes: Annotated[Count, Field(alias="core:header_bytes")] = 0


class Global(Record):
    datatype: Literal["ci16_le"] = Field(alias="core:datatype")
    channels: Literal[2] = Field(alias="core:num_channels")
    sample_rate_hz: float = Field(alias="core:sample_rate")
    sha512: str | None = Field(None, alias="core:sha512")
    dataset: str | None = Field(None, alias="core:dataset")
    offset: Literal[0] = Field(0, alias="core:offset")
    trailing_bytes: Count = Field(0, alias="core:trailing_bytes")
    metadata_only: Literal[False] = Field(False, alias="core:metadata_only")
    version: int = Field(alias="isac:format")
    header: Header = Field(alias="isac:run")
    stages: list[StageRecord] = Field(alias="isac:stages")
    indexed_bursts: Count | None = Field(None, alias="isac:indexed_bursts")
    ended: str | None = Field(None, alias="isac:ended")


class Metadata(Record):
    """The parts of a ``.sigmf-meta`` file that we read."""

    run: Global = Field(alias="global")
    captures: list[Segment]


def document(
    header: Header,
    stages: list[dict[str, Any]],
    captures: list[Segment],
    indexed_bursts: int | None,
    ended: str | None,
) -> dict[str, Any]:
    """A ``.sigmf-meta`` file. With an index, it has only the first bursts."""
    indexed = indexed_bursts is not None
    hardware = "; ".join(f"{role}: {info.identity}" for role, info in header.devices.items())
    description = f"Uplink sensing on {header.name}."
    if header.keep == "frames":
        description += f" Demodulated frames are kept in place of samples, in {FRAMES_SUFFIX}."
    gaps = {
        "core:sample_start": captures[-1].sample_start if captures else 0,
        "core:label": "gaps",
        "core:comment": f"The samples go on in bursts with gaps, as listed in {INDEX_SUFFIX}.",
    }
    top = {
        "core:datatype": "ci16_le",
        "core:version": "1.2.0",
        "core:sample_rate": header.bench.receiver.sample_rate_hz,
        "core:num_channels": 2,
        "core:recorder": f"isac-testbed {header.versions['isac-testbed']}",
        "core:description": description,
        "core:hw": f"Emulated. {hardware}" if header.emulated else hardware,
        "core:extensions": [{"name": "isac", "version": f"{FORMAT}.0.0", "optional": True}],
        "isac:format": FORMAT,
        **({"isac:ended": ended.encode(errors="replace").decode()} if ended else {}),
        **({"isac:indexed_bursts": indexed_bursts} if indexed else {}),
        "isac:run": header,
        "isac:stages": stages,
    }
    return {"global": top, "captures": captures, "annotations": [gaps] if indexed else []}
