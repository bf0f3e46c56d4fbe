"""``isac emulate sequencer``."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from isac.testbed.cli import groups, options
from isac.testbed.cli.commands.emulate_phaser import Turntable


def sequencer(
    bench_out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the bench file.")],
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A fault, such as missed-trigger. Repeatable."),
    ] = None,
    turntable: Annotated[Turntable | None, typer.Option(help="Put the array on one.")] = None,
) -> None:
    """Serve a sequencer board on a pseudo-terminal, and two Plutos on loopback."""
    from isac.drivers.emulator import Scene, load_scene
    from isac.drivers.emulator.sequencer import ELEMENTS, serve_sequencer
    from isac.drivers.emulator.sequencer_board import BoardFault
    from isac.drivers.emulator.turntable import TurntableKind, serve_turntable
    from isac.drivers.errors import InputError
    from isac.testbed.cli.emulating import serve_until_stopped

    faults = [BoardFault.named(name) for name in fault or ()]
    setting = load_scene(scene) if scene else Scene.default()
    if misfit := setting.misfit(ELEMENTS):
        raise InputError(f"{scene}: {misfit}")

    @contextmanager
    def devices() -> Iterator[dict[str, dict[str, Any]]]:
        with ExitStack() as stack:
            bench = stack.enter_context(serve_sequencer(setting, seed, faults))
            tables = dict(bench.tables)
            if turntable:
                kind: TurntableKind = "grbl" if turntable == Turntable.grbl else "gs232b"
                tables["positioner"] = stack.enter_context(serve_turntable(bench.air.world, kind))
            yield dict(_flattened(tables))

    serve_until_stopped(devices(), bench_out)


def _flattened(tables: dict[str, Any], above: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    """Tables within tables, each under its dotted name."""
    for name, table in tables.items():
        inner = {key: value for key, value in table.items() if isinstance(value, dict)}
        if plain := {key: value for key, value in table.items() if key not in inner}:
            yield above + name, plain
        yield from _flattened(inner, f"{above}{name}.")


def register(app: typer.Typer) -> None:
    groups.emulate.command()(sequencer)
