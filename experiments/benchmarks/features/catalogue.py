"""Every feature whose work can grow, as a command and as a call in Python."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, Literal

from experiments.benchmarks.features.inputs import SITE, SITE_OPTIONS, SOURCE_DEG, Inputs
from experiments.benchmarks.features.stopwatch import isac, serving
from isac import testbed


@dataclass(frozen=True)
class Job:
    """
    Attributes:
        arguments: of the ``isac`` command.
        call: the same work in Python.
        baseline: plain NumPy or a peer, on the same input.
        server: the command line of what must run beside the command.
    """

    arguments: Sequence[object]
    call: Callable[[], object]
    baseline: Callable[[], object] | None = None
    server: Sequence[str] = ()


@dataclass(frozen=True)
class Feature:
    """``job`` is given the inputs and an empty folder. ``small`` describes the small input."""

    name: str
    small: str
    job: Callable[[Inputs, Path], Job]


def _later(module: str, function: str, *arguments: object, **options: object) -> Callable[[], Any]:
    """A call that imports its module only when it is made, so that no other pays the memory."""
    return lambda: getattr(import_module(module), function)(*arguments, **options)


_plain = partial(_later, "experiments.benchmarks.features.plain")
_campaign = partial(_later, "isac.testbed.campaign")


def _drain(answers: Iterable[object]) -> None:
    deque(answers, maxlen=0)


def _sense(
    inputs: Inputs,
    out: Path,
    scene: str = "paths",
    bench: str = "emulator",
    seconds: float = 0.2,
    people: bool = False,
    keep: Literal["samples", "frames"] = "samples",
    baseline: Callable[[], object] | None = None,
) -> Job:
    files, seconds, run = (inputs.toml(bench), inputs.toml(scene)), seconds * inputs.size, out / "r"
    options = [f"--scene={files[1]}", f"--seed={inputs.seed}", f"--duration={seconds}"]
    options += [f"--keep={keep}", *(SITE_OPTIONS if people else ())]
    keys: dict[str, Any] = {"scene": files[1], "seed": inputs.seed, "duration_s": seconds}
    return Job(
        ["sense", files[0], *options, "--no-report", "--out", run],
        partial(testbed.sense, files[0], run, keep=keep, **keys | (SITE if people else {})),
        baseline,
    )


def _sense_paths(inputs: Inputs, out: Path) -> Job:
    return _sense(inputs, out, baseline=_plain("emulate", inputs.run_of_paths(), 4, out / "raw"))


def _sense_people(inputs: Inputs, out: Path) -> Job:
    from isac.drivers.emulator import load_scene

    room = load_scene(inputs.toml("room")).furnished(inputs.seed)
    assert room is not None
    paths = room.static.gain.size + room.moving(0.0).gain.size
    baseline = _plain("emulate", inputs.run_of_people(), paths, out / "raw")
    return _sense(inputs, out, "room", seconds=0.5, people=True, baseline=baseline)


def _sense_crowded(inputs: Inputs, out: Path) -> Job:
    """One cycle. A number of paths is given, so that the estimator's work stays the same."""
    scene, run = inputs.crowded_scene(), out / "run"
    return Job(
        ["sense", "emulator", "--scene", scene, "--paths=1", "--no-report", "--out", run],
        partial(testbed.sense, "emulator", run, scene=scene, paths=1),
    )


def _sense_served(*server: str, inputs: Inputs, out: Path) -> Job:
    """People are followed through real drivers. The server's cost counts in both forms."""
    bench, seconds = out / "bench.toml", 0.5 * inputs.size
    keys = [f"--keys={out / 'keys'}"] if server[0] == "serve" else [f"--seed={inputs.seed}"]
    command = isac(*server, *keys, "--scene", inputs.toml("room"), "--bench-out", bench)

    def call() -> None:
        with serving(command):
            testbed.sense(bench, out / "run", duration_s=seconds, **SITE)

    options = [f"--duration={seconds}", *SITE_OPTIONS, "--no-report"]
    return Job(["sense", bench, *options, "--out", out / "run"], call, server=command)


def _served(*server: str) -> Callable[[Inputs, Path], Job]:
    return lambda inputs, out: _sense_served(*server, inputs=inputs, out=out)


def _estimate_run(inputs: Inputs, out: Path) -> Job:
    run = inputs.run_of_paths()
    return Job(["estimate", run], lambda: _drain(testbed.estimate(run)))


def _estimate_files(inputs: Inputs, out: Path) -> Job:
    files = inputs.frames_files()
    return Job(
        ["estimate", *files],
        lambda: _drain(result for file in files for result in testbed.estimate(file)),
        _plain("estimate", files),
    )


def _estimate_capture(inputs: Inputs, out: Path) -> Job:
    capture, bench = inputs.capture(), inputs.toml("emulator")
    return Job(
        ["estimate", capture, "--bench", bench],
        lambda: _drain(testbed.estimate(capture, bench=bench)),
    )


def _track(inputs: Inputs, out: Path) -> Job:
    run = inputs.run_of_people()
    return Job(
        ["track", run],
        lambda: _drain(testbed.track(run)),
        lambda: _drain(testbed.track(run, tracker="jump", people=2)),
    )


