"""The bench file: which devices, which waveform, and what to measure."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

from pydantic import Field

from isac.drivers.bench import Bench, BenchSpec, Devices
from isac.drivers.emulator import Scene, load_scene
from isac.drivers.emulator.physics.ue_behaviour import UeSignal
from isac.drivers.registry import EMULATOR
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.userfile import (
    RelativePath,
    Section,
    parse,
    suggestion,
)
from isac.testbed.formats.bench_tables import SignalSource, load_signal, prepared, sounding_of
from isac.testbed.formats.bench_tables import bench_tables as bench_tables
from isac.testbed.formats.tracking_table import Tracking
from isac.testbed.nr.settings import Srs
from isac.testbed.remote.settings import RemoteDevices
from isac.testbed.scheduler import Plan
from isac.testbed.scheduler.waveform import Waveform
from isac.testbed.scheduler.waveforms import AnyWaveform, ue_index

SceneLike: TypeAlias = Scene | Mapping[str, Any] | StrPath
"""A scene, its tables, or its file."""


class _Use(Section):
    """The keys of a bench file that say how its devices are used."""

    name: str = Field("", max_length=200)
    calibration: RelativePath | None = None
    waveform: AnyWaveform = Waveform()
    sensing: Plan = Plan()
    tracking: Tracking | None = None


@dataclass(frozen=True)
class BenchFile:
    """A checked bench file. ``source`` names it in messages."""

    source: str
    name: str
    devices: Devices | RemoteDevices
    waveform: Waveform | Srs
    sensing: Plan
    calibration: Path | None
    tracking: Tracking | None = None

    @property
    def in_process(self) -> bool:
        """Whether the samples come from the in-process emulator, which takes a scene."""
        return isinstance(self.devices, Devices) and self.devices.receiver.driver == EMULATOR

    @property
    def test_signal(self) -> Waveform:
        """What calibrating and the checks of a bench send. They cannot use a UE's SRS."""
        return self.waveform if isinstance(self.waveform, Waveform) else Waveform()

    def describe(self) -> BenchSpec:
        """What the devices can do, without opening them. A remote bench asks its server."""
        return self.devices.describe()

    def with_sensing(self, settings: Mapping[str, object], source: str) -> Self:
        """With these keys of ``[sensing]`` changed. ``source`` is named if one is wrong."""
        written = self.sensing.model_dump(exclude_unset=True)
        return replace(self, sensing=parse(Plan, {**written, **settings}, source))

    def with_tracking(self, settings: Mapping[str, object], source: str) -> Self:
        """With these keys of ``[tracking]`` changed, if there are any."""
        if not settings:
            return self
        written = self.tracking.model_dump(exclude_unset=True) if self.tracking else {}
        return replace(self, tracking=parse(Tracking, {**written, **settings}, source))

    def scene(self, scene: SceneLike | None) -> Scene | None:
        """The checked scene that this bench would be set in; None if the world provides it."""
        if not self.in_process:
            if scene is not None:
                raise InputError(
                    f"{self.source}: only the in-process emulator takes a scene; leave it out, "
                    "or give it to the command that serves the emulator"
                )
            return None
        if scene is None:
            return Scene.default()
        if isinstance(scene, Mapping):
            scene = parse(Scene, scene, "scene", Path.cwd())
        source, found = ("scene", scene) if isinstance(scene, Scene) else (scene, load_scene(scene))
        if misfit := found.misfit(self.describe().array.elements):
            raise InputError(f"{source}: {misfit}, or set array.elements in a bench file")
        if found.ue:
            ue_signals(found, self, source)
        return found

    def open(self, scene: SceneLike | None = None, seed: int = 0) -> AbstractContextManager[Bench]:
        """Lock and open the devices. However the block ends, the transmitter goes off."""
        found = self.scene(scene)
        if found and found.ue:
            found = found.sending(ue_signals(found, self))
        return self.devices.open(seed, [found] if found else [])


BenchLike: TypeAlias = BenchFile | Mapping[str, Any] | StrPath
"""A bench, its tables, or its file."""


def load_bench(bench: BenchLike) -> BenchFile:
    """Read a bench file, or check its tables. ``emulator`` is the paper's array, emulated."""
    if isinstance(bench, BenchFile):
        return bench
    if isinstance(bench, Mapping):
        return parse_bench(bench, "bench", Path.cwd())
    return parse_bench(bench_tables(bench), str(bench), Path(bench).absolute().parent)


def ue_signals(scene: Scene, bench: SignalSource, name: object = "scene") -> list[UeSignal]:
    """For each ``[[ue]]`` of the scene, the samples of the bench's UE of that number."""
    source, radio, srs = load_signal(bench)
    if not isinstance(srs, Srs) or len(scene.ue) > len(srs.ue):
        raise InputError(
            f"{name}: ue: has {len(scene.ue)}, and {source} does not say what each sends; give it "
            'a [waveform] of kind = "nr-srs" with a [[waveform.ue]] for each'
        )
    sounding = sounding_of(srs, radio, source)
    numerology, rate_hz = sounding.numerology, radio.sample_rate_hz
    cycle, advance_s = sounding.cycle_slots * numerology.slot, numerology.advance_step / rate_hz
    each = (sounding.occasions(ue) for ue in range(len(scene.ue)))
    return [UeSignal(own, cycle, rate_hz, radio.carrier_hz, advance_s) for own in each]


def parse_bench(tables: Mapping[str, Any], source: str, folder: Path = Path()) -> BenchFile:
    """Check a bench's tables. Paths in them are relative to ``folder``."""
    tables = prepared(tables, source, folder)
    known = [*RemoteDevices.model_fields, *_Use.model_fields]
    if unknown := next((key for key in tables if key not in known), None):
        raise InputError(f"{source}: unknown key {unknown!r}; {suggestion(unknown, known)}")
    named = {key: value for key, value in tables.items() if key not in _Use.model_fields}
    use = parse(_Use, {key: tables[key] for key in tables if key not in named}, source, folder)
    devices: Devices | RemoteDevices
    if "remote" in named:
        devices = parse(RemoteDevices, named, source, folder, beside=[_Use])
    else:
        devices = parse(Devices, named, source, folder, beside=[_Use])
    if use.tracking and use.tracking.other_ues_at_m:
        placed = len(use.tracking.other_ues_at_m) + 1
        ue_index(use.waveform, placed, f"{source}: tracking.other_ues_at_m")
    name, plan = use.name or Path(source).stem, use.sensing
    if "remote" in named and isinstance(use.waveform, Srs) and plan.timing == "auto":
        plan = plan.model_copy(update={"timing": "dwell"})  # A lock cannot wait for the network.
    return BenchFile(source, name, devices, use.waveform, plan, use.calibration, use.tracking)
