"""``isac init``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer


class BenchKind(StrEnum):
    """Each has its file in examples/, which is installed as ``isac.examples``."""

    emulator = "emulator"
    phaser = "phaser"
    sequencer = "sequencer"
    usrp = "usrp"
    usrp_fast = "usrp-fast"
    remote = "remote"


def init(
    kind: Annotated[
        BenchKind,
        typer.Argument(metavar="KIND", case_sensitive=False, help=f"{', '.join(BenchKind)}."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="Where to write it.")] = Path(
        "bench.toml"
    ),
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that is there, and keep a copy of it.")
    ] = False,
) -> None:
    """Write a commented bench file to start from."""
    from importlib.resources import files

    from isac.drivers.support.errors import InputError
    from isac.drivers.support.storage import keep_copy, make_room, naming_failure, write_atomically

    text = (files("isac.examples") / f"{kind}.toml").read_text("utf-8")
    if out.is_dir():
        raise InputError(f"{out}: is a folder; name a file, such as {out / 'bench.toml'}")
    if out.exists() and not force:
        raise InputError(f"{out}: exists already; choose another --out, or add --force")
    make_room(out)
    note = (
        f" The file that was there is kept as {keep_copy(out, 'earlier').name}."
        if out.exists()
        else ""
    )
    with naming_failure(out):
        write_atomically(out, text)
    print(f"Wrote {out}.{note} Edit it, then check the bench with: isac doctor {out}")


def register(app: typer.Typer) -> None:
    app.command()(init)
