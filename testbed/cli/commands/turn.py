"""``isac turn``."""

import sys
from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible


def turn(
    bench: options.BenchName,
    angle_deg: Annotated[
        float | None, typer.Argument(metavar="[DEGREES]", help="Without it, only read the angle.")
    ] = None,
) -> None:
    """Turn the turntable, or read its angle.

    It prints the angle that the table reports. Nothing is transmitted.
    """
    from isac.drivers.support.errors import InputError
    from isac.drivers.turntable.standalone import open_positioner
    from isac.testbed.bench import load_bench

    setup = load_bench(bench)
    with interruptible("the turntable was halted"), open_positioner(setup.devices) as table:
        if table is None:
            raise InputError(f"{setup.source}: has no turntable; add a [positioner] to it")
        reached_deg = table.angle() if angle_deg is None else table.move(angle_deg)
    print(f"The turntable stands at {reached_deg:g}°{' (emulated)' * table.info.emulated}.")
    if table.info.settings.get("zeroed_on_opening"):
        print(
            "Warning: this controller restarts whenever its port is opened, so that is counted "
            "from where the table stood, and the next command will take its present place for 0°.",
            file=sys.stderr,
        )


def register(app: typer.Typer) -> None:
    # A negative angle is an argument, although it looks like an option.
    app.command(context_settings={"ignore_unknown_options": True})(turn)
