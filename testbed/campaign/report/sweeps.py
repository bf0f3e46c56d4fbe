"""A campaign's paths as arrays, and their charts against one swept value."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import NDArray

from isac.testbed.campaign.assessment import Assessment
from isac.testbed.campaign.folder import CampaignFolder
from isac.testbed.campaign.report.axis import SweepAxis, draw_groups, medians, say_if_empty
from isac.testbed.formats.results import Result
from isac.testbed.report.page import Picture, figure_of
from isac.testbed.report.style import KIND_COLOURS, KIND_NAMES, legend
from isac.testbed.report.truth import found_paths

_KINDS = list(KIND_NAMES)
_POINT_FIELDS = ("point", "paths", "los_deg", "los_std_deg", "snr_db", "evm_percent")
_POINT = np.dtype([(name, float) for name in (*_POINT_FIELDS, "turntable_deg")])
_PATH = np.dtype(
    [("point", float), ("kind", int), ("value", float, 4), ("std", float, 3), ("error", float, 3)]
)
_QUANTITIES = (("Angle", "°"), ("Doppler", "Hz"), ("Delay", "ns"), ("Power", "dB"))
_ACCURACIES = {"error": ("error", {"ls": "-"}), "std": ("stated σ", {"ls": "--", "mfc": "white"})}
_SCORED = (
    "An error is the distance from the scene's true value, and σ is the standard deviation that "
    "the estimator states. If σ is right, it lies at 1.5 times the median error."
)
_UNSCORED = (
    "The true paths are not known, so the accuracy is only the standard deviation σ that the "
    "estimator states."
)


@dataclass(frozen=True, eq=False)
class ResultArrays:
    """Records of the points that did not fail and of their paths. What is unknown is NaN."""

    points: NDArray[np.void]
    paths: NDArray[np.void]
    methods: tuple[str, ...]
    emulated: bool


def result_arrays(folder: CampaignFolder, assessed: Sequence[Assessment]) -> ResultArrays:
    points, paths, methods, emulated = [], [np.zeros(0, _PATH)], set(), False
    for point in assessed:
        if (outcome := folder.outcome(point.point)) and (result := outcome.as_result()):
            points.append(_point_record(point.point, result))
            paths.append(np.array(list(_path_records(point, result)), _PATH))
            methods.add(result.method)
            emulated |= bool(result.emulated)
    every = np.concatenate(paths)
    return ResultArrays(np.array(points, _POINT), every, tuple(sorted(methods)), emulated)


def _point_record(point: int, result: Result) -> tuple[Any, ...]:
    los = next((path for path in result.paths if path.kind == "los"), None)
    return (
        *(point, len(result.paths), los and los.aoa_deg, los and los.aoa_std_deg),
        *(result.estimate.snr_db, result.link and result.link.evm_percent, result.turntable_deg),
    )


def _path_records(point: Assessment, result: Result) -> Iterator[tuple[Any, ...]]:
    for path, value, error in zip(result.paths, found_paths(result), point.errors, strict=True):
        std = np.array([path.aoa_std_deg, path.doppler_std_hz, path.delay_std_s], float)
        # Angles all count, but only moving paths have a Doppler, and the LoS has no delay.
        meant = np.where([True, path.kind == "moving", path.kind != "los"], 1, np.nan)
        kind = _KINDS.index(path.kind)
        yield point.point, kind, value, std * [1, 1, 1e9] * meant, abs(error) * meant


def sweep_picture(found: ResultArrays, along: SweepAxis) -> Picture:
    panels = [_counts(found, along, "paths", "Paths found")]
    panels[0].set_ylim(-0.2, found.points["paths"].max() + 1)
    panels[0].yaxis.set_major_locator(MaxNLocator(5, integer=True))
    panels.append(_counts(found, along, "snr_db", "SNR (dB)"))
    for column in range(len(_QUANTITIES)):
        panels.append(_values(found.paths, along, column))
        if column < found.paths["error"].shape[1]:
            panels.append(_accuracy(found.paths, along, column))
    for axes in panels:
        say_if_empty(axes)
        legend(figure_of(axes))
    caption = (
        f"Results against {along.name}. A dot is one path or one point, and lines are medians. "
        "Doppler, delay and power are relative to the LoS. "
    )
    scored = np.isfinite(found.paths["error"]).any()
    return Picture.of_panels(panels, caption + (_SCORED if scored else _UNSCORED))


def _counts(found: ResultArrays, along: SweepAxis, key: str, title: str) -> Axes:
    axes = along.panel(title)
    draw_groups(axes, along, found.points["point"], found.points[key])
    return axes


def _values(paths: NDArray[np.void], along: SweepAxis, column: int) -> Axes:
    axes, x = along.panel("{} ({})".format(*_QUANTITIES[column])), along.x(paths["point"])
    for number in np.unique(paths["kind"]):
        kind, mine = _KINDS[number], paths["kind"] == number
        style: dict[str, Any] = {"color": KIND_COLOURS[kind], "label": KIND_NAMES[kind]}
        axes.plot(x[mine], paths["value"][mine, column], ".", alpha=0.6, **style)
    return axes


def _accuracy(paths: NDArray[np.void], along: SweepAxis, column: int) -> Axes:
    axes, x = along.panel("{} accuracy ({})".format(*_QUANTITIES[column])), along.x(paths["point"])
    for look, mine in along.groups(paths["point"]):
        for key, (name, line) in _ACCURACIES.items():
            values = paths[key][mine, column]
            spots, middles = medians(x[mine], np.where(values > 0, values, np.nan))
            if len(spots):
                label = f"{look['label']}: {name}".removeprefix(": ")
                axes.semilogy(spots, middles, **(look | line | {"label": label}))
    if axes.lines:
        low, high = axes.get_ylim()
        axes.set_ylim(low / 1.5, high * 1.5)  # so that a flat line still has a tick beside it
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if high / low < 300 else (1,)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    return axes
