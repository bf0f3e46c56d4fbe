"""The bench file: which devices, which waveform, and what to measure."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self, TypeAlias

from pydantic import Field

from isac.drivers.bench import Bench, BenchSpec, Devices
from isac.drivers.emulator import Scene, load_scene
from isac.drivers.registry import EMULATOR
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.userfile import (
    RelativePath,
    Section,
    fold_keys,
    parse,
    read_toml,
    suggestion,
)
from isac.testbed.formats.grid_file import with_grid_read
from isac.testbed.formats.tracking_table import Tracking
from isac.testbed.remote.settings import RemoteDevices
from isac.testbed.scheduler import Plan
from isac.testbed.scheduler.waveform import Waveform

SceneLike: TypeAlias = Scene | Mapping[str, Any] | StrPath
"""A scene, its tables, or its file."""

# The paper's radio: 32 subcarriers over 100 MHz. It is sampled at twice that, as a real one would
# be, and the prefix covers every delay that the subcarrier spacing can tell apart.
_EMULATOR_DEFAULTS: dict[str, dict[str, Any]] = {
    "radio": {"carrier_hz": 26e9, "sample_rate_hz": 200e6},
    "receiver": {"driver": EMULATOR},
    "transmitter": {"driver": EMULATOR},
    "waveform": {"fft_size": 64, "prefix": 72, "subcarriers": 32, "empty_centre": 0},
}


class _Use(Section):
    """The keys of a bench file that say how its devices are used."""

    name: str = Field("", max_length=200)
    calibration: RelativePath | None = None
    waveform: Waveform = Waveform()
    sensing: Plan = Plan()
    tracking: Tracking | None = None


@dataclass(frozen=True)
class BenchFile:
    """A checked bench file. ``source`` names it in messages."""

    source: str
    name: str
    devices: Devices | RemoteDevices
    waveform: Waveform
    sensing: Plan
    calibration: Path | None
    tracking: Tracking | None = None

    @property
    def in_process(self) -> bool:
        """Whether the samples come from the in-process emulator, which takes a scene."""
        return isinstance(self.devices, Devices) and self.devices.receiver.driver == EMULATOR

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
        return found

    def open(self, scene: SceneLike | None = None, seed: int = 0) -> AbstractContextManager[Bench]:
        """Lock and open the devices. However the block ends, the transmitter goes off."""
        return self.devices.open(seed, [found] if (found := self.scene(scene)) else [])


BenchLike: TypeAlias = BenchFile | Mapping[str, Any] | StrPath
"""A bench, its tables, or its file."""


def load_bench(bench: BenchLike) -> BenchFile:
    """Read a bench file, or check its tables. ``emulator`` is the paper's array, emulated."""
    if isinstance(bench, BenchFile):
        return bench
    if isinstance(bench, Mapping):
        return parse_bench(bench, "bench", Path.cwd())
    return parse_bench(bench_tables(bench), str(bench), Path(bench).absolute().parent)


def bench_tables(bench: StrPath) -> dict[str, Any]:
    """A bench's tables as written, unchecked."""
    if isinstance(bench, str) and bench.lower() == EMULATOR:
        return {"name": EMULATOR, "array": {"driver": EMULATOR}}
    return read_toml(Path(bench))


def parse_bench(tables: Mapping[str, Any], source: str, folder: Path = Path()) -> BenchFile:
    """Check a bench's tables. Paths in them are relative to ``folder``."""
    try:
        tables = _with_defaults(fold_keys(tables))
    except ValueError as error:
        raise InputError(f"{source}: {error}") from None
    known = [*RemoteDevices.model_fields, *_Use.model_fields]
    if unknown := next((key for key in tables if key not in known), None):
        raise InputError(f"{source}: unknown key {unknown!r}; {suggestion(unknown, known)}")
    if isinstance(waveform := tables.get("waveform"), dict):
        tables["waveform"] = with_grid_read(waveform, source, folder)
    named = {key: value for key, value in tables.items() if key not in _Use.model_fields}
    use = parse(_Use, {key: tables[key] for key in tables if key not in named}, source, folder)
    devices: Devices | RemoteDevices
    if "remote" in named:
        devices = parse(RemoteDevices, named, source, folder, beside=[_Use])
    else:
        devices = parse(Devices, named, source, folder, beside=[_Use])
    name = use.name or Path(source).stem
    return BenchFile(
        source, name, devices, use.waveform, use.sensing, use.calibration, use.tracking
    )


def _with_defaults(tables: dict[str, Any]) -> dict[str, Any]:
    """An emulated array brings the rest of the paper's bench with it, key by key."""
    array = tables.get("array")
    driver = fold_keys(array).get("driver") if isinstance(array, dict) else None
    if str(driver).strip().lower() != EMULATOR or "remote" in tables:
        return tables
    filled = dict(tables)
    for name, defaults in _EMULATOR_DEFAULTS.items():
        if isinstance(table := tables.get(name, {}), dict):
            filled[name] = defaults | fold_keys(table)
    return filled
