"""The bench file that a served emulator writes for its clients."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, TypeAlias

from isac.drivers.support.storage import write_generated
from isac.drivers.support.textfile import toml_value

Tables: TypeAlias = Mapping[str, Mapping[str, Any]]

_HEAD = "# Written by isac emulate. Its addresses hold only while that command runs."


def write_bench(tables: Tables, path: Path) -> Path | None:
    """Write the bench file. One that a person wrote or edited is kept, and its name returned."""
    return write_generated(path, bench_text(tables))


def bench_text(tables: Tables) -> str:
    """The tables as TOML."""
    return "\n".join([_HEAD + "\n", *_sections(tables)])


def _sections(tables: Tables, above: str = "") -> Iterator[str]:
    for name, table in tables.items():
        inner = {key: value for key, value in table.items() if isinstance(value, Mapping)}
        lines = [f"{key} = {toml_value(table[key])}\n" for key in table if key not in inner]
        yield "".join([f"[{above}{name}]\n", *lines])
        yield from _sections(inner, f"{above}{name}.")
