"""Results and progress in the terminal. Progress goes to standard error, and only to a screen."""

import json
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    ProgressColumn,
    TextColumn,
    TimeElapsedColumn,
)
from rich.table import Table

from isac.testbed.cli.pipes import OutputClosed, output_closed
from isac.testbed.cli.updates import UpdatePrinter
from isac.testbed.formats.results import Result
from isac.testbed.formats.results_csv import ResultsCsv
from isac.testbed.report.tables import path_columns, path_rows, result_facts

if TYPE_CHECKING:
    from isac.testbed.sensing import Observer
    from isac.testbed.tracking import Update


def console(stderr: bool = False) -> Console:
    """A console that prints users' text as it is."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def progress_bar(*columns: ProgressColumn | str, **options: Any) -> Progress:
    """A bar that shows only on a screen, and vanishes at its end."""
    screen = console(stderr=True)
    screen.quiet = not screen.is_terminal  # older Rich ends even a disabled bar with a blank line
    return Progress(*columns, console=screen, transient=True, disable=screen.quiet, **options)


def print_table(columns: Sequence[str], rows: Sequence[Sequence[str]]) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for number, column in enumerate(columns):
        table.add_column(column, justify="right" if number else "left", overflow="fold")
    for row in rows:
        table.add_row(*row)
    console().print(table)


def print_result(result: Result, as_json: bool) -> None:
    if as_json:
        print(json.dumps(result.to_json()), flush=True)
        return
    out = console()
    stretch = f"{result.start_s:.3f} to {result.end_s:.3f} s"
    out.print(f"{result.input}, {stretch}", style="bold", soft_wrap=True)
    if result.paths:
        print_table(path_columns(result), path_rows(result))
    out.print("" if result.paths else "No path found.")
    for name, value in result_facts(result):
        out.print(f"{name:<11}{value}", style="dim", soft_wrap=True)
    for warning in result.warnings:
        out.print(f"Warning: {warning}", style="yellow", soft_wrap=True)
    out.print()


@dataclass
class Terminal:
    """An observer that shows a progress bar, and prints each result and each update of the tracks.

    If the output is closed, the command goes on to write its files, unless it ``needs_reader``.
    """

    bar: Progress
    as_json: bool
    needs_reader: bool = False
    shown: int = 0
    _print_update: UpdatePrinter | None = None
    _warnings: tuple[str, ...] = ()

    def progress(self, label: str, done: int, total: int) -> None:
        self.bar.update(self.bar.task_ids[0], description=label, completed=done, total=total)

    def result(self, result: Result) -> None:
        if self.as_json or not self._print_update:
            self._show(lambda: print_result(result, self.as_json))
            return
        # The table of tracks runs on, broken only by a warning that is new.
        if new := [f"Warning: {text}" for text in result.warnings if text not in self._warnings]:
            self._show(lambda: print(*new, sep="\n", flush=True))
        self._warnings = result.warnings

    def update(self, update: "Update") -> None:
        printer = self._print_update = self._print_update or UpdatePrinter(self.as_json)
        self._show(lambda: printer(update))

    def _show(self, printing: Callable[[], None]) -> None:
        self.shown += 1
        if not output_closed():
            self.bar.stop()
            printing()
            if output_closed() and not self.needs_reader:
                print("isac: the output was closed; going on to write the files", file=sys.stderr)
            self.bar.start()
        if output_closed() and self.needs_reader:
            raise OutputClosed


@contextmanager
def terminal(as_json: bool = False, needs_reader: bool = False) -> Iterator[Terminal]:
    label = TextColumn("{task.description}", markup=False)
    columns = (label, BarColumn(), MofNCompleteColumn(), TimeElapsedColumn())
    with progress_bar(*columns, redirect_stdout=False) as bar:
        bar.add_task("Starting", total=None)
        yield Terminal(bar, as_json, needs_reader)


@contextmanager
def observing(
    screen: "Observer", publish: str | None = None, csv: Path | None = None
) -> Iterator[list["Observer"]]:
    """The screen, and what ``--publish`` and ``--csv`` ask for."""
    with ExitStack() as stack:
        observers: list[Observer] = []
        if csv is not None:
            observers.append(stack.enter_context(closing(ResultsCsv(csv))))
        if publish is not None:
            from isac.testbed.monitor.publisher import Publisher

            observers.append(stack.enter_context(Publisher(publish)))
        yield [*observers, screen]  # last, since a closed output may end the command
