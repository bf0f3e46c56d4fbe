"""Figures as PNG for a page, and as PDF and SVG files for a paper."""

import base64
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

import matplotlib
from matplotlib.figure import Figure

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import check_writable, naming_failure, replacing

DOTS_PER_INCH = 150
_PRINTED_DOTS_PER_INCH = 300
_LONGEST_NAME = 60


def as_png(figure: Figure) -> str:
    """The image in Base64."""
    buffer = io.BytesIO()
    with _any_script():
        figure.savefig(buffer, format="png", dpi=DOTS_PER_INCH, pil_kwargs={"compress_level": 3})
    return base64.b64encode(buffer.getvalue()).decode()


def check_unused(folder: Path) -> None:
    """Saved figures are never overwritten, since their user may have edited them."""
    if folder.exists() and not (folder.is_dir() and not any(folder.iterdir())):
        raise InputError(f"{folder}: already exists; name a new or empty folder for the figures")
    check_writable(folder / "figure")


def save_figures(named: Iterable[tuple[str, Figure]], folder: Path) -> None:
    """Save each as ``01-name.pdf`` and ``01-name.svg``, numbered in the order of the page."""
    # Publishers refuse Matplotlib's default Type 3 fonts, and text that stays text can be edited.
    for_print = matplotlib.rc_context({"pdf.fonttype": 42, "svg.fonttype": "none"})
    with naming_failure(folder), for_print, _any_script():
        folder.mkdir(parents=True, exist_ok=True)
        for number, (name, figure) in enumerate(named, start=1):
            stem = "-".join([f"{number:02d}", *re.findall(r"[a-z0-9]+", name.lower())])
            for kind in ("pdf", "svg"):
                with replacing(folder / f"{stem[:_LONGEST_NAME]}.{kind}") as file:
                    figure.savefig(file, format=kind, dpi=_PRINTED_DOTS_PER_INCH)


@contextmanager
def _any_script() -> Iterator[None]:
    """The font lacks some scripts. That needs no warning, as the page's text has each label too."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield
