"""``isac emulate sequencer``."""

import typer

from isac.testbed.cli import emulating, groups, options


def sequencer(
    bench_out: emulating.BenchOut,
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    fault: emulating.Faults = None,
    turntable: emulating.Turntable = None,
    waveform: emulating.WaveformFile = None,
) -> None:
    """Serve a sequencer board, its array and two Plutos.

    The board is on a pseudo-terminal, and the Plutos on loopback. Faults include boot-noise,
    missed-trigger, reset and unplugged.
    """
    with emulating.stoppable():
        from isac.drivers.emulator.sequencer.board import BoardFault
        from isac.drivers.emulator.sequencer.kit import ELEMENTS, serve_sequencer

        faults = emulating.parse_faults(BoardFault, fault)
        truth = emulating.scene_for(scene, ELEMENTS)
        with serve_sequencer(truth, seed, faults) as bench:
            emulating.serve(bench.tables, bench.medium.world, turntable, bench_out, waveform)


def register(app: typer.Typer) -> None:
    groups.emulate.command()(sequencer)
