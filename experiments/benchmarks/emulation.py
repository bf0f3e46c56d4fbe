"""What the in-process emulator costs, and how much of a run in real time the bench listens.

    python -m experiments.benchmarks.emulation [--seconds S] [--interval-s S]

The run follows the two people of ``isac demo --room``. It needs an idle machine, and frames that
lie further apart than the capturing core takes to emulate one. It prints Markdown.
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Annotated

import numpy as np
import typer

from experiments.markdown import markdown_table
from experiments.simulation.hard_scenes import hard_scene
from isac.drivers.emulator import Scene
from isac.testbed import sense, timeline
from isac.testbed.bench import parse_bench
from isac.testbed.formats.recording import Recording, open_recording
from isac.testbed.formats.results import read_results
from isac.testbed.formats.run_folder import RESULTS
from isac.testbed.formats.tracks import TRACKS, read_tracks
from isac.testbed.sensing.demo import room_demo


def cost(scene: Scene, repeat: bool) -> float:
    """Processor time over air time: the least of five cycles, or passes of a repeated program."""
    setup = parse_bench({"array": {"driver": "emulator"}, "sensing": {"repeat": repeat}}, "cost")
    stages, rate_hz, shares = (
        timeline(setup).preview()[1:],
        setup.describe().receiver.sample_rate_hz,
        [],
    )
    with setup.open(scene) as bench:
        for _ in range(5):
            began_s, starts = time.process_time(), []
            for stage in stages:
                with bench.transmitting(setup.test_signal.samples(stage.signal)):
                    starts += [capture.start for capture in bench.play(stage.program)]
            shares.append((time.process_time() - began_s) * rate_hz / (starts[-1] - starts[0]))
    return min(shares)


def random_paths(count: int) -> Scene:
    """Over the whole range of the paper's delays and Dopplers."""
    rows = np.random.default_rng(0).uniform([-80, 0, -1500], [80, 320e-9, 1500], (count, 3))
    paths = [dict(zip(("aoa_deg", "delay_s", "doppler_hz"), row, strict=True)) for row in rows]
    return Scene.model_validate({"path": paths})


def listening_share(recording: Recording) -> float:
    """The frames that were captured, against those that the plan fits into the run's time.

    So a search, a pause between stages and a frame that comes late all count as deaf.
    """
    header = recording.header
    first, last = recording.stages[0].bursts[0], recording.stages[-1].bursts[-1]
    run_s = (last.global_index - first.global_index) / header.bench.receiver.sample_rate_hz
    framed = [stage for stage in recording.stages if stage.record.kind != "search"]
    frames = sum(len(stage.spans) // stage.record.frame_spans for stage in framed)
    return (frames - 1) * header.plan.frame_interval_s / run_s


def main(
    seconds: Annotated[float, typer.Option(min=0.1, help="Of the run.")] = 10.0,
    interval_s: Annotated[float, typer.Option(min=1e-4, help="Between frames.")] = 3e-3,
) -> None:
    demo, scene = room_demo()
    scenes = {f"{count} paths": random_paths(count) for count in (4, 300, 1000)}
    scenes |= {"Flat room": scene, "3D room": hard_scene("two", 0)}
    rows = [
        (name, *(f"{cost(each, repeat):.2f}" for each in scenes.values()))
        for name, repeat in (("The paper's cycle", False), ("A program that repeats", True))
    ]
    print(markdown_table(("Processor time over air time", *scenes), rows))
    tables = {
        "array": {"driver": "emulator"},
        "receiver": {"real_time": True},
        "sensing": {"s_frames": 32, "c_frames": 64, "c_symbols": 8, "frame_interval_s": interval_s},
        "tracking": demo.tracking,
    }
    with TemporaryDirectory() as name:
        folder = Path(name)
        sense(parse_bench(tables, "listening"), folder, scene=scene, duration_s=seconds)
        recording = open_recording(folder)
        row = (
            f"{100 * listening_share(recording):.1f}",
            str(recording.stages[-1].record.cycle + 1),
            str(len(list(read_results(folder / RESULTS)))),
            str(len(list(read_tracks(folder / TRACKS)))),
        )
    print(markdown_table(("Listening (%)", "Cycles", "Estimates", "Updates of the tracks"), [row]))


if __name__ == "__main__":
    typer.run(main)
