"""``isac doctor``."""

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible


def doctor(
    bench: options.BenchName, scene: options.SceneFile = None, seed: options.Seed = 0
) -> None:
    """Check a bench, and say how to fix what fails.

    The checks run from the library to each element. They transmit. A turntable moves only if
    its bench file says home = true.
    """
    from rich.table import Table
    from rich.text import Text

    from isac.drivers.interface.protocols import Finding
    from isac.drivers.support.errors import DeviceError
    from isac.testbed.cli.terminal import console
    from isac.testbed.doctor import examine

    screen = console()

    def show(finding: Finding) -> None:
        verdict = Text("ok  ", "green") if finding.ok else Text("FAIL", "bold red")
        name = Text(f"{finding.name:<14}")
        if not screen.is_terminal:
            screen.print(verdict, name, finding.detail, soft_wrap=True)
            return
        row = Table.grid(padding=(0, 1))
        row.add_row(verdict, name, Text(finding.detail, overflow="fold"))
        screen.print(row)

    with interruptible("the checks are incomplete"):
        findings = examine(bench, scene, seed, show)
    if failed := [finding for finding in findings if not finding.ok]:
        causes = ". ".join(f"{finding.name}: {finding.detail}" for finding in failed)
        raise DeviceError(f"the bench is not ready. {causes}")
    screen.print(f"All {len(findings)} checks passed.")


def register(app: typer.Typer) -> None:
    app.command()(doctor)
