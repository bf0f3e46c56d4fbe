"""Results, tracks and scores as tables, and on a user's own axes."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from isac.drivers.support.errors import InputError
from isac.testbed.estimator import Estimate
from isac.testbed.formats import tracks
from isac.testbed.formats.results import Result
from isac.testbed.formats.results_csv import path_records
from isac.testbed.scoring import Score
from isac.testbed.tracking import Update

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Answer: TypeAlias = Result | Estimate | Update | Score
Answers: TypeAlias = Answer | Iterable[Answer] | Mapping[str, Score]


def table(answers: Answers) -> dict[str, NDArray[Any]]:
    """Columns by their names, as ``pandas.DataFrame`` takes them. An unknown number is NaN.

    There is a row for each path of results and estimates, for each track of updates, and for
    each tracker of scores.
    """
    rows = list(_records(answers))
    names = dict.fromkeys(key for row in rows for key in row if key not in ("paths", "link"))
    return {name: _column([row.get(name) for row in rows]) for name in names}


def plot(answers: Answers, axes: "Axes | None" = None, x: str = "", y: str = "") -> "Axes":
    """Draw on these axes, or on pyplot's current ones, and return them.

    Scores are drawn as CDFs. For the rest, ``x`` and ``y`` are columns of their ``table``: by
    default the places of tracks, and the angles and Dopplers of paths.
    """
    from isac.testbed.report.scores import draw_cdf

    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.gca()
    if isinstance(answers, Score | Mapping):
        draw_cdf(axes, {"tracker": answers} if isinstance(answers, Score) else answers)
    else:
        _scatter(axes, table(answers), x, y)
    if axes.get_legend_handles_labels()[0]:
        axes.legend()
    return axes


def _scatter(axes: "Axes", columns: Mapping[str, NDArray[Any]], x: str, y: str) -> None:
    followed = "id" in columns
    if not followed and "kind" not in columns:
        return
    usual = ("aoa_deg", "doppler_hz")
    if followed:
        usual = ("x_m", "y_m") if np.isfinite(columns["x_m"]).any() else ("time_s", "doppler_hz")
    x, y = x or usual[0], y or usual[1]
    if unknown := {x, y} - set(columns):
        raise InputError(f"plot: has no column {unknown.pop()!r}; choose from {', '.join(columns)}")
    groups = np.array([_label(each) for each in columns["id" if followed else "kind"].tolist()])
    for label in dict.fromkeys(groups[np.isfinite(columns[y])].tolist()):
        rows = groups == label
        axes.plot(columns[x][rows], columns[y][rows], ".-" if followed else "o", label=label)
    axes.set(xlabel=x, ylabel=y)
    if (x, y) == ("x_m", "y_m"):
        axes.set_aspect("equal", adjustable="datalim")


def _label(group: str | float) -> str:
    if isinstance(group, str):
        return group or "path"
    return "path" if np.isnan(group) else f"track {group:g}"


def _records(answers: object) -> Iterator[Mapping[str, Any]]:
    match answers:
        case Result():
            yield from path_records(answers.to_json())
        case Estimate():
            yield from path_records(asdict(answers))
        case Update():
            yield from tracks.records(answers)
        case Score():
            yield answers.figures()
        case Mapping():
            yield from ({"tracker": k, **row} for k, v in answers.items() for row in _records(v))
        case Iterable() if not isinstance(answers, str):
            yield from (row for each in answers for row in _records(each))
        case _:
            raise InputError(f"{answers!r:.60} is no result, estimate, update or score")


def _column(values: list[Any]) -> NDArray[Any]:
    if any(isinstance(value, str) for value in values):
        return np.array([value or "" for value in values], dtype=object)
    return np.array(values, dtype=float if None in values else None)
