"""What the ``isac emulate`` commands share: their options, and serving until a signal."""

import signal
import sys
import time
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, TypeVar

import typer

if TYPE_CHECKING:
    from isac.drivers.emulator import Scene
    from isac.drivers.emulator.bench_out import Tables
    from isac.drivers.emulator.physics.world import World
    from isac.drivers.emulator.turntable.table import TurntableKind

F = TypeVar("F", bound=StrEnum)


class TurntableName(StrEnum):
    gs232 = "gs232"
    k3ng = "k3ng"
    grbl = "grbl"


_TURNTABLE_KINDS: dict[str, "TurntableKind"] = {"gs232": "gs232b", "k3ng": "k3ng", "grbl": "grbl"}

BenchOut = Annotated[
    Path, typer.Option("--bench-out", metavar="FILE", help="Where to write the bench file.")
]
Faults = Annotated[
    list[str] | None,
    typer.Option("--fault", metavar="NAME", help="Make this go wrong. May be repeated."),
]
WaveformFile = Annotated[
    Path | None,
    typer.Option(
        "--waveform", metavar="FILE", help="Take [waveform] from this file. A scene's UEs send it."
    ),
]
Turntable = Annotated[
    TurntableName | None,
    typer.Option("--turntable", case_sensitive=False, help="Put the array on one."),
]


def parse_faults(kind: type[F], names: Iterable[str] | None) -> set[F]:
    from isac.drivers.support.errors import InputError
    from isac.drivers.support.userfile import suggestion

    faults = set()
    for name in names or ():
        spelling = name.strip().lower().replace("_", "-")
        try:
            faults.add(kind(spelling))
        except ValueError:
            hint = suggestion(spelling, map(str, kind))
            raise InputError(f"--fault: there is no {name!r}; {hint}") from None
    return faults


def scene_for(path: Path | None, elements: int) -> "Scene":
    """The file's scene if it suits so many elements; with no file, the default room."""
    from isac.drivers.emulator import Scene, load_scene
    from isac.drivers.support.errors import InputError

    scene = load_scene(path) if path else Scene.default()
    if misfit := scene.misfit(elements):
        raise InputError(f"{path}: {misfit}")
    return scene


@contextmanager
def stoppable() -> Iterator[None]:
    """SIGINT and SIGTERM end the block quietly."""
    from isac.drivers.support.guards import signals_as_exceptions

    # A shell starts its background jobs with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(KeyboardInterrupt), signals_as_exceptions():
        yield


def serve(
    tables: "Tables",
    world: "World",
    turntable: TurntableName | None,
    bench_out: Path,
    waveform: Path | None,
) -> None:
    """Add the turntable, write the bench file, and wait for a signal."""
    from isac.drivers.emulator.bench_out import write_bench
    from isac.drivers.emulator.turntable.table import serve_turntable

    tables = on_the_air(tables, world, waveform)
    with ExitStack() as stack:
        if turntable:
            table = serve_turntable(world, _TURNTABLE_KINDS[turntable])
            tables = {**tables, "positioner": stack.enter_context(table)}
        kept = write_bench(tables, bench_out)
        note = f" The file that was there is kept as {kept.name}." if kept else ""
        print(f"Serving the bench in {bench_out}.{note} Stop with Ctrl-C.", file=sys.stderr)
        while True:
            # Short naps: a signal that reaches another thread does not end this one's sleep.
            time.sleep(0.2)


def on_the_air(tables: "Tables", world: "World", path: Path | None) -> "Tables":
    """The tables with the file's waveform and sample rate. The scene's UEs start to send."""
    from isac.drivers.support.errors import InputError
    from isac.drivers.support.userfile import fold_keys, parse, read_toml
    from isac.testbed.bench import ue_signals
    from isac.testbed.formats.bench_tables import Signal, prepared

    if path is None:
        if world.scene.ue:
            raise InputError("--scene: has UEs; say what they send with --waveform")
        return tables
    given = prepared(read_toml(path), str(path), path.absolute().parent)
    stated = fold_keys(radio) if isinstance(radio := given.get("radio"), dict) else {}
    rate = {key: value for key, value in stated.items() if key == "sample_rate_hz"}
    on_air = {"radio": {**tables["radio"], **rate}, "waveform": given.get("waveform", {})}
    waveform = parse(Signal, on_air, str(path)).waveform
    on_air["waveform"] = waveform.table()
    if world.scene.ue:
        world.start_ues(ue_signals(world.scene, on_air, "--scene"))
        on_air["transmitter"] = {"driver": "external", "name": "emulated UEs"}
    return {**tables, **on_air}
