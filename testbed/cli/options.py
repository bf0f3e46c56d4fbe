"""Arguments that several commands take."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from isac.testbed.tracking.site import Area


def _methods() -> list[str]:
    from isac.testbed.estimator.methods import METHODS

    return list(METHODS)


BenchName = Annotated[
    str, typer.Argument(metavar="BENCH", help="A bench file, or 'emulator' for the paper's array.")
]
SceneFile = Annotated[
    Path | None, typer.Option("--scene", metavar="FILE", help="The emulator's scene.")
]
Seed = Annotated[
    int, typer.Option("--seed", min=0, metavar="N", help="Fixes everything that is random.")
]
CalibrationFile = Annotated[
    Path | None, typer.Option("--calibration", metavar="FILE", help="A record from isac calibrate.")
]
Force = Annotated[
    bool, typer.Option("--force", help="Accept a calibration of another board or carrier.")
]
Estimator = Annotated[
    str | None,
    typer.Option(
        "--method",
        metavar="NAME",
        autocompletion=_methods,
        help="joint, ab2fm, a baseline, or your MODULE:FUNCTION. By default the bench's or run's.",
    ),
]
Paths = Annotated[
    int | None,
    typer.Option(
        "--paths",
        min=1,
        max=64,
        metavar="N",
        help="The number of paths, with the LoS. By default it is found.",
    ),
]
Json = Annotated[bool, typer.Option("--json", help="Print one line of JSON for each result.")]
Publish = Annotated[
    str | None,
    typer.Option("--publish", metavar="ADDRESS", help="Publish results there, for isac monitor."),
]
CsvFile = Annotated[
    Path | None, typer.Option("--csv", metavar="FILE", help="Also write a row for each path there.")
]
Figures = Annotated[
    Path | None,
    typer.Option(
        "--figures",
        metavar="DIR",
        help="Also save each figure of the report in this new folder, as PDF and SVG.",
    ),
]

Sources = Annotated[
    list[str],
    typer.Argument(
        metavar="INPUT...", help="Run folders, recordings, frames files, site files or campaigns."
    ),
]
SourceM = Annotated[
    float | None,
    typer.Option("--source-m", metavar="D", help="The source's distance, which positions need."),
]
SourceDeg = Annotated[
    float | None,
    typer.Option(
        "--source-deg", metavar="A", help="The source's direction; by default that of the LoS."
    ),
]
AreaM = Annotated[
    str | None,
    typer.Option(
        "--area-m", metavar="LEFT,RIGHT,NEAR,FAR", help="The walls, as in --area-m=-3.5,3.5,0,7."
    ),
]
IgnoreM = Annotated[
    list[str] | None,
    typer.Option(
        "--ignore-m",
        metavar="LEFT,RIGHT,NEAR,FAR",
        help="A rectangle in which nobody is reported. It may be repeated.",
    ),
]
Tracker = Annotated[
    str | None,
    typer.Option(
        "--tracker",
        metavar="NAME",
        help="isac, a baseline such as widar2, or your MODULE:FUNCTION.",
    ),
]
Smooth = Annotated[bool, typer.Option("--smooth", help="Use later frames too, for smaller errors.")]
People = Annotated[
    int | None,
    typer.Option(
        "--people",
        min=1,
        metavar="N",
        help="The number of people, for a baseline that cannot count.",
    ),
]


CaptureBench = Annotated[
    str | None,
    typer.Option(
        "--bench", metavar="BENCH", help="For another program's SigMF: its radio and waveform."
    ),
]
OneUe = Annotated[
    int | None, typer.Option("--ue", metavar="N", min=1, help="Use only this UE, from 1.")
]
Ue = Annotated[int, typer.Option("--ue", metavar="N", min=1, help="Which of several UEs, from 1.")]


def site_options(
    source_m: float | None, source_deg: float | None, area_m: str | None, ignore_m: list[str] | None
) -> dict[str, Any]:
    """These four options, as the arguments of ``track`` and ``sense``."""
    return {
        "source_m": source_m,
        "source_deg": source_deg,
        "area_m": None if area_m is None else parse_area(area_m),
        "ignore_m": [parse_area(text, "--ignore-m") for text in ignore_m] if ignore_m else None,
    }


def check_report(report: Path | None, figures: Path | None) -> None:
    """Before the work, so that none is lost to a name that is taken."""
    if report:
        from isac.testbed.report.page import check_replaceable

        check_replaceable(report, figures)
    elif figures:
        raise typer.BadParameter("they are the report's; add --report FILE", param_hint="--figures")


def parse_area(text: str, option: str = "--area-m") -> "Area":
    try:
        left, right, near, far = map(float, text.replace("−", "-").strip("[]() ").split(","))
    except ValueError:
        raise typer.BadParameter(
            f"{text!r} is not four numbers; give LEFT,RIGHT,NEAR,FAR in metres, "
            f"with decimal points, as in {option}=-3.5,3.5,0,7",
            param_hint=option,
        ) from None
    return left, right, near, far
