"""Putting the commands together, and turning failures into one message and an exit status."""

import io
import pkgutil
import sys
from importlib import import_module
from typing import Annotated

import typer

from isac.testbed.cli import commands, groups
from isac.testbed.cli.failure import complain, exit_status


def _version(wanted: bool) -> None:
    if wanted:
        from importlib.metadata import version

        print(version("isac-testbed"))
        raise typer.Exit


def _isac(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, help="Print the version.")
    ] = False,
) -> None:
    """Uplink sensing with a two-chain phased array. Start with: isac demo"""


def build() -> typer.Typer:
    app = typer.Typer(
        callback=_isac,
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in pkgutil.iter_modules(commands.__path__):
        import_module(f"{commands.__name__}.{module.name}").register(app)
    app.add_typer(groups.emulate, name="emulate")
    return app


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal with no ° or ± still gets its table
    try:
        build()(arguments, prog_name="isac")
    except Exception as error:
        complain(error)
        sys.exit(exit_status(error))