def _score(inputs: Inputs, out: Path) -> Job:
    run = inputs.run_of_people()
    return Job(["score", run], partial(testbed.score, run))


def _export(inputs: Inputs, out: Path, name: str, content: Any, plain: str = "") -> Job:
    run = inputs.run_of_people()
    return Job(
        ["export", run, f"--content={content}", "--out", out / name],
        partial(testbed.export_run, run, out / name, content=content),
        _plain(plain, run, out / "plain.npz") if plain else None,
    )


def _report(inputs: Inputs, out: Path) -> Job:
    run, page = inputs.run_of_people(), out / "report.html"
    return Job(["report", run, "--out", page], partial(testbed.write_report, run, page))


def _run_campaign(inputs: Inputs, out: Path) -> Job:
    plan = inputs.plan()
    return Job(["campaign", plan, "--out", out], _campaign("run_campaign", plan, out))


def _reestimate(inputs: Inputs, out: Path) -> Job:
    campaign = inputs.campaign()
    return Job(
        ["reestimate", campaign, "--jobs=1", "--out", out],
        _campaign("reestimate", campaign, out, jobs=1),
    )


def _calibrate(inputs: Inputs, out: Path) -> Job:
    from isac.calibration import Sweep

    bench, scene, step_deg = inputs.toml("turntable"), inputs.toml("source"), 10 / inputs.size
    options = [f"--source-deg={SOURCE_DEG}", "--turntable", f"--step-deg={step_deg}"]
    return Job(
        ["calibrate", bench, "--scene", scene, *options, "--out", out / "array.json"],
        partial(testbed.calibrate, bench, SOURCE_DEG, scene=scene, sweep=Sweep(step_deg=step_deg)),
    )


def _pattern(inputs: Inputs, out: Path) -> Job:
    bench, scene, step_deg = inputs.toml("turntable"), inputs.toml("source"), 2 / inputs.size
    options = [f"--source-deg={SOURCE_DEG}", f"--step-deg={step_deg}"]
    measure = partial(_later, "isac.testbed.sensing.calibrating", "measure_pattern")
    return Job(
        ["pattern", bench, "--scene", scene, *options, "--out", out],
        measure(bench, SOURCE_DEG, scene=scene, step_deg=step_deg),
    )


def _timeline(inputs: Inputs, out: Path) -> Job:
    frames = f"sensing = {{s_frames = {50 * inputs.size}, c_frames = {160 * inputs.size}}}"
    bench = inputs.toml("long-cycle", f'array.driver = "emulator"\n{frames}')
    return Job(["timeline", bench], lambda: testbed.timeline(bench).preview())


def _doctor(inputs: Inputs, out: Path) -> Job:
    bench = inputs.toml("wide", f'array = {{driver = "emulator", elements = {6 * inputs.size}}}')
    return Job(["doctor", bench], partial(testbed.examine, bench))


FEATURES = (
    Feature("`sense`, paths", "0.2 s", _sense_paths),
    Feature("`sense`, one cycle", "100 paths", _sense_crowded),
    Feature("`sense --keep frames`", "0.2 s", partial(_sense, keep="frames")),
    Feature("`sense`, people", "0.5 s", _sense_people),
    Feature("`sense`, NR", "0.2 s", partial(_sense, scene="room", bench="nr", people=True)),
    Feature("`emulate phaser`", "0.5 s", _served("emulate", "phaser")),
    Feature("`emulate sequencer`", "0.5 s", _served("emulate", "sequencer")),
    Feature("`emulate usrp`", "0.5 s", _served("emulate", "usrp", "--array=fast")),
    Feature("`serve`", "0.5 s", _served("serve", "emulator", "--listen=127.0.0.1:0")),
    Feature("`estimate`, run", "0.2 s", _estimate_run),
    Feature("`estimate`, frames", "5 files", _estimate_files),
    Feature("`estimate`, capture", "5 ms", _estimate_capture),
    Feature("`track`", "0.5 s", _track),
    Feature("`score`", "0.5 s", _score),
    Feature(
        "`export`, npz",
        "0.5 s",
        partial(_export, name="f.npz", content="frames", plain="export_frames"),
    ),
    Feature("`export`, mat", "0.5 s", partial(_export, name="f.mat", content="frames")),
    Feature("`export`, channel", "0.5 s", partial(_export, name="f.nc", content="channel")),
    Feature("`export`, spectrogram", "0.5 s", partial(_export, name="f.nc", content="spectrogram")),
    Feature(
        "`export`, cube",
        "0.5 s",
        partial(_export, name="f.nc", content="cube", plain="export_cubes"),
    ),
    Feature("`report`", "0.5 s", _report),
    Feature("`campaign`", "2 points", _run_campaign),
    Feature("`reestimate`", "2 points", _reestimate),
    Feature("`calibrate --turntable`", "13 angles", _calibrate),
    Feature("`pattern`", "81 angles", _pattern),
    Feature("`timeline`", "210 frames", _timeline),
    Feature("`doctor`", "6 elements", _doctor),
)
