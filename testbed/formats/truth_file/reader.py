"""Reading where people really were, as spreadsheets and motion-capture systems save it."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import TypeAlias

import numpy as np

from isac.drivers.support.errors import InputError
from isac.drivers.support.spreadsheet import Column, read_rows
from isac.testbed.dsp.base import Real
from isac.testbed.formats.truth_file.cells import in_units, times_s
from isac.testbed.formats.truth_file.checks import check_floor, check_route, middle_of
from isac.testbed.formats.truth_file.layouts import METRES, Layout, Meaning, layout_of
from isac.testbed.scoring import Truth

LARGEST_TRUTH_BYTES = 256 << 20
MOST_PEOPLE = 1000

Route: TypeAlias = tuple[str, Real, dict[str, Real]]
"""A person's name, times, and position on each axis, with NaN where they were not seen."""

_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "none", "-"}
# A spreadsheet's errors, such as #DIV/0!, are no remarks.
_REMARK = re.compile(r"#(?![A-Z/0]+[!?]?$)")
_NONE = np.zeros((0, 2))


def read_truth_file(path: Path, axes: str | None = None, people: Sequence[str] = ()) -> Truth:
    """
    Args:
        axes: the file's axes that are the room's x and y, such as ``x,-z``.
        people: the names of those to read; by default everybody.
    """
    layout = layout_of(path, read_rows(path, LARGEST_TRUTH_BYTES))
    table = _Table(path, layout)
    floor = _floor(axes or layout.axes)
    time_s, epoch = table.times()
    routes = {name: (t, place) for name, t, place in table.routes(time_s, [a for _, a in floor])}
    if unknown := [name for name in people if _name(name) not in routes]:
        raise InputError(f"{path}: has no person {unknown[0]!r}; choose from {', '.join(routes)}")
    times, names, places = [], [], []
    for name in dict.fromkeys(map(_name, people)) or routes:
        route_s, on_axis = routes[name]
        place_m = np.column_stack([sign * on_axis[axis] for sign, axis in floor])
        seen = np.isfinite(place_m).all(axis=1)
        check_route(f"{path}: person {name}", route_s[seen], place_m[seen])
        if not axes:
            check_floor(path, on_axis, [axis for _, axis in floor])
        times += [route_s[seen]]
        names += [name] * int(seen.sum())
        places += [place_m[seen]]
    if len(time_s) and not names:
        raise InputError(f"{path}: none of its rows has a position; for an empty room, delete them")
    return Truth.sampled(np.concatenate([[], *times]), names, np.vstack([_NONE, *places]), epoch)


