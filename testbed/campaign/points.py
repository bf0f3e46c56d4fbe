"""A plan with the files that it names, and the bench and scene of each of its points."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from isac.calibration import Calibration, load_calibration
from isac.drivers import userfile
from isac.drivers.emulator import Scene
from isac.drivers.errors import InputError
from isac.drivers.registry import EMULATOR
from isac.drivers.storage import StrPath
from isac.testbed.bench import BenchFile, bench_tables, parse_bench
from isac.testbed.campaign import keys
from isac.testbed.campaign.grid import Axis, Grid
from isac.testbed.campaign.plan import PlanFile

_NO_SCENE = 'belongs to the scene, which only the in-process emulator takes; use bench = "emulator"'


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
    """Made by ``load_campaign``. It holds its files' content, so later edits cannot reach it.

    Attributes:
        fixed: the values that hold for every point, by full key.
        by_hand: the names of the axes whose change needs a pause.
        scenes: like ``calibrations``, by the name in the plan; None for the bench's own.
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
        with _about(setup.source):
            return setup.scene(scene)


def load_campaign(plan: Campaign | StrPath) -> Campaign:
    """Read a plan and the files that it names. ``forecast`` checks its points."""
    if isinstance(plan, Campaign):
        return plan
    source, folder = str(plan), Path(plan).parent
    written = userfile.load(PlanFile, Path(plan))
    builtin = written.bench.strip().lower() == EMULATOR
    bench_path = _beside(folder, written.bench)
    bench_folder = (folder if builtin else bench_path.parent).absolute()
    with _about(f"{source}: bench"):
        tables = bench_tables(EMULATOR if builtin else bench_path)
        bench = parse_bench(tables, EMULATOR if builtin else str(bench_path), bench_folder)
    tables = userfile.fold_keys(tables)
    with _about(f"{source}: scene"):
        scene = _scene_file(bench, folder, written.scene)
    fixed, axes = _resolve(written, keys.known_keys(scene), bench.in_process, source)
    used = {axis.key: axis.values for axis in axes} | {key: [fixed[key]] for key in fixed}
    if bench.in_process and keys.TURNTABLE in used:
        tables.setdefault("positioner", {"driver": EMULATOR})
    with _about(f"{source}: scene"):
        scenes = {n: _scene_file(bench, folder, n) for n in _file_names(used, keys.SCENE)}
    with _about(f"{source}: calibration"):
        calibrations = {
            name: _calibration_file(bench, folder, name, planned=bool(written.calibrate))
            for name in _file_names(used, keys.CALIBRATION)
        }
    grid = Grid(axes=axes, repeats=written.repeats, seed=written.seed)
    by_hand = _by_hand(written, axes, source)
    return Campaign(
        source, written, grid, fixed, by_hand, bench, tables, bench_folder, scenes, calibrations
    )


def _by_hand(plan: PlanFile, axes: tuple[Axis, ...], source: str) -> tuple[str, ...]:
    swept = {spelling: axis.name for axis in axes for spelling in (axis.name, axis.key)}
    names = [name.strip().lower() for name in plan.pause.on] if plan.pause else []
    for name in names:
        if name not in swept:
            mend = userfile.suggestion(name, swept) if swept else "add it to [sweep]"
            raise InputError(f"{source}: pause.on: {name!r} is not swept; {mend}")
    return tuple(swept[name] for name in names)


def _resolve(
    plan: PlanFile, known: list[str], in_process: bool, source: str
) -> tuple[dict[str, Any], tuple[Axis, ...]]:
    """The fixed values by full key, and the axes."""
    named: dict[str, str] = {}

    def full_key(table: str, name: str) -> str:
        try:
            key = keys.full_key(name, known)
        except ValueError as error:
            emulated = not in_process and name in Scene.model_fields
            reason = _NO_SCENE if emulated else error
            raise InputError(f"{source}: {table}.{name}: {reason}") from None
        if key.partition(".")[0] == keys.SCENE and not in_process:
            raise InputError(f"{source}: {table}.{name}: {_NO_SCENE}")
        if key in named:
            raise InputError(f"{source}: {table}.{name}: is also set by {named[key]}; keep one")
        named[key] = f"{table}.{name}"
        return key

    def axis(table: str, name: str, values: list[Any]) -> Axis:
        key = full_key(table, name)
        return Axis(name=name, key=key, values=[keys.as_meant(key, v, known) for v in values])

    held = [axis("set", name, [value]) for name, value in plan.set.items()]
    fixed = {each.key: each.values[0] for each in held}
    axes = tuple(axis("sweep", name, values) for name, values in plan.sweep.items())
    files = {keys.SCENE: plan.scene, keys.CALIBRATION: plan.calibration}
    return {k: name for k, name in files.items() if name and k not in named} | fixed, axes


def _file_names(used: Mapping[str, list[Any]], key: str) -> list[str | None]:
    if not all(isinstance(name, str) and name for name in used.get(key, ())):
        raise InputError('should be a file\'s name, in "quotes"')
    return list(used.get(key, [None]))


def _scene_file(bench: BenchFile, folder: Path, name: str | None) -> Scene | None:
    """Whether it fits the array is judged at each point, as the array may be swept."""
    if name and bench.in_process:
        return userfile.load(Scene, _beside(folder, name))
    return bench.scene(name or None)


def _calibration_file(
    bench: BenchFile, folder: Path, name: str | None, planned: bool
) -> Calibration | None:
    if name and planned:
        raise InputError("names a record, and [calibrate] measures its own; keep one of them")
    path = _beside(folder, name) if name else bench.calibration
    return load_calibration(path) if path and not planned else None


def _beside(folder: Path, name: str) -> Path:
    if "\0" in name:
        raise InputError(f"{name!r} is no file's name; correct it")
    return folder / Path(name).expanduser()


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
def _about(subject: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{subject}: {error}") from None
