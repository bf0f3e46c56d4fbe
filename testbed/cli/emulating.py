"""What every ``isac emulate`` command does: write the bench file, then serve until stopped."""

import json
import signal
import sys
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any, TypeAlias

from isac.drivers.errors import InputError
from isac.drivers.guards import signals_as_exceptions
from isac.drivers.storage import write_atomically

Tables: TypeAlias = Mapping[str, Mapping[str, Any]]


def bench_text(tables: Tables) -> str:
    """The tables as TOML."""
    head = "# Written by isac emulate. Its addresses hold only while that command runs.\n"
    return "\n".join([head, *_sections(tables)])


def _sections(tables: Tables, above: str = "") -> Iterator[str]:
    """TOML spells text, numbers, truth values and lists as JSON does."""
    for name, table in tables.items():
        inner = {key: value for key, value in table.items() if isinstance(value, Mapping)}
        lines = [f"{key} = {json.dumps(table[key])}\n" for key in table if key not in inner]
        yield "".join([f"[{above}{name}]\n", *lines])
        yield from _sections(inner, f"{above}{name}.")


def serve_until_stopped(devices: AbstractContextManager[Tables], bench_out: Path) -> None:
    """Start the devices, write the tables that they yield, and return on SIGINT or SIGTERM."""
    # A shell starts its background jobs with SIGINT ignored.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    with suppress(KeyboardInterrupt), signals_as_exceptions(), devices as tables:
        try:
            bench_out.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(bench_out, bench_text(tables))
        except OSError as error:
            raise InputError(
                f"{bench_out}: cannot be written: {error.strerror}; choose another --bench-out"
            ) from None
        print(f"Serving the bench in {bench_out}. Stop with Ctrl-C.", file=sys.stderr, flush=True)
        while True:
            # Short naps: a signal that reaches another thread does not end this one's sleep.
            time.sleep(0.2)
