"""``isac turn``."""

from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible


def turn(
    bench: options.BenchName,
    angle_deg: Annotated[
        float | None, typer.Argument(metavar="[DEGREES]", help="Without it, only read the angle.")
    ] = None,
    stands_at: Annotated[
        float | None,
        typer.Option(
            metavar="DEGREES",
            help="Confirm the present angle of a table that cannot be sure of it.",
        ),
    ] = None,
) -> None:
    """Turn the turntable, or read its angle.

    It prints the angle that the table reports. Nothing is transmitted.
    """
    from isac.drivers.support.errors import InputError
    from isac.drivers.turntable.standalone import open_positioner
    from isac.drivers.turntable.table import Turntable
    from isac.testbed.bench import load_bench

    setup = load_bench(bench)
    with interruptible("the turntable was halted"), open_positioner(setup.devices) as table:
        if table is None:
            raise InputError(f"{setup.source}: has no turntable; add a [positioner] to it")
        if stands_at is not None:
            if not isinstance(table, Turntable):
                raise InputError(
                    "--stands-at is for a GRBL or K3NG table on this computer; for a remote bench, "
                    "run the command on the server"
                )
            table.confirm(stands_at)
        reached_deg = table.angle() if angle_deg is None else table.move(angle_deg)
    print(f"The turntable stands at {reached_deg:g}°{' (emulated)' * table.info.emulated}.")
    if isinstance(table, Turntable) and not table.measured:
        print("It has no sensor. If it was turned by hand, give its true angle with --stands-at.")


def register(app: typer.Typer) -> None:
    # A negative angle is an argument, although it looks like an option.
    app.command(context_settings={"ignore_unknown_options": True})(turn)
