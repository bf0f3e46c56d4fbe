"""From samples to tracks, against the air time, on each bench's default plan for people."""

from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager
from functools import partial
from pathlib import Path
from typing import Any

from experiments.benchmarks.features.inputs import SITE, Inputs
from experiments.benchmarks.speed import timed
from isac.drivers.emulator import load_scene
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.sequencer.kit import serve_sequencer
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.testbed import load_bench, sense, track
from isac.testbed.analysis.demodulator import demodulate
from isac.testbed.formats.recording import open_recording

HEADER = ("Bench", "Share of the air time", "Opening and demodulating")

_RUN_S = 3.0
_IN_PROCESS = {"The paper's": "emulator", "The paper's, with NR": "nr"}
_SERVED: dict[str, Callable[..., AbstractContextManager[Any]]] = {
    "Phaser": serve_kit,
    "Sequencer": serve_sequencer,
    "BBoxes": partial(serve_usrp, array="one"),
    "Fast BBoxes": partial(serve_usrp, array="fast"),
}


def rows(inputs: Inputs, repeats: int) -> Iterator[list[str]]:
    for number, name in enumerate([*_IN_PROCESS, *_SERVED]):
        if not (run := inputs.folder / f"pace-{number}").exists():
            _record(name, inputs, run)
        deque(track(run), maxlen=0)  # for the imports
        jobs = (track, lambda run: demodulate(open_recording(run), None))
        yield [name, *(f"{_least_s(job, run, repeats) / _RUN_S:.2f}" for job in jobs)]


def _record(name: str, inputs: Inputs, run: Path) -> None:
    scene = load_scene(inputs.toml("room"))
    options: dict[str, Any] = {"duration_s": _RUN_S, **SITE}
    if name in _IN_PROCESS:
        sense(inputs.toml(_IN_PROCESS[name]), run, scene=scene, seed=inputs.seed, **options)
        return
    with _SERVED[name](scene, inputs.seed) as kit:
        sense(load_bench(kit.tables), run, **options)


def _least_s(job: Callable[[Path], Iterable[object]], run: Path, repeats: int) -> float:
    return min(timed(lambda: deque(job(run), maxlen=0))[1] for _ in range(repeats))
