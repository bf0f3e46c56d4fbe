"""The channel without the clocks, spectrograms and cubes, as NetCDF-4 with axes and labels."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from importlib.metadata import version
from itertools import chain
from pathlib import Path
from typing import Literal, TypeAlias

import numpy as np

from isac.drivers.support.errors import InputError
from isac.drivers.support.storage import StrPath
from isac.testbed.analysis.inputs import Inputs
from isac.testbed.dsp.base import Real
from isac.testbed.export.cube import Grid, cube
from isac.testbed.export.labels import add_labels, find_truth
from isac.testbed.export.netcdf import Dataset, writing_dataset
from isac.testbed.export.windows import StageName, Timed, usual_stage, windows_of
from isac.testbed.formats.recording import Recording
from isac.testbed.frontend import Snapshots
from isac.testbed.frontend.blocks import BLOCK_S

Content: TypeAlias = Literal["channel", "spectrogram", "cube"]

_SPECTROGRAM_STEP_S = 0.016
_FLOOR = 1e-15


@dataclass(frozen=True)
class Request:
    """The arguments of ``export_run`` that shape a dataset."""

    content: Content
    stage: StageName | None
    step_s: float | None
    max_delay_s: float | None
    max_doppler_hz: float | None
    truth: StrPath | None
    truth_offset_s: float

    def __post_init__(self) -> None:
        if self.stage not in (None, "s", "c"):
            raise InputError(f'stage: {self.stage!r} is not known; give "s" or "c"')
        for name, least, most in (
            ("step_s", 1e-3, 1.0),
            ("max_delay_s", 1e-10, 1e-3),
            ("max_doppler_hz", 1.0, 1e6),
        ):
            if (value := getattr(self, name)) is not None and not least <= value <= most:
                raise InputError(f"{name}: {value:g} is out of range; give {least:g} to {most:g}")


def export_dataset(
    inputs: Inputs, out: Path, request: Request, warn: Callable[[str], None]
) -> None:
    stage = request.stage or usual_stage(inputs)
    usual_s = _SPECTROGRAM_STEP_S if request.content == "spectrogram" else BLOCK_S
    with writing_dataset(out) as dataset:
        stream = windows_of(inputs, stage, request.step_s or usual_s, warn)
        if not (opening := _opening(stream)):
            raise InputError(
                f"{inputs.name}: has no frames with a signal, or too few; measure again"
            )
        model = max((window for window, _ in opening), key=lambda window: len(window.time_s))
        truth = find_truth(inputs, request.truth, request.truth_offset_s, opening[0][1])
        _describe(dataset, inputs, model, request.content, stage)
        add: Callable[[Snapshots], Real]
        if request.content == "channel":
            add = _Channel(dataset, model)
        else:
            add = _Power(dataset, model, request, inputs)
        for window, epoch in chain(opening, stream):
            if not len(time_s := add(window)):
                continue
            dataset.add("time", "time", time_s, "s", "time on the input's clock")
            if epoch:
                posix_s = epoch.timestamp() + time_s
                dataset.add("utc", "time", posix_s, "seconds since 1970-01-01", "UTC")
            if truth:
                add_labels(dataset, truth, inputs.site, window, time_s)
        if truth and truth.names:
            dataset.describe({"persons": ", ".join(truth.names)})


def _opening(stream: Iterable[Timed]) -> list[Timed]:
    """The first windows, up to one that has grown to its full length."""
    taken = []
    for timed in stream:
        taken.append(timed)
        if timed[0].time_s[0] > taken[0][0].time_s[0]:
            break
    return taken


def _describe(dataset: Dataset, inputs: Inputs, model: Snapshots, content: str, stage: str) -> None:
    (link,), site, source = inputs.site.links, inputs.site, inputs.links[0].content
    placed = link.source_at_m or link.source_m
    facts = {
        "content": content,
        "stage": stage,
        "input": inputs.name,
        "software": f"isac-testbed {version('isac-testbed')}",
        "carrier_hz": model.axes.manifold.carrier_hz,
        "emulated": int(source.header.emulated) if isinstance(source, Recording) else None,
        "site_area_m": site.area_m,
        "site_ignore_m": np.ravel(site.ignore_m) if site.ignore_m else None,
    }
    dataset.describe(facts | {f"site_{key}": value for key, value in vars(link).items() if placed})


class _Channel:
    """Adds each window's new frames, and returns their times."""

    def __init__(self, dataset: Dataset, model: Snapshots) -> None:
        self._dataset, self._latest_s, self._groups = dataset, -math.inf, 0
        axes = model.axes
        dataset.put("subcarrier", "subcarrier", axes.offset_hz, "Hz", "offset from the band's mean")
        if axes.has_angles:
            dataset.put("element", "element", axes.manifold.element_m, "m", "position on the array")

    def __call__(self, window: Snapshots) -> Real:
        new, add = window.time_s > self._latest_s, self._dataset.add
        if new.any():
            used, group = np.unique(window.group[new], return_inverse=True)
            channel, background = window.channel[new], window.background[used]
            add("channel", "time beam subcarrier", channel, "1", "channel without the clocks")
            add("group_of", "time", (self._groups + group).astype(np.int32), "", "group, from 0")
            add(
                "background", "group beam subcarrier", background, "1", "static part of the channel"
            )
            add(
                "combiner", "group beam element", window.combiner[used], "1", "gain of each element"
            )
            self._latest_s, self._groups = float(window.time_s[-1]), self._groups + len(used)
        return np.asarray(window.time_s[new])


class _Power:
    """Adds each window's cube or spectrum, and returns the time of its middle."""

    def __init__(
        self, dataset: Dataset, model: Snapshots, request: Request, inputs: Inputs
    ) -> None:
        grid = Grid.of(model, inputs.site.area_m, request.max_delay_s, request.max_doppler_hz)
        axes = {
            "angle": (np.degrees(np.arcsin(grid.sine)), "degree", "angle from broadside"),
            "delay": (grid.delay_s, "s", "delay after the line of sight"),
            "doppler": (grid.doppler_hz, "Hz", "Doppler shift, positive as the path shortens"),
        }
        self._dataset, self._grid, self._latest_s = dataset, grid, -math.inf
        # A spectrogram, and a cube from an array of unknown geometry, leave out the first axes.
        self._merged = 2 if request.content == "spectrogram" else int(not model.axes.has_angles)
        self._dims = " ".join(["time", *list(axes)[self._merged :]])
        for name in self._dims.split()[1:]:
            dataset.put(name, name, *axes[name])

    def __call__(self, window: Snapshots) -> Real:
        # A window that has just grown longer may have its middle before the last one's.
        if (middle_s := (window.time_s[0] + window.time_s[-1]) / 2) <= self._latest_s:
            return np.zeros(0)
        self._latest_s = middle_s
        strongest = cube(window, self._grid).max(axis=tuple(range(self._merged)))
        power_db, add = 10 * np.log10(strongest + np.float32(_FLOOR)), self._dataset.add
        add("power", self._dims, power_db[None], "dB", "moving power over the line of sight's")
        add("window", "time", [np.ptp(window.time_s)], "s", "time from first frame to last")
        return np.array([middle_s])
