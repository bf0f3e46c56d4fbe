"""This checkout against that of an earlier release. They take turns, each on one thread."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from importlib.resources import files
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from experiments.benchmarks.features.inputs import Inputs, save_plainly
from experiments.benchmarks.features.stopwatch import isac, measure

HEADER = ("Work", "Release (s)", "Now (s)", "Times faster")

_SCENE = files("isac.examples") / "people.toml"
_RUN = ("sense", "emulator", "--scene", _SCENE, "--duration=1", "--no-report")
_TRACKING = ("--source-m=4.03", "--area-m=-3.5,3.5,0,7")
# It uses only names that every release has.
_JOINT = """
import statistics, sys, time
from isac.testbed import load_frames
from isac.testbed.estimator import estimate

def seconds(frames):
    began_s = time.process_time()
    estimate(frames)
    return time.process_time() - began_s

estimate(load_frames(sys.argv[1]))
print(statistics.median(seconds(load_frames(name)) for name in sys.argv[2:]))
"""


def python_of(checkout: Path) -> Path:
    if not (python := checkout.absolute() / ".venv/bin/python").exists():
        sys.exit(f"error: {checkout} has no environment; run `./run --version` in it first")
    return python


def rows(released: Path, inputs: Inputs, repeats: int) -> Iterator[list[str]]:
    """The least time of each over the repeats. Each version reads the run that it made itself."""
    pythons = (python_of(released), Path(sys.executable))
    # Both get a cache of compiled modules, which is filled first and lies in neither checkout.
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONDONTWRITEBYTECODE": ""}
    env["PYTHONPYCACHEPREFIX"] = str(inputs.home / "bytecode")
    runs = {python: inputs.folder / f"run-by-{n}" for n, python in enumerate(pythons)}
    for python, run in runs.items():
        if not run.exists():
            measure(isac(*_RUN[:-1], *_TRACKING, "--out", run, python=python), env=env)

    def command(*arguments: object, suffix: str = "") -> Callable[[Path], float]:
        def seconds(python: Path) -> float:
            with TemporaryDirectory(dir=inputs.home) as out:
                given = [runs[python] if each is None else each for each in arguments]
                given += [Path(out, f"out{suffix}")] if arguments[-1] == "--out" else []
                return measure(isac(*given, python=python), env=env)[0].seconds

        return seconds

    def joint(names: Sequence[Path]) -> Callable[[Path], float]:
        script = ["-c", _JOINT, *map(str, [inputs.frames_files()[0], *names])]
        return lambda python: float(measure([str(python), *script], env=env)[1])

    scenes = Inputs(inputs.home, inputs.seed, 4).frames_files()
    scan, scan_s = _scan_of_dwells(inputs)
    for name, seconds in {
        "That run": command(*_RUN, *_TRACKING, "--out"),
        "The same without tracking": command(*_RUN, "--out"),
        "`estimate` on that run": command("estimate", None),
        "`export` of that run": command("export", None, "--out", suffix=".npz"),
        "`demo --room`": command("demo", "--room", "--out"),
        "`joint` on the paper's benchmark": joint(scenes),
        f"`joint` on a Phaser's scan of {scan_s:.2f} s in a room": joint([scan]),
    }.items():
        then_s, now_s = np.min([list(map(seconds, pythons)) for _ in range(repeats)], axis=0)
        yield [name, f"{then_s:#.3g}", f"{now_s:#.3g}", f"{then_s / now_s:.1f}"]


def _scan_of_dwells(inputs: Inputs) -> tuple[Path, float]:
    """A frames file of the emulated Phaser's default cycle, and the time that its frames span."""
    from isac.drivers.emulator import load_scene
    from isac.drivers.emulator.iio.kit import serve_kit
    from isac.testbed import load_bench, load_frames, sense

    if not (run := inputs.folder / "scan").exists():
        with serve_kit(load_scene(inputs.toml("room")), inputs.seed) as kit:
            sense(load_bench(kit.tables), run)
    frames = load_frames(run)
    save_plainly(file := inputs.folder / "scan.npz", frames)
    return file, float(np.ptp(frames.arrays()["c_time_s"]))
