"""A measured walk (Wi-Fi, two antennas, no geometry), before every method that can use it.

    python -m experiments.benchmarks.walk FOLDER [--window SECONDS]

The folder holds frames files ``NAME.npz``, and ``truth.csv`` with the columns ``time_s`` and
``NAME_doppler_hz``. A window with no moving path counts as an estimate of zero.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import Annotated

import numpy as np
import typer
from threadpoolctl import threadpool_limits

from experiments.markdown import markdown_table
from isac.testbed import track
from isac.testbed.analysis.windows import windows
from isac.testbed.baselines import Packets, indotrack, jump, widar2
from isac.testbed.dsp.base import Real
from isac.testbed.estimator import estimate
from isac.testbed.formats.frames_file import read_frames
from isac.testbed.tracking import Track, Update


def _joint(recording: Path, window_s: float) -> Iterator[Update]:
    for window in windows([(read_frames(recording), None)], window_s):
        moving = [
            Track(0, doppler_hz=p.doppler_hz)
            for p in estimate(window.frames).paths
            if p.kind == "moving"
        ]
        yield Update((window.start_s + window.end_s) / 2, tracks=tuple(moving))


def _baseline(
    method: Callable[..., list[Update]], recording: Path, window_s: float
) -> list[Update]:
    frames = read_frames(recording)
    assert frames.c_symbols is not None
    assert frames.c_time_s is not None
    packets = Packets(
        frames.c_symbols[:, 0], frames.c_time_s, frames.carrier_hz, frames.subcarrier_hz
    )
    return method(packets, 1, window_s=window_s)


METHODS: dict[str, Callable[[Path, float], Iterable[Update]]] = {
    "joint": _joint,
    "isac track": lambda recording, _: track(recording),
    "indotrack": partial(_baseline, indotrack),
    "widar2": partial(_baseline, widar2),
    "jump": partial(_baseline, jump),
}


def errors_hz(recording: Path, window_s: float, method: str = "joint") -> Real:
    """The first mover's error, in each window or update that the truth covers."""
    truth = np.genfromtxt(recording.with_name("truth.csv"), delimiter=",", names=True)
    time_s, doppler_hz = truth["time_s"], truth[f"{recording.stem}_doppler_hz"]
    errors = []
    for update in METHODS[method](recording, window_s):
        if time_s[0] <= update.time_s <= time_s[-1]:
            found_hz = update.tracks[0].doppler_hz if update.tracks else None
            errors.append((found_hz or 0.0) - np.interp(update.time_s, time_s, doppler_hz))
    return np.abs(errors)


def main(
    folder: Annotated[Path, typer.Argument(exists=True, file_okay=False)], window: float = 0.32
) -> None:
    recordings, rows = sorted(folder.glob("*.npz")), []
    with threadpool_limits(1):
        for method in METHODS:
            quantiles = (np.quantile(errors_hz(r, window, method), [0.5, 0.9]) for r in recordings)
            rows.append((method, *(f"{median:.1f} / {high:.1f}" for median, high in quantiles)))
    print("The error in Hz: its median / 90th percentile.\n")
    print(markdown_table(("Method", *(path.stem for path in recordings)), rows))


if __name__ == "__main__":
    typer.run(main)
