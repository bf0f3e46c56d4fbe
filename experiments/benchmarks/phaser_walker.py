"""One walker in the hard room, before the emulated sequencer and the emulated Phaser.

    python -m experiments.benchmarks.phaser_walker [--plans] [--first-seed N] [--keep DIR]

With --plans, other plans for each bench are measured beside its default one.
"""

from dataclasses import replace
from pathlib import Path

import typer

from experiments.benchmarks.walkers import Rig, tracks_table
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.sequencer.kit import serve_sequencer

RUNS = 6
SEQUENCER = Rig("Sequencer and Plutos", serve_sequencer, setting_up_s=2.2)
PHASER = Rig("Stock Phaser", serve_kit, setting_up_s=0.2, band_hz=(10.0e9, 10.5e9))
OTHER_PLANS = (
    replace(SEQUENCER, name="Sequencer with long slots", sensing={"slot_symbols": 4}),
    replace(PHASER, name="Phaser with 2 frames in a dwell", sensing={"pass_s": 0.1}),
    replace(PHASER, name="Phaser with 7 frames in a dwell", sensing={"pass_s": 0.195}),
)


def main(plans: bool = False, first_seed: int = 100, keep: Path | None = None) -> None:
    """Print a row for each bench. A run that is already in the folder to keep is not made again."""
    rigs = (SEQUENCER, PHASER, *(OTHER_PLANS if plans else ()))
    print(tracks_table(rigs, range(first_seed, first_seed + RUNS), keep))


if __name__ == "__main__":
    typer.run(main)