class _Table:
    def __init__(self, path: Path, layout: Layout) -> None:
        self._path, self._layout = path, layout
        self._meanings = {n: each for n, each in enumerate(layout.columns) if each}
        self._time = self._only("time", lambda meaning: meaning.scale is not None)
        if self._time is None:
            raise InputError(f"{path}: has no column of times; export them too")
        rows = [row for row in layout.rows if not _REMARK.match(row[1][0])]
        while rows and not re.search(r"\d", "".join(rows[-1][1][self._time : self._time + 1])):
            rows.pop()  # a total, or a remark
        self._rows, width = rows, len(layout.columns)
        for line, cells in rows:
            if len(cells) > width and re.search(r"\d", "".join(cells[width:])):
                raise InputError(
                    f"{path}: line {line} has {len(cells)} cells under {width} headings; if its "
                    "numbers have decimal commas, save the file with semicolons between the cells"
                )

    def times(self) -> tuple[Real, datetime | None]:
        """In seconds, and from which instant, if they are dates."""
        assert self._time is not None
        return times_s(self._column(self._time), self._meanings[self._time])

    def routes(self, time_s: Real, floor: Sequence[str]) -> Iterator[Route]:
        """Each person has their own rows, or else their own columns."""
        markers: dict[tuple[str, str], dict[str, int]] = {}
        for index, meaning in self._meanings.items():
            if meaning.kind in ("x", "y", "z"):
                axes = markers.setdefault((meaning.person, meaning.marker), {})
                if axes.setdefault(meaning.kind, index) != index:
                    raise self._twice(axes[meaning.kind], index)
        whole = {key: axes for key, axes in markers.items() if set(floor) <= set(axes)}
        if not whole:
            raise InputError(
                f"{self._path}: has no positions on the axes {' and '.join(floor)}; head them x_m "
                "and y_m, or name the floor's axes with --truth-axes"
            )
        named = self._only("person", lambda meaning: "person" in meaning.heading.lower())
        if named is not None and (len(whole) == 1 or ("", "") in whole):
            axes = whole.get(("", "")) or next(iter(whole.values()))
            yield from self._by_rows(self._column(named), time_s, self._places(axes, floor))
            return
        for person in dict.fromkeys(person for person, _ in whole):
            mine = [self._places(axes, floor) for key, axes in whole.items() if key[0] == person]
            yield _name(person or "1"), time_s, middle_of(self._path, person, mine, floor)

    def _by_rows(self, column: Column, time_s: Real, place: dict[str, Real]) -> Iterator[Route]:
        spelled, numbers = np.unique(column.texts, return_inverse=True)
        if len(spelled) > MOST_PEOPLE:
            raise InputError(
                f"{self._path}: {column.heading}: names over {MOST_PEOPLE} people; if it numbers "
                "the rows, rename it"
            )
        names = np.array([_name(text) for text in spelled])[numbers]
        if (nameless := (names == "") & np.isfinite(list(place.values())).any(axis=0)).any():
            raise column.refuse(int(nameless.argmax()), "a person's name or number")
        for name in filter(None, np.unique(names).tolist()):
            yield name, time_s[names == name], {a: v[names == name] for a, v in place.items()}

    def _places(self, axes: dict[str, int], floor: Sequence[str]) -> dict[str, Real]:
        place = {}
        for axis, index in axes.items():
            column, meaning = self._column(index), self._meanings[index]
            if axis in floor or meaning.scale:
                seen = [text.lower() not in _MISSING for text in column.texts]
                place[axis] = np.full(len(seen), np.nan)
                place[axis][seen] = in_units(column.where(seen), meaning, METRES)
        if (half := np.isnan(place[floor[0]]) != np.isnan(place[floor[1]])).any():
            line, _ = self._rows[half.argmax()]
            raise InputError(f"{self._path}: line {line}: has half a position; fill or empty it")
        if self._layout.zero_is_missing:
            unseen = ~np.any(list(place.values()), axis=0)
            place = {axis: np.where(unseen, np.nan, values) for axis, values in place.items()}
        return place

    def _only(self, kind: str, preferred: Callable[[Meaning], bool]) -> int | None:
        found = [index for index, meaning in self._meanings.items() if meaning.kind == kind]
        found = [index for index in found if preferred(self._meanings[index])] or found
        if len(found) > 1:
            raise self._twice(*found[:2])
        return found[0] if found else None

    def _twice(self, first: int, second: int) -> InputError:
        one, other = self._meanings[first], self._meanings[second]
        return InputError(
            f"{self._path}: both {one.heading!r} and {other.heading!r} could be the {one.kind}; "
            "remove or rename one"
        )

    def _column(self, index: int) -> Column:
        texts = [cells[index] if index < len(cells) else "" for _, cells in self._rows]
        lines = [line for line, _ in self._rows]
        return Column(self._path, self._meanings[index].heading, lines, texts)


def _name(text: str) -> str:
    """A spreadsheet may write person 1 as 1.0 or 01, and a typist may end a name with a point."""
    text = unicodedata.normalize("NFKC", text).strip().lstrip("'").rstrip(".").casefold()
    return found[1] if (found := re.fullmatch(r"0*(\d+)([.,]0*)?", text)) else text


def _floor(axes: str) -> list[tuple[int, str]]:
    found = re.fullmatch(r"([-+]?)([xyz]),([-+]?)([xyz])", axes.lower().replace(" ", ""))
    if not found or found[2] == found[4]:
        raise InputError(f"truth_axes: {axes!r} is not two axes; give them as x,y or x,-z")
    return [(-1 if found[n] == "-" else 1, found[n + 1]) for n in (1, 3)]
