"""Commands that have commands of their own."""

import typer

emulate = typer.Typer(
    help="Serve emulated hardware on its real wire protocols.", no_args_is_help=True
)
