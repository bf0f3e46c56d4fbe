"""A plan with the files that it names, and the bench and scene of each of its points."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isac.calibration import Calibration
from isac.drivers.emulator import Scene
from isac.drivers.support import userfile
from isac.drivers.support.errors import InputError
from isac.testbed.bench import BenchFile, parse_bench
from isac.testbed.campaign.plan import keys
from isac.testbed.campaign.plan.grid import Grid
from isac.testbed.campaign.plan.plan_file import PlanFile


@dataclass(frozen=True)
class Point:
    """One measurement. ``hardware`` holds the settings that devices take only when they open."""

    number: int
    seed: int
    setup: BenchFile
    hardware: Mapping[str, Any]
    scene: Scene | None
    calibration: Calibration | None
    turntable_deg: float | None


@dataclass(frozen=True)
class Campaign:
    """Made by ``load_campaign``. Later edits of the plan, bench or scenes do not change it.

    Attributes:
        fixed: the values that hold for every point, by full key.
        by_hand: the names of the axes whose change needs a pause.
        scenes: like ``calibrations``, by the name in the plan; None for the bench's own.
        code: a hash of each of the user's functions, by its name.
        waveforms: the files of the user's waveforms, by the name in the plan or the bench file.
        warnings: where the plan may not do what its writer meant.
    """

    source: str
    plan: PlanFile
    grid: Grid
    fixed: Mapping[str, Any]
    by_hand: tuple[str, ...]
    bench: BenchFile
    tables: Mapping[str, Any]
    bench_folder: Path
    scenes: Mapping[str | None, Scene | None]
    calibrations: Mapping[str | None, Calibration | None]
    code: Mapping[str, str]
    waveforms: Mapping[str, Path]
    warnings: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.plan.name or Path(self.source).stem

    def arrangement(self, point: int) -> dict[str, Any]:
        """The point's values among those that the operator sets by hand."""
        values = self.grid.values(point)
        return {name: values[name] for name in self.by_hand}

    def point(self, number: int) -> Point:
        """Raises InputError if its values do not suit the bench or the scene."""
        swept = zip(self.grid.axes, self.grid.values(number).values(), strict=True)
        values = {**self.fixed, **{axis.key: value for axis, value in swept}}
        source = f"{self.source}: {self.grid.describe(number)}"
        on_bench = {k: v for k, v in values.items() if k.partition(".")[0] in keys.BENCH_TABLES}
        if isinstance(name := on_bench.get(keys.WAVEFORM_FILE), str):
            on_bench[keys.WAVEFORM_FILE] = str(self.waveforms[name])
        setup = parse_bench(_changed(self.tables, on_bench, source), source, self.bench_folder)
        return Point(
            number,
            self.grid.seed_of(number),
            setup,
            {k: v for k, v in on_bench.items() if k.partition(".")[0] in keys.DEVICE_TABLES},
            self._scene(values, setup),
            self.calibrations[values.get(keys.CALIBRATION)],
            _angle_deg(values.get(keys.TURNTABLE), source),
        )

    def _scene(self, values: Mapping[str, Any], setup: BenchFile) -> Scene | None:
        scene = self.scenes[values.get(keys.SCENE)]
        changes = {key: value for key, value in values.items() if key.startswith("scene.")}
        if scene and changes:
            tables = _changed({keys.SCENE: scene.model_dump(mode="json")}, changes, setup.source)
            scene = userfile.parse(Scene, tables[keys.SCENE], f"{setup.source}: scene")
        with about(setup.source):
            return setup.scene(scene)


def _changed(tables: Mapping[str, Any], values: Mapping[str, Any], source: str) -> Any:
    """Whole tables go in first, so that a setting inside one is not lost."""
    for key in sorted(values, key=lambda key: key.count(".")):
        try:
            tables = keys.with_value(tables, key.split("."), values[key])
        except ValueError as error:
            raise InputError(f"{source}: {key}: {error}") from None
    return tables


def _angle_deg(value: Any, source: str) -> float | None:
    if value is not None and type(value) not in (int, float):
        raise InputError(f"{source}: {keys.TURNTABLE}: should be a number of degrees, unquoted")
    return None if value is None else float(value)


@contextmanager
def about(subject: str) -> Iterator[None]:
    """Put the subject before the message of an InputError that does not start with it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {str(error).removeprefix(f'{subject}: ')}") from None
