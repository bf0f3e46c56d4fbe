"""How much of a run the bench listens, on an emulator that keeps real time.

It needs an idle machine, since a frame that the host asks for too late starts late.
"""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory

from experiments.benchmarks.features.inputs import SITE, Inputs
from isac.testbed import load_bench, sense
from isac.testbed.formats.recording import Recording, open_recording
from isac.testbed.formats.tracks import TRACKS, read_tracks

HEADER = ("Plan", "Listening (%)", "Updates of the tracks")

_RUN_S = 10.0
# The paper's cycles have far more samples than one core can emulate in their air time.
_SHORT_CYCLES = {"s_frames": 32, "c_frames": 64, "c_symbols": 8, "frame_interval_s": 3e-3}
_PLANS = {"The default for people": {}, "Cycles, with frames 3 ms apart": _SHORT_CYCLES}


def rows(inputs: Inputs) -> Iterator[list[str]]:
    tables = {"array": {"driver": "emulator"}, "receiver": {"real_time": True}}
    for name, plan in _PLANS.items():
        bench = load_bench(tables | {"sensing": plan | {"repeat": not plan}})
        with TemporaryDirectory(dir=inputs.home) as run:
            sense(
                bench, run, scene=inputs.toml("room"), seed=inputs.seed, duration_s=_RUN_S, **SITE
            )
            share = listening_share(open_recording(Path(run)))
            yield [name, f"{100 * share:.1f}", str(len(list(read_tracks(Path(run, TRACKS)))))]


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
