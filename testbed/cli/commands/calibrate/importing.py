"""``isac import-calibration``."""

from pathlib import Path
from typing import Annotated

import typer

from isac.testbed.cli.commands.calibrate.shared import (
    RecordOut,
    parse_band,
    save_and_show,
)


def import_calibration(
    path: Annotated[
        Path,
        typer.Argument(
            metavar="PATH",
            help="A CSV file, a Touchstone file or a folder of them, or the folder that holds a "
            "Phaser's phase_cal_val.pkl.",
        ),
    ],
    out: RecordOut,
    bench: Annotated[
        str | None,
        typer.Option(
            "--bench", metavar="BENCH", help="The bench whose array and carrier it is for."
        ),
    ] = None,
    corrections: Annotated[
        bool,
        typer.Option("--corrections", help="The CSV holds what to apply, not what the board does."),
    ] = False,
    columns: Annotated[
        str | None,
        typer.Option(
            metavar="NAME,...",
            help="Name every column of the CSV file, in order: element, chain, gain_db, "
            "gain_linear, loss_db, phase_deg, phase_rad or skip.",
        ),
    ] = None,
    sum_port: Annotated[
        int | None,
        typer.Option(metavar="N", help="The Touchstone port that is on the array's output."),
    ] = None,
    band_hz: Annotated[
        str | None,
        typer.Option(metavar="LOW,HIGH", help="Fit Touchstone files across this band."),
    ] = None,
) -> None:
    """Import a calibration from CSV, Touchstone or a Phaser.

    A Phaser's files are pickles, and nothing in them is run.
    """
    from isac.calibration import import_table, import_touchstone, import_vendor
    from isac.calibration.vendor.touchstone import touchstone_files
    from isac.drivers.support.errors import InputError
    from isac.testbed.bench import load_bench

    spec, band = load_bench(bench).describe() if bench else None, parse_band(band_hz)
    pickles = path.is_dir() and any(file.suffix.lower() == ".pkl" for file in path.iterdir())
    analyser = not pickles and bool(touchstone_files(path))
    table = not (analyser or path.is_dir() or path.suffix.lower() == ".pkl")
    if (band or sum_port is not None) and not analyser:
        raise InputError(f"{path}: --band-hz and --sum-port are only for Touchstone files")
    if (corrections or columns) and not table:
        raise InputError(f"{path}: --corrections and --columns are only for CSV files")
    if table:
        names = [name.strip() for name in columns.split(",")] if columns else None
        record = import_table(path, spec, corrections=corrections, columns=names)
    elif not analyser:
        record = import_vendor(path)
    elif spec:
        record = import_touchstone(path, spec, band, sum_port=sum_port)
    else:
        raise InputError(
            f"{path}: the carrier frequency is needed; give your bench file with --bench"
        )
    save_and_show(record, out)
