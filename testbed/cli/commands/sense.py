"""``isac sense`` and ``isac demo``."""

import math
from contextlib import ExitStack
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible


def sense(
    bench: options.BenchName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the run.")],
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    method: options.Method = None,
    paths: options.Paths = None,
    duration: Annotated[
        float, typer.Option(min=0, metavar="SECONDS", help="Repeat cycles for this long.")
    ] = 0.0,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Repeat cycles until Ctrl-C.")
    ] = False,
    publish: options.Publish = None,
    report: Annotated[bool, typer.Option(help="Write report.html into the folder.")] = True,
    as_json: options.Json = False,
) -> None:
    """Measure on a bench, record the samples, and estimate every path."""
    from isac.testbed import run_folder, sensing
    from isac.testbed.bench import load_bench
    from isac.testbed.cli.terminal import terminal

    setup = load_bench(bench)
    chosen = {"method": method and method.value, "paths": paths}
    plan = setup.sensing.model_copy(update={key: value for key, value in chosen.items() if value})
    with interruptible(f"what was captured is readable in {out}"), ExitStack() as stack:
        screen = stack.enter_context(terminal(as_json))
        observers: list[sensing.Observer] = [screen]
        if publish:
            from isac.testbed.monitor.publisher import Publisher

            observers.append(stack.enter_context(Publisher(publish)))
        try:
            sensing.sense(
                replace(setup, sensing=plan),
                out,
                scene=scene,
                seed=seed,
                calibration=calibration,
                force=force,
                duration_s=math.inf if continuous else duration,
                observers=observers,
            )
        except KeyboardInterrupt as stop:
            # This is how a continuous run ends, unless it has nothing to show or something to tell.
            if not (continuous and screen.shown) or hasattr(stop, "__notes__"):
                raise
        if report:
            screen.progress("Report", 0, 1)
            from isac.testbed.report.run import write_report

            write_report(out, out / run_folder.REPORT)
    if report and not as_json:
        print(f"Report: {out / run_folder.REPORT}")


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder; isac-demo by default.")
    ] = None,
) -> None:
    """Sense a room with a wall and two people, on the emulator, and write a report."""
    names = (Path("isac-demo" if number == 1 else f"isac-demo-{number}") for number in count(1))
    sense("emulator", out or next(name for name in names if not name.exists()))


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(sense)
