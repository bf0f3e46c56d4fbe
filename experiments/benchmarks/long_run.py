"""Opening, tracking and exporting a minute and an hour of 1,000 bursts a second.

Run ``python -m experiments.benchmarks.long_run DIR``. It needs 7 GB there. The bursts are those of
one emulated walk there and back, repeated. A shorter one would be learnt as clutter.
"""

import sys
import time
from itertools import count
from pathlib import Path

from experiments.benchmarks.features.stopwatch import isac, measure
from isac.drivers import Capture
from isac.drivers.emulator import Scene
from isac.testbed import sense
from isac.testbed.bench import parse_bench
from isac.testbed.formats.recording import Recorder, open_recording
from isac.testbed.report.timeline import as_run
from isac.testbed.scheduler import Span

_BENCH = {
    "array": {"driver": "emulator", "elements": 4},
    "radio": {"carrier_hz": 10e9},
    "waveform": {"fft_size": 16, "prefix": 4, "subcarriers": 12},
    "sensing": {"s_frames": 64, "c_frames": 8, "c_symbols": 2, "frame_interval_s": 1e-3},
    "tracking": {"source_m": 4.0, "area_m": (-3.5, 3.5, 0, 7)},
}
_SCENE = {
    "snr_db": 20,
    "room": {"source_at_m": (0, 4)},
    "person": [{"route_m": [(-2, 3), (-2, 6), (-2, 3)], "speed_m_s": 1.2}],
}
_WALK_S = 5.0
_LENGTHS_S = {"minute": 60, "hour": 3600}


def repeat(walk: Path, folder: Path, duration_s: float) -> None:
    """Record the run ``walk`` again and again, with the clock running on."""
    recording = open_recording(walk)
    header, last = recording.header, recording.stages[-1].bursts[-1]
    period = last.global_index + last.length + round(1e-3 * header.bench.receiver.sample_rate_hz)
    played = [
        (
            stage,
            as_run(stage),
            [recording.read_raw([(burst, Span(0, burst.length, 0))])[0] for burst in stage.bursts],
        )
        for stage in recording.stages
    ]
    cycles = recording.stages[-1].record.cycle + 1
    folder.mkdir()
    with Recorder(folder, header, endless=False) as recorder:
        for turn in count():
            if turn * period >= duration_s * header.bench.receiver.sample_rate_hz:
                return
            for recorded, stage, samples in played:
                weights = header.bench.array.weights(recorded.codes)
                recorder.begin(stage, weights, turn * cycles + recorded.record.cycle, None)
                for burst, each in zip(recorded.bursts, samples, strict=True):
                    recorder.append(stage, Capture(each, turn * period + burst.global_index, True))


def cost(*arguments: object) -> str:
    """Of one command: its processor time and its peak memory."""
    spent, _ = measure(isac(*arguments))
    return f"{spent.seconds:.2f} s, {spent.megabytes:.0f} MB"


def main(home: Path) -> None:
    if not (home / "walk").exists():
        scene = Scene.model_validate(_SCENE)
        sense(parse_bench(_BENCH, "bench"), home / "walk", scene=scene, duration_s=_WALK_S)
    for name, duration_s in _LENGTHS_S.items():
        if not (run := home / name).exists():
            repeat(home / "walk", run, duration_s)
        began_s = time.perf_counter()
        stages = len(open_recording(run).stages)
        print(f"{name}: {stages} stages, opened in {time.perf_counter() - began_s:.3f} s")
        print("  track:", cost("track", run, "--json"))
        print("  export:", cost("export", run, "--no-estimates", "--out", home / "frames.npz"))
        (home / "frames.npz").unlink()


if __name__ == "__main__":
    main(Path(sys.argv[1]))
