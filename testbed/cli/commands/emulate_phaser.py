"""``isac emulate phaser``."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import groups, options


class Source(StrEnum):
    ad936x = "ad936x"
    phaser = "phaser"
    external = "external"


class Turntable(StrEnum):
    gs232 = "gs232"
    grbl = "grbl"


def phaser(
    bench_out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write the bench file.")],
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    fault: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help="A fault, such as no-latch or drop-once. Repeatable."),
    ] = None,
    transmitter: Annotated[
        Source, typer.Option(help="A second Pluto, the kit's own port, or an outside source.")
    ] = Source.ad936x,
    turntable: Annotated[Turntable | None, typer.Option(help="Put the array on one.")] = None,
    idle_tone: Annotated[
        bool, typer.Option(help="Radiate a tone until a client first sets up the transmitter.")
    ] = True,
) -> None:
    """Serve a CN0566 Phaser and its Plutos to libiio clients, on loopback."""
    from isac.drivers.emulator.iio.faults import parse_faults
    from isac.drivers.emulator.iio.kit import serve_kit
    from isac.drivers.emulator.iio.phaser import ELEMENT_M
    from isac.drivers.emulator.scene import Scene, load_scene
    from isac.drivers.errors import InputError
    from isac.testbed.cli.emulating import Tables, serve_until_stopped

    faults = parse_faults(fault or ())
    truth = load_scene(scene) if scene else Scene.default()
    if misfit := truth.misfit(len(ELEMENT_M)):
        raise InputError(f"{scene}: {misfit}")

    @contextmanager
    def devices() -> Iterator[Tables]:
        with ExitStack() as stack:
            kit = stack.enter_context(serve_kit(truth, seed, faults, transmitter.value, idle_tone))
            if turntable:
                from isac.drivers.emulator.turntable import TurntableKind, serve_turntable

                kind: TurntableKind = "grbl" if turntable == Turntable.grbl else "gs232b"
                kit.tables["positioner"] = stack.enter_context(serve_turntable(kit.air.world, kind))
            yield kit.tables

    serve_until_stopped(devices(), bench_out)


def register(app: typer.Typer) -> None:
    groups.emulate.command()(phaser)
