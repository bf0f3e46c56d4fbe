"""Reading a plan and the files that it names."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from isac.calibration import Calibration, load_calibration
from isac.calibration.sources.target import Target
from isac.drivers.emulator import Scene
from isac.drivers.registry import EMULATOR
from isac.drivers.support import usercode, userfile
from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.drivers.support.usercode import Code
from isac.testbed.bench import BenchFile, bench_tables, parse_bench
from isac.testbed.campaign.plan import keys, user_code
from isac.testbed.campaign.plan.grid import Grid, SweptSetting
from isac.testbed.campaign.plan.plan_file import PlanFile, short_ranges
from isac.testbed.campaign.plan.points import Campaign, about

_NO_SCENE = 'belongs to the scene, which only the in-process emulator takes; use bench = "emulator"'


def load_campaign(plan: Campaign | StrPath, code: Mapping[str, Code] | None = None) -> Campaign:
    """Read a plan and the files that it names. ``forecast`` checks its points.

    ``code`` has functions or their names, by full key, in place of those in the plan's ``[set]``.
    """
    if isinstance(plan, Campaign):
        return plan
    source, folder = str(plan), Path(plan).parent
    raw = userfile.read_toml(Path(plan))
    written = userfile.parse(PlanFile, raw, source, folder.absolute())
    builtin = written.bench.strip().lower() == EMULATOR
    bench_path = _beside(folder, written.bench)
    bench_folder = (folder if builtin else bench_path.parent).absolute()
    with about(f"{source}: bench"):
        tables = bench_tables(EMULATOR if builtin else bench_path)
        bench = parse_bench(tables, EMULATOR if builtin else str(bench_path), bench_folder)
    tables = userfile.fold_keys(tables)
    with about(f"{source}: scene"):
        scene = _scene_file(bench, folder, written.scene)
    fixed, axes = _resolve(written, keys.known_keys(scene), bench.in_process, source)
    for key, function in (code or {}).items():
        if any(axis.key == key for axis in axes):
            raise InputError(f"{source}: sweep: has {key}, so no other can be given; keep one")
        fixed[key] = usercode.name_of(function)
    used = {axis.key: axis.values for axis in axes} | {key: [fixed[key]] for key in fixed}
    if bench.in_process and keys.TURNTABLE in used:
        tables.setdefault("positioner", {"driver": EMULATOR})
    with about(f"{source}: scene"):
        scenes = {n: _scene_file(bench, folder, n) for n in _file_names(used, keys.SCENE)}
    with about(f"{source}: calibration"):
        calibrations = {
            name: _calibration_file(bench, folder, name, planned=bool(written.calibrate))
            for name in _file_names(used, keys.CALIBRATION)
        }
    grid = Grid(axes=axes, repeats=written.repeats, seed=written.seed)
    by_hand = _by_hand(written, axes, source)
    _check_source(
        written, bench.in_process and not any(s and s.room for s in scenes.values()), source
    )
    _check_truth(written, grid, source)
    with about(source):
        digests = user_code.load_all(used, bench, (folder.absolute(), bench_folder))
    return Campaign(
        source,
        written,
        grid,
        fixed,
        by_hand,
        bench,
        tables,
        bench_folder,
        scenes,
        calibrations,
        digests,
        _waveform_files(used, tables, folder.absolute(), bench_folder),
        warnings=tuple(short_ranges(raw)),
    )


def _waveform_files(
    used: Mapping[str, list[Any]], tables: Mapping[str, Any], folder: Path, bench_folder: Path
) -> dict[str, Path]:
    """Each name is relative to the file in which it stands."""
    names = used.get(keys.WAVEFORM_FILE)
    if names is None:
        names, folder = [userfile.fold_keys(tables.get("waveform", {})).get("grid")], bench_folder
    return {name: _beside(folder, name) for name in names if isinstance(name, str)}


def _check_source(plan: PlanFile, plane_waves: bool, source: str) -> None:
    if rule := plan.calibrate:
        with about(f"{source}: calibrate"):
            Target(rule.source_deg, distance_m=rule.source_m).require_distance(plane_waves)


def _check_truth(plan: PlanFile, grid: Grid, source: str) -> None:
    """The files themselves may come later than the measurement."""
    try:
        if plan.truth:
            plan.truth.name_for(grid, 1)
    except ValueError as error:
        raise InputError(f"{source}: truth: {error}") from None


def _by_hand(plan: PlanFile, axes: tuple[SweptSetting, ...], source: str) -> tuple[str, ...]:
    swept = {spelling: axis.name for axis in axes for spelling in (axis.name, axis.key)}
    names = [name.strip().lower() for name in plan.pause.on] if plan.pause else []
    for name in names:
        if name not in swept:
            fix = userfile.suggestion(name, swept) if swept else "add it to [sweep]"
            raise InputError(f"{source}: pause.on: {name!r} is not swept; {fix}")
    return tuple(swept[name] for name in names)


def _resolve(
    plan: PlanFile, known: list[str], in_process: bool, source: str
) -> tuple[dict[str, Any], tuple[SweptSetting, ...]]:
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

    def axis(table: str, name: str, values: list[Any]) -> SweptSetting:
        key = full_key(table, name)
        return SweptSetting(
            name=name, key=key, values=[keys.as_meant(key, v, known) for v in values]
        )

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
    """Read a scene. Each point checks that it fits the array, since the array may be swept."""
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
