"""A campaign's results as arrays, and their figure against one swept value."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import NDArray

from isac.drivers.emulator import Scene
from isac.testbed.campaign.folder import CampaignFolder
from isac.testbed.campaign.plan.grid import Grid
from isac.testbed.dsp.base import Real
from isac.testbed.formats.results import Result
from isac.testbed.formats.results_csv import as_text
from isac.testbed.formats.run_folder import read_truth
from isac.testbed.report.page import Picture, new_figure, plain
from isac.testbed.report.style import CHAIN_COLOURS, KIND_COLOURS, KIND_NAMES, MUTED, legend, tidy
from isac.testbed.report.truth import WRONG, errors_between, found_paths, true_paths

_KINDS = list(KIND_NAMES)
_POINT_FIELDS = (
    *("point", "paths", "los_deg", "los_std_deg"),
    *("snr_db", "evm_percent", "turntable_deg", "clipped"),
)
_POINT = np.dtype([(name, float) for name in _POINT_FIELDS])
_PATH = np.dtype(
    [("point", float), ("kind", int), ("value", float, 4), ("std", float, 3), ("error", float, 3)]
)
_QUANTITIES = (("Angle", "°"), ("Doppler", "Hz"), ("Delay", "ns"), ("Power", "dB"))
_SCORED = "An honest σ lies at 1.5 times the median error."
_UNSCORED = "The last row has only the stated σ, since the true paths are not known."
_MOST_TICKS = 12
_LONGEST_TICK = 16


@dataclass(frozen=True, eq=False)
class ResultArrays:
    """Records of the points that did not fail and of their paths. What is unknown is NaN."""

    points: NDArray[np.void]
    paths: NDArray[np.void]
    emulated: bool


def result_arrays(folder: CampaignFolder) -> ResultArrays:
    points, paths, emulated = [], [np.zeros(0, _PATH)], False
    for outcome in folder.outcomes():
        if result := outcome.as_result():
            points.append(_point_record(outcome.point, result))
            truth = read_truth(folder.run_folder(outcome.point))
            paths.append(np.array(list(_path_records(outcome.point, result, truth)), _PATH))
            emulated |= bool(result.emulated)
    return ResultArrays(np.array(points, _POINT), np.concatenate(paths), emulated)


def _point_record(point: int, result: Result) -> tuple[Any, ...]:
    los = next((path for path in result.paths if path.kind == "los"), None)
    return (
        *(point, len(result.paths), los and los.aoa_deg, los and los.aoa_std_deg),
        *(result.estimate.snr_db, result.link and result.link.evm_percent),
        *(result.turntable_deg, result.clipped),
    )


def _path_records(point: int, result: Result, scene: Scene | None) -> Iterator[tuple[Any, ...]]:
    truth = true_paths(scene, result) if scene else np.zeros((0, 4))
    values = found_paths(result)
    apart = errors_between(values, truth, result)
    for path, value, errors in zip(result.paths, values, apart, strict=True):
        std = np.array([path.aoa_std_deg, path.doppler_std_hz, path.delay_std_s], float)
        nearest = np.fmin(errors / WRONG, 1).sum(axis=1).argsort()[:1]
        error = errors[nearest[0]] if len(nearest) else np.full(3, np.nan)
        # Angles all count, but only moving paths have a Doppler, and the LoS has no delay.
        meant = np.where([True, path.kind == "moving", path.kind != "los"], 1, np.nan)
        yield point, _KINDS.index(path.kind), value, std * [1, 1, 1e9] * meant, error * meant


def sweep_picture(found: ResultArrays, grid: Grid, place: int | None) -> Picture:
    """Against the axis at ``place``, or against the point's number if that is None."""
    figure = new_figure(7.6)
    panels = figure.subplots(3, 3, sharex=True).ravel()
    name = "point" if place is None else grid.axes[place].name
    point_x, path_x = found.points["point"], found.paths["point"]
    if place is not None:
        spots = _x_positions(panels, grid.axes[place].values)
        point_x, path_x = (
            spots[[grid.places(int(n))[place] for n in x]] for x in (point_x, path_x)
        )
    for column, (axes, (title, unit)) in enumerate(zip(panels, _QUANTITIES, strict=False)):
        _dots(axes, path_x, found.paths, column)
        tidy(axes, f"{title} ({unit})")
    for axes, key, title in (
        (panels[4], "paths", "Paths found"),
        (panels[5], "snr_db", "SNR (dB)"),
    ):
        axes.plot(point_x, found.points[key], ".", color=MUTED, alpha=0.35)
        axes.plot(*medians(point_x, found.points[key]), color=MUTED)
        tidy(axes, title)
    panels[4].set_ylim(-0.2, found.points["paths"].max() + 1)
    panels[4].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    for column, (axes, (title, unit)) in enumerate(zip(panels[6:], _QUANTITIES, strict=False)):
        _accuracy(axes, path_x, found.paths, column)
        tidy(axes, f"{title} accuracy ({unit})", x=plain(name[:40]))
    legend(figure)
    scored = np.isfinite(found.paths["error"]).any()
    caption = (
        f"Results against {name}. A dot is one path or one point, and lines are medians over the "
        "repeats and any other sweeps. Doppler, delay and power are relative to the LoS. "
        + (_SCORED if scored else _UNSCORED)
    )
    return Picture.of(figure, caption)


