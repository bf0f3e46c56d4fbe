"""How long the sequencer spends being told things, cycle by cycle, against the prediction.

    python -m experiments.benchmarks.uploads

The time is the emulated board's count of words and slots, at a real board's pace.
"""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from isac.drivers.emulator import Scene
from isac.drivers.emulator.sequencer.board import EmulatedBoard
from isac.drivers.emulator.sequencer.kit import serve_sequencer
from isac.drivers.interface.program import lap
from isac.testbed.bench import parse_bench
from isac.testbed.formats.results import Result
from isac.testbed.sensing import sense
from isac.testbed.sensing.run import schedule_for

CYCLES = 8


@dataclass
class BoardClock:
    """An observer that notes the board's busy time at the end of each cycle."""

    board: EmulatedBoard
    ends_s: list[float] = field(default_factory=list)

    def progress(self, label: str, done: int, total: int) -> None:
        if label == "C-frames" and done == total:
            self.ends_s.append(self.board.busy_s)
        if len(self.ends_s) == CYCLES:
            raise KeyboardInterrupt

    def result(self, result: Result) -> None:
        """A result comes while the next cycle is under way, so it marks no end."""


def main() -> None:
    with serve_sequencer(Scene.default()) as emulator, TemporaryDirectory() as folder:
        bench, clock = parse_bench(emulator.tables, "bench.toml"), BoardClock(emulator.board)
        with suppress(KeyboardInterrupt):
            sense(bench, Path(folder, "run"), duration_s=math.inf, observers=[clock])
    array = bench.describe().array
    predicted_s = sum(
        len(stage.program.table) * array.upload_beam_s
        + len(stage.program.bursts) * array.burst_overhead_s
        + sum(len(lap(b).slots) for b in stage.program.bursts if b.trigger_period)
        * array.upload_slot_s
        for stage in schedule_for(bench).preview()
    )
    first_s, *later_s = np.diff([0, *clock.ends_s])
    print(f"first cycle: {first_s:.2f} s, predicted {predicted_s:.2f} s")
    print("later cycles:", ", ".join(f"{each_s:.2f}" for each_s in later_s), "s")


if __name__ == "__main__":
    main()
