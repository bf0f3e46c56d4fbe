"""``isac emulate phaser``."""

from enum import StrEnum
from typing import Annotated

import typer

from isac.testbed.cli import emulating, groups, options


class TransmitterName(StrEnum):
    ad936x = "ad936x"
    phaser = "phaser"
    external = "external"


class FirmwareName(StrEnum):
    v0_38 = "0.38"
    v0_39 = "0.39"


def phaser(
    bench_out: emulating.BenchOut,
    scene: options.SceneFile = None,
    seed: options.Seed = 0,
    fault: emulating.Faults = None,
    turntable: emulating.Turntable = None,
    waveform: emulating.WaveformFile = None,
    transmitter: Annotated[
        TransmitterName,
        typer.Option(
            case_sensitive=False, help="A second Pluto, the kit's own port, or an outside source."
        ),
    ] = TransmitterName.ad936x,
    idle_tone: Annotated[
        bool, typer.Option(help="Radiate a tone while no client is using the transmitter.")
    ] = True,
    firmware: Annotated[
        FirmwareName, typer.Option(help="The Plutos' firmware.")
    ] = FirmwareName.v0_39,
) -> None:
    """Serve a CN0566 Phaser and its Plutos on loopback.

    Any libiio client can use them. Faults include no-latch, clipping, dead-element and hang.
    """
    with emulating.stoppable():
        from isac.drivers.emulator.iio.faults import Fault
        from isac.drivers.emulator.iio.kit import serve_kit
        from isac.drivers.emulator.iio.phaser import ELEMENT_M

        faults = emulating.parse_faults(Fault, fault)
        truth = emulating.scene_for(scene, len(ELEMENT_M))
        with serve_kit(truth, seed, faults, transmitter.value, idle_tone, firmware.value) as kit:
            emulating.serve(kit.tables, kit.medium.world, turntable, bench_out, waveform)


def register(app: typer.Typer) -> None:
    groups.emulate.command()(phaser)