def _x_positions(panels: NDArray[Any], values: list[Any]) -> Real:
    """Each value's place along the axis: itself if all are numbers, or else its turn."""
    if all(type(value) in (int, float) and abs(value) < 1e100 for value in values):
        spots = np.array(values, float)
        crowded_at_the_low_end = np.median(spots) < spots.max() / 5
        if spots.min() > 0 and crowded_at_the_low_end:
            panels[0].set_xscale("log")
        elif all(type(value) is int for value in values):
            panels[0].xaxis.set_major_locator(MaxNLocator(5, integer=True, steps=[1, 2, 5, 10]))
        return spots
    ticks = range(0, len(values), -(-len(values) // _MOST_TICKS))
    texts = (" ".join(as_text(values[tick]).split()) for tick in ticks)
    short = [t if len(t) <= _LONGEST_TICK else f"{t[: _LONGEST_TICK - 1]}…" for t in texts]
    for axes in panels[6:]:
        axes.set_xticks(ticks, map(plain, short), rotation=30, ha="right", rotation_mode="anchor")
    panels[0].set_xlim(-0.5, len(values) - 0.5)
    return np.arange(len(values), dtype=float)


def _dots(axes: Axes, x: Real, paths: NDArray[np.void], column: int) -> None:
    for number in np.unique(paths["kind"]):
        kind, mine = _KINDS[number], paths["kind"] == number
        style: dict[str, Any] = {"color": KIND_COLOURS[kind], "label": KIND_NAMES[kind]}
        axes.plot(x[mine], paths["value"][mine, column], ".", alpha=0.6, **style)


def _accuracy(axes: Axes, x: Real, paths: NDArray[np.void], column: int) -> None:
    curves = {"error": ("error against the scene", "o-"), "std": ("stated σ", "s--")}
    for (key, (label, line)), colour in zip(curves.items(), CHAIN_COLOURS, strict=True):
        values = paths[key][:, column]
        spots, middles = medians(x, np.where(values > 0, values, np.nan))
        if len(spots):
            axes.semilogy(spots, middles, line, color=colour, markersize=3.5, label=label)
    if not axes.lines:
        axes.set_yticks([])
        axes.text(0.5, 0.5, "not known", color=MUTED, ha="center", transform=axes.transAxes)
    else:
        low, high = axes.get_ylim()
        axes.set_ylim(low / 1.5, high * 1.5)  # so that a flat line still has a tick beside it
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()


def medians(x: Real, y: Real) -> tuple[Real, Real]:
    """Of the known values at each distinct ``x``."""
    known = np.flatnonzero(np.isfinite(y))
    order = known[x[known].argsort()]
    spots, starts = np.unique(x[order], return_index=True)
    return spots, np.array([np.median(group) for group in np.split(y[order], starts)[1:]])
