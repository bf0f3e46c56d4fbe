"""The ``isac`` command. Commands import what they need when they run, so that help is instant."""

import atexit
import gc
import io
import os
import sys

from isac.testbed.cli.failure import Interrupted, complain, exit_status
from isac.testbed.cli.pipes import survive_closed_pipes

__all__ = ["main"]

_TYPER_INTERRUPTED = 130
_OBJECTS_BETWEEN_COLLECTIONS = 20_000


def main(arguments: list[str] | None = None) -> None:
    """Run a command, and exit. Every failure becomes one message and a status."""
    if arguments is None:
        _tune_process()
    survive_closed_pipes()
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a terminal with no ° or ± still gets its table
    try:
        _run(arguments)
    except Exception as error:
        complain(error)
        sys.exit(exit_status(error))


def _tune_process() -> None:
    """Settings for a process that is ours alone. They save a third of a short command's time."""
    # Our matrices are small, and idle threads of the linear algebra library spin.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The garbage collector would go through all imported modules again and again, also at the exit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def _run(arguments: list[str] | None) -> None:
    try:
        from isac.testbed.cli.app import build  # here, since Ctrl-C may come while it loads

        build()(arguments, prog_name="isac")
    except KeyboardInterrupt as cause:
        raise Interrupted(cause) from None
    except SystemExit as ending:
        if ending.code == _TYPER_INTERRUPTED:
            raise Interrupted(KeyboardInterrupt()) from None
        raise
