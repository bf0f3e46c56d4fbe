"""``isac emulate sequencer``."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any, get_args

import typer

from isac.testbed.cli import groups, options


def sequencer(
    bench_out: Annotated[
        Path, typer.Option(metavar="FILE", help="The bench file to write, once it is ready.")
    ],
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="Switch on a fault, such as missed-trigger; repeatable."),
    ] = None,
    turntable: Annotated[
        str | None, typer.Option(metavar="KIND", help="Add a turntable: gs232a, gs232b or grbl.")
    ] = None,
) -> None:
    """Serve a sequencer board on a pseudo-terminal, and two Plutos on loopback."""
    from isac.drivers.emulator import Scene, load_scene
    from isac.drivers.emulator.sequencer import ELEMENTS, serve_sequencer
    from isac.drivers.emulator.sequencer_board import BoardFault
    from isac.drivers.emulator.turntable import TurntableKind, serve_turntable
    from isac.drivers.errors import InputError
    from isac.testbed.cli.emulating import serve_until_stopped

    faults = [_chosen("--fault", name, list(BoardFault)) for name in fault or ()]
    kind = turntable and _chosen("--turntable", turntable, list(get_args(TurntableKind)))
    setting = load_scene(scene) if scene else Scene.default()
    if misfit := setting.misfit(ELEMENTS):
        raise InputError(f"{scene}: {misfit}")

    @contextmanager
    def devices() -> Iterator[dict[str, dict[str, Any]]]:
        with ExitStack() as stack:
            bench = stack.enter_context(serve_sequencer(setting, seed, faults))
            tables = dict(bench.tables)
            if kind:
                tables["positioner"] = stack.enter_context(serve_turntable(bench.air.world, kind))
            yield dict(_flattened(tables))

    serve_until_stopped(devices(), bench_out)


def _chosen(flag: str, name: str, known: list[Any]) -> Any:
    from isac.drivers.errors import InputError
    from isac.drivers.userfile import suggestion

    if name.lower() not in known:
        raise InputError(f"{flag}: there is no {name!r}; {suggestion(name, map(str, known))}")
    return known[known.index(name.lower())]


def _flattened(tables: dict[str, Any], above: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Tables within tables, each under its dotted name."""
    for name, table in tables.items():
        inner = {key: value for key, value in table.items() if isinstance(value, dict)}
        if plain := {key: value for key, value in table.items() if key not in inner}:
            yield above + name, plain
        yield from _flattened(inner, f"{above}{name}.")


def register(app: typer.Typer) -> None:
    groups.emulate.command()(sequencer)
