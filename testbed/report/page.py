"""One self-contained HTML page from plain blocks. All text is escaped, and nothing is fetched."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Literal, Self, TypeAlias

import matplotlib.style
from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import make_room, replacing
from isac.testbed.report.rendering import as_png, check_unused, save_figures

Level: TypeAlias = Literal["good", "caution", "bad", "unknown"]

PAGE_INCHES = 9.0
# At this width the labels can be read on a phone, and in one column of a paper.
PANEL_INCHES = 4.2
_MARGIN_INCHES = {"left": 0.64, "right": 0.14, "top": 0.3, "bottom": 0.48}
_MARK = b'<meta name="generator" content="isac-testbed">'


@dataclass(frozen=True)
class Text:
    text: str
    warning: bool = False


@dataclass(frozen=True)
class Verdict:
    """What a reader should know first: a short headline, and the reasons for it."""

    level: Level
    headline: str
    reasons: Sequence[str] = ()


@dataclass(frozen=True)
class Facts:
    """Names and their values, side by side."""

    items: Sequence[tuple[str, str]]


@dataclass(frozen=True)
class Hyperlink:
    """``target`` is a file or folder, as a URL relative to the page."""

    text: str
    target: str


@dataclass(frozen=True)
class Links:
    """A line that leads to other pages."""

    links: Sequence[Hyperlink]


Cell: TypeAlias = str | Sequence[Hyperlink]


@dataclass(frozen=True)
class Table:
    """On a narrow screen, each row of a wide table wraps, with a heading over every cell.

    Attributes:
        note: stands under the table, and explains its columns.
        levels: colours for some of the rows, by their index.
    """

    columns: Sequence[str]
    rows: Sequence[Sequence[Cell]]
    note: str = ""
    levels: dict[int, Level] = field(default_factory=dict)


@dataclass(frozen=True)
class Picture:
    """Figures that share a caption. They stand side by side as far as the screen allows.

    The caption says what to look for, and stands in for the picture in screen readers.
    """

    figures: Sequence[Figure]
    caption: str

    @classmethod
    def of(cls, figure: Figure, caption: str) -> Self:
        return cls([figure], caption)

    @classmethod
    def of_panels(cls, panels: Iterable[Axes], caption: str) -> Self:
        return cls(list(dict.fromkeys(map(figure_of, panels))), caption)


Block: TypeAlias = Text | Verdict | Facts | Links | Table | Picture


@dataclass(frozen=True)
class Chapter:
    """A block that is None is left out, and so is a chapter that has no other."""

    title: str
    blocks: Iterable[Block | None]


def new_figure(height: float = 3.2) -> Figure:
    """A figure as wide as the page, which a narrow screen scrolls. Prefer ``new_panel``."""
    return Figure(figsize=(PAGE_INCHES, height), layout="constrained")


def new_panel(name: str, height: float = 2.9) -> Axes:
    """The axes of a figure half as wide as the page. ``name`` is that of its PDF and SVG files."""
    return new_stack(name, 1, height)[0]


def new_stack(name: str, rows: int, height: float) -> list[Axes]:
    """As ``new_panel``, with several axes above one another that share their x axis.

    The margins are fixed, since a layout engine would take as long as the drawing does.
    """
    figure, inches = Figure(figsize=(PANEL_INCHES, height)), _MARGIN_INCHES
    figure.set_label(name)
    figure.subplots_adjust(
        left=inches["left"] / PANEL_INCHES,
        right=1 - inches["right"] / PANEL_INCHES,
        top=1 - inches["top"] / height,
        bottom=inches["bottom"] / height,
        hspace=0.12,
    )
    stack = list(figure.subplots(rows, sharex=True, squeeze=False)[:, 0])
    for axes in stack:  # most of the time to draw a chart goes into its ticks
        axes.locator_params(nbins=5, steps=[1, 2, 5, 10])
    return stack


def figure_of(axes: Axes) -> Figure:
    assert isinstance(axes.figure, Figure)
    return axes.figure


def plain(text: str) -> str:
    """A user's text for a figure, where dollar signs would start a formula."""
    return text.replace("$", r"\$")


def check_replaceable(path: Path, figures: Path | None = None) -> None:
    """A page replaces an earlier page and nothing else. Saved figures replace nothing."""
    if not path.parent.is_dir():
        raise InputError(f"{path}: its folder does not exist; create it first")
    make_room(path)
    if figures is not None:
        check_unused(figures)
    if not path.exists():
        return
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(512)
        if not head or _MARK in head:
            return
    raise InputError(f"{path}: exists, and is not a report; name a new .html file")


@contextmanager
def default_style() -> Iterator[None]:
    """Set aside a user's own Matplotlib settings, such as a dark theme or LaTeX."""
    with matplotlib.style.context("default"):
        yield


def write_page(
    path: Path,
    title: str,
    chapters: Iterable[Chapter],
    emulated: bool,
    figures: Path | None = None,
) -> None:
    """Write the page. With a new folder as ``figures``, also save each figure there."""
    check_replaceable(path, figures)
    with default_style():
        filled = [(each.title, list(filter(None, each.blocks))) for each in chapters]
        text = _template().render(
            title=title, chapters=filled, emulated=emulated, as_png=as_png, panel=PANEL_INCHES
        )
        with replacing(path) as file:
            file.write(text.encode(errors="replace"))  # a file's name need not be valid UTF-8
        if figures is not None:
            save_figures(_named_figures(filled), figures)


@cache
def _template() -> Template:
    loader = FileSystemLoader(Path(__file__).parent)
    options = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True
    )
    return options.get_template("page.html")


def _named_figures(chapters: list[tuple[str, list[Block]]]) -> Iterator[tuple[str, Figure]]:
    for title, blocks in chapters:
        for block in blocks:
            if isinstance(block, Picture):
                yield from ((str(each.get_label() or title), each) for each in block.figures)
