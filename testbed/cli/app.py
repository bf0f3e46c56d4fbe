"""Putting the commands together."""

from typing import Annotated

import typer

from isac.testbed.cli import groups
from isac.testbed.cli.commands import (
    calibrate,
    campaign,
    doctor,
    emulate_phaser,
    emulate_sequencer,
    emulate_usrp,
    estimate,
    init,
    monitor,
    report,
    score,
    sense,
    serve,
    timeline,
    track,
    turn,
)
from isac.testbed.cli.help import PlainHelp

# In the order of the help page.
_COMMANDS = (
    sense,
    estimate,
    track,
    score,
    report,
    timeline,
    init,
    doctor,
    turn,
    calibrate,
    campaign,
    monitor,
    serve,
    emulate_phaser,
    emulate_sequencer,
    emulate_usrp,
)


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
        context_settings={"help_option_names": ["-h", "--help"]},
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
    )
    for module in _COMMANDS:
        module.register(app)
    for command in (*app.registered_commands, *groups.emulate.registered_commands):
        command.cls = PlainHelp
    app.add_typer(groups.emulate, name="emulate")
    return app
