"""``isac serve`` and ``isac keys``."""

import logging
import platform
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from isac.testbed.cli import options
from isac.testbed.cli.emulating import stoppable

if TYPE_CHECKING:
    from isac.drivers.support.address import Address
    from isac.testbed.bench import BenchFile


def serve(
    bench: options.BenchName,
    listen: Annotated[
        str, typer.Option(metavar="HOST:PORT", help="Port 0 takes any free one.")
    ] = "127.0.0.1:5570",
    keys: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The keys, made at first use; ~/.isac/keys if absent."),
    ] = None,
    allow: Annotated[
        list[str] | None,
        typer.Option(
            metavar="TABLE.KEY",
            help="A setting that clients may change, besides receiver.gain_db. Repeatable.",
        ),
    ] = None,
    scene: options.SceneFile = None,
    bench_out: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write the clients' bench file there.")
    ] = None,
) -> None:
    """Serve a bench to other machines.

    It serves one client at a time, until Ctrl-C.
    """
    from isac.drivers.support.address import parse_address
    from isac.drivers.support.errors import InputError
    from isac.drivers.support.home import isac_home
    from isac.drivers.support.storage import write_generated
    from isac.testbed.remote.keys import FIRST_CLIENT
    from isac.testbed.server import main_loop as server
    from isac.testbed.server.served_bench import load_served_bench

    try:
        address = parse_address(listen)
    except ValueError as error:
        raise InputError(f"--listen: {error}") from None
    served = load_served_bench(bench, scene, allow or ())
    if bench_out and bench_out.resolve() == Path(bench).resolve():
        raise InputError(f"{bench_out}: is the file being served; choose another --bench-out")
    log = logging.getLogger("isac")
    folder = keys or isac_home() / "keys"
    key = (folder / f"{FIRST_CLIENT}.key").absolute()

    def ready(bound: "Address") -> None:
        logging.basicConfig(format="%(asctime)s %(message)s", datefmt="%Y-%m-%d %H:%M:%S")
        log.setLevel(logging.INFO)
        if bench_out:
            # A client on this machine reads the key where it is. Others keep it beside their file.
            named = key if bound.loopback and key.exists() else Path(key.name)
            if kept := write_generated(bench_out, _client_file(served.setup, bound, named)):
                log.info("The earlier %s is kept as %s.", bench_out, kept.name)
        log.info("Serving %s at %s. Stop with Ctrl-C.", served.setup.name, bound)
        if key.exists():
            log.info("A client needs the key %s. Copy it to a client on another machine.", key)

    with stoppable():
        server.serve(served, address, folder, ready)


def keys(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="The server's folder of keys.")],
    clients: Annotated[
        list[str] | None,
        typer.Argument(metavar="[NAME]...", help="New clients; 'client' by default."),
    ] = None,
) -> None:
    """Make the keys for isac serve, or admit more clients."""
    from isac.testbed.remote.keys import FIRST_CLIENT, make_keys

    for path in make_keys(folder, clients or [FIRST_CLIENT]):
        print(f'Move {path} to its client, and write key = "{path.name}" under [remote].')
    print(f"Serve with --keys {folder}")


def _client_file(setup: "BenchFile", address: "Address", key: Path) -> str:
    """A bench file that uses the served devices as the served file would."""
    from isac.drivers.support.address import EVERY_INTERFACE

    if address.host in (EVERY_INTERFACE, "::"):
        address = replace(address, host=platform.node())
    top = {"name": setup.name, "calibration": setup.calibration and str(setup.calibration)}
    tables = {
        "remote": {"address": str(address), "key": str(key)},
        "waveform": setup.waveform.table(),
        "sensing": setup.sensing.model_dump(exclude_defaults=True),
        "tracking": setup.tracking and setup.tracking.model_dump(exclude_defaults=True),
    }
    parts = (f"[{name}]\n{_assignments(table)}" for name, table in tables.items() if table)
    return "\n".join([_assignments(top), *parts])


def _assignments(table: dict[str, Any]) -> str:
    from isac.drivers.support.textfile import toml_value

    given = ((key, value) for key, value in table.items() if value is not None)
    return "".join(f"{key} = {toml_value(value)}\n" for key, value in given)


def register(app: typer.Typer) -> None:
    app.command()(serve)
    app.command()(keys)
