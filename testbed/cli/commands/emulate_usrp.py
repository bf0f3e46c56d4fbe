"""``isac emulate usrp``."""

from enum import StrEnum
from typing import Annotated

import typer

from isac.testbed.cli import emulating, groups, options


class ArrayName(StrEnum):
    one = "one"
    lite = "lite"
    fast = "fast"
    sequencer = "sequencer"


class ModelName(StrEnum):
    x410 = "x410"
    x310 = "x310"
    n310 = "n310"
    b210 = "b210"


def usrp(
    bench_out: emulating.BenchOut,
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    fault: emulating.Faults = None,
    turntable: emulating.Turntable = None,
    waveform: emulating.WaveformFile = None,
    array: Annotated[
        ArrayName,
        typer.Option(
            case_sensitive=False,
            help="Two BBox One or Lite units at 28 GHz, two Ones in their fast mode under the "
            "sequencer, or the sequencer's own array at 10.25 GHz.",
        ),
    ] = ArrayName.one,
    model: Annotated[
        ModelName, typer.Option(case_sensitive=False, help="The USRP.")
    ] = ModelName.x410,
) -> None:
    """Serve a USRP, two TMYTEK BBoxes and a UD Box.

    It needs neither UHD nor tlkcore: the bench file names stand-ins for them. Faults include
    slow-link, packet-loss, no-table and wrong-if.
    """
    with emulating.stoppable():
        from isac.drivers.emulator.usrp.faults import UsrpFault
        from isac.drivers.emulator.usrp.kit import ELEMENTS, serve_usrp

        faults = emulating.parse_faults(UsrpFault, fault)
        truth = emulating.scene_for(scene, ELEMENTS)
        with serve_usrp(truth, seed, faults, array.value, model.value) as bench:
            emulating.serve(bench.tables, bench.medium.world, turntable, bench_out, waveform)


def register(app: typer.Typer) -> None:
    groups.emulate.command()(usrp)
