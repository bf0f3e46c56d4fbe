"""``isac sense`` and ``isac demo``."""

import math
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from isac.testbed.cli import options
from isac.testbed.cli.failure import interruptible

if TYPE_CHECKING:
    from isac.testbed.bench import BenchFile


def sense(
    bench: options.BenchName,
    out: Annotated[Path, typer.Option(metavar="DIR", help="A new folder for the run.")],
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    calibration: options.CalibrationFile = None,
    force: options.Force = False,
    method: options.Estimator = None,
    paths: options.Paths = None,
    schedule: Annotated[
        str | None, typer.Option(metavar="MODULE:FUNCTION", help="Your own beams.")
    ] = None,
    duration: Annotated[
        float,
        typer.Option(
            min=0,
            metavar="SECONDS",
            help="Repeat cycles for this long; 0 is one cycle, or 1 s when following people.",
        ),
    ] = 0.0,
    continuous: Annotated[
        bool, typer.Option("--continuous", help="Repeat cycles until Ctrl-C.")
    ] = False,
    source_m: options.SourceM = None,
    source_deg: options.SourceDeg = None,
    area_m: options.AreaM = None,
    ignore_m: options.IgnoreM = None,
    tracker: options.Tracker = None,
    people: options.People = None,
    keep: Annotated[
        Literal["samples", "frames"],
        typer.Option(case_sensitive=False, help="Demodulated frames take less space than samples."),
    ] = "samples",
    publish: options.Publish = None,
    report: Annotated[bool, typer.Option(help="Write report.html into the folder.")] = True,
    figures: options.Figures = None,
    as_json: options.Json = False,
    csv: options.CsvFile = None,
) -> None:
    """Measure on a bench, record, and estimate every path.

    With the source's distance, here or in the bench file, it also follows people.
    """
    _run(
        bench,
        out,
        _Outputs(report, as_json, publish, csv, figures),
        scene=scene,
        seed=seed,
        calibration=calibration,
        force=force,
        method=method,
        paths=paths,
        schedule=schedule,
        duration_s=math.inf if continuous else duration,
        **options.site_options(source_m, source_deg, area_m, ignore_m),
        tracker=tracker,
        people=people,
        keep=keep,
    )


def demo(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="A new folder; isac-demo by default.")
    ] = None,
    room: Annotated[
        bool, typer.Option("--room", help="Follow two people through a furnished room.")
    ] = False,
    publish: options.Publish = None,
) -> None:
    """Sense an emulated scene, and write a report.

    The scene has four paths: the line of sight, a wall and two people.
    """
    names = (Path("isac-demo" if number == 1 else f"isac-demo-{number}") for number in count(1))
    out = out or next(name for name in names if not name.exists())
    if room:
        from isac.testbed.sensing.demo import room_demo

        bench, scene = room_demo()
        _run(bench, out, _Outputs(publish=publish), scene=scene)
    else:
        _run("emulator", out, _Outputs(publish=publish))


@dataclass(frozen=True)
class _Outputs:
    report: bool = True
    as_json: bool = False
    publish: str | None = None
    csv: Path | None = None
    figures: Path | None = None


def _run(bench: "BenchFile | str", out: Path, outputs: _Outputs, **settings: Any) -> None:
    from isac.testbed import sensing
    from isac.testbed.cli.terminal import observing, terminal
    from isac.testbed.formats import run_folder
    from isac.testbed.formats.recording.metadata import META_SUFFIX, STEM

    def kept() -> str:
        begun = (out / (STEM + META_SUFFIX)).exists()
        return f"what was captured is readable in {out}" if begun else "nothing was captured"

    if outputs.csv and out.resolve().is_relative_to(outputs.csv.resolve()):
        raise typer.BadParameter("is the run's folder; name a .csv file", param_hint="--csv")
    if outputs.figures:
        if not outputs.report or out.resolve().is_relative_to(outputs.figures.resolve()):
            raise typer.BadParameter("need a report, and their own folder", param_hint="--figures")
        run_folder.check_unused(outputs.figures)
    continuous = settings.get("duration_s") == math.inf
    with (
        interruptible(kept),
        terminal(outputs.as_json, needs_reader=continuous) as screen,
        observing(screen, outputs.publish, outputs.csv) as observers,
    ):
        try:
            sensing.sense(bench, out, observers=observers, **settings)
        except KeyboardInterrupt as stop:
            # This is how a continuous run ends, unless it has nothing to show or something to tell.
            if not (continuous and screen.shown) or hasattr(stop, "__notes__"):
                raise
        if outputs.report:
            screen.progress("Report", 0, 1)
            from isac.testbed.report.run import write_report

            write_report(out, out / run_folder.REPORT, figures=outputs.figures)
    if outputs.report and not outputs.as_json:
        print(f"Report: {out / run_folder.REPORT}")


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(sense)
