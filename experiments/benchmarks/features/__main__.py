"""The tables of docs/speed.md, as Markdown.

python -m experiments.benchmarks.features [TABLE...] [--released CHECKOUT] [--only TEXT]...
"""

from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from enum import StrEnum, auto
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import typer
from threadpoolctl import threadpool_limits

from experiments.benchmarks.features import growth, listening, pace, release
from experiments.benchmarks.features.catalogue import FEATURES
from experiments.benchmarks.features.inputs import Inputs
from experiments.markdown import markdown_table


class Table(StrEnum):
    RELEASE = auto()
    TRACKING = auto()
    LISTENING = auto()
    FEATURES = auto()


def main(
    tables: Annotated[list[Table] | None, typer.Argument(help="By default all.")] = None,
    released: Annotated[Path | None, typer.Option(help="A checkout to compare with.")] = None,
    only: Annotated[list[str] | None, typer.Option(help="Features with this in the name.")] = None,
    seed: Annotated[int, typer.Option(min=0, help="Of the inputs.")] = 100,
    repeats: Annotated[int, typer.Option(min=1, help="For tracking and the release.")] = 3,
    keep: Annotated[Path | None, typer.Option(help="Keep the inputs there, for reuse.")] = None,
) -> None:
    """Time every feature, tracking against the air time, and this checkout against a release."""
    if tables and Table.RELEASE in tables and not released:
        raise typer.BadParameter("the table of the release needs --released")
    wanted = tables or list(Table)
    with nullcontext(keep) if keep else TemporaryDirectory() as folder, threadpool_limits(1):
        (home := Path(folder).absolute()).mkdir(parents=True, exist_ok=True)
        inputs = Inputs(home, seed, 1)
        if Table.RELEASE in wanted and released:
            _show(release.HEADER, release.rows(released, inputs, repeats))
        if Table.TRACKING in wanted:
            _show(pace.HEADER, pace.rows(inputs, repeats))
        if Table.LISTENING in wanted:
            _show(listening.HEADER, listening.rows(inputs))
        if Table.FEATURES in wanted:
            chosen = (f for f in FEATURES if any(text in f.name for text in only or [""]))
            _show(growth.HEADER, (growth.row(feature, home, seed) for feature in chosen))


def _show(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Each row as soon as it is measured."""
    print(top := markdown_table(header, []), end="", flush=True)
    for row in rows:
        print(markdown_table(header, [row]).removeprefix(top), end="", flush=True)
    print()


if __name__ == "__main__":
    typer.run(main)
