"""One walker in the hard room, followed through the real drivers on a calibrated bench.

    python -m experiments.benchmarks.walkers [--first-seed N] [--keep DIR]

The emulators' clocks are virtual, and advance by the hardware's stated pace. So the updates a
second are those of a host that keeps up, whatever else this machine is doing.
"""

import math
import tempfile
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np
import typer

from experiments.markdown import markdown_table
from experiments.simulation.hard_scenes import hard_scene
from isac.calibration import Calibration
from isac.drivers.emulator import Scene
from isac.drivers.emulator.iio.kit import serve_kit
from isac.drivers.emulator.physics.room import Room
from isac.drivers.emulator.physics.room.placement import TRUNK_M
from isac.drivers.emulator.sequencer.kit import serve_sequencer
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.testbed import calibrate, load_bench, sense, track
from isac.testbed.formats.recording import open_recording
from isac.testbed.scoring import COARSE_GATE_M, GATE_M, Score, Truth, score_tracks

RUNS, RUN_S = 6, 3.0

_ELEMENTS = 8
_NEAR_M = 0.7
_ERROR_DEG, _ERROR_DB = 20.0, 1.0
_BBOX_BAND_HZ, _PHASER_BAND_HZ = (27.5e9, 28.5e9), (10.0e9, 10.5e9)


class Kit(Protocol):
    @property
    def tables(self) -> Mapping[str, Any]: ...


@dataclass(frozen=True)
class Rig:
    """An emulated bench of eight elements.

    Attributes:
        serve: starts its emulator, on a scene and a seed.
        setting_up_s: for how long the walker is already on the way while the beams are stored.
        band_hz: across which it is calibrated, if it can hop. That removes the room's echoes.
    """

    name: str
    serve: Callable[[Scene, int], AbstractContextManager[Kit]]
    setting_up_s: float
    band_hz: tuple[float, float] | None = None
    gate_m: float = COARSE_GATE_M


RIGS = (
    Rig("Fast BBoxes and a USRP", partial(serve_usrp, array="fast"), 1.5, _BBOX_BAND_HZ, GATE_M),
    Rig("BBoxes set by the host", partial(serve_usrp, array="one"), 0.5, _BBOX_BAND_HZ),
    Rig("Sequencer and Plutos", serve_sequencer, 2.2),
    Rig("Stock Phaser", serve_kit, 0.2, _PHASER_BAND_HZ),
)


@dataclass(frozen=True)
class Walk:
    """``load`` is the processor time to track the kept frames, as a share of the air time."""

    score: Score
    updates_hz: float
    load: float


def scene_for(rig: Rig, seed: int) -> tuple[Scene, Room]:
    """The hard room, before a board that needs its calibration."""
    scene = hard_scene("plain", seed, RUN_S + rig.setting_up_s, _ELEMENTS)
    phase, gain = np.random.default_rng(seed).standard_normal((2, _ELEMENTS))
    errors = {
        "element_phase_deg": tuple(phase * _ERROR_DEG),
        "element_gain_db": tuple(gain * _ERROR_DB),
    }
    scene = scene.model_copy(update={"array": scene.array.model_copy(update=errors)})
    room = scene.furnished(seed)
    assert room is not None
    return scene, room


def calibrated(rig: Rig, seed: int) -> Calibration:
    """In the same room, before the walker comes in.

    A bench that cannot hop has the source brought near, so that the echoes are weak beside it.
    """
    scene = scene_for(rig, seed)[0].model_copy(update={"person": ()})
    if scene.room and not rig.band_hz:
        near = scene.room.model_copy(update={"source_at_m": (0.0, _NEAR_M, TRUNK_M)})
        scene = scene.model_copy(update={"room": near})
    room = scene.furnished(seed)
    assert room is not None
    across_m, _, source_m = room.placement.seen(np.array(room.placement.source_at_m))
    source_deg = math.degrees(math.asin(across_m / source_m))
    with rig.serve(scene, seed) as kit:
        return calibrate(
            load_bench(kit.tables), source_deg, source_m=float(source_m), band_hz=rig.band_hz
        )


def record(rig: Rig, seed: int, out: Path) -> None:
    """The bench is told the source's distance and the walls, and nothing else."""
    (scene, room), calibration = scene_for(rig, seed), calibrated(rig, seed)
    with rig.serve(scene, seed) as kit:
        sense(
            load_bench(kit.tables),
            out,
            calibration=calibration,
            duration_s=RUN_S,
            source_m=room.placement.distance_m,
            area_m=room.area_m,
            keep="frames",
        )


def scored(rig: Rig, seed: int, run: Path) -> Walk:
    _, room = scene_for(rig, seed)
    began_s = time.process_time()
    updates = list(track(run))
    busy_s = time.process_time() - began_s
    carrier_hz = open_recording(run).header.bench.carrier_hz
    truth = Truth(lambda at_s: np.array([room.trunks(t, carrier_hz).place_m for t in at_s]))
    updates_hz = (len(updates) - 1) / (updates[-1].time_s - updates[0].time_s)
    score = score_tracks(updates, truth, rig.gate_m, start_s=updates[0].time_s - 1 / updates_hz)
    return Walk(score, updates_hz, busy_s / RUN_S)


def walk(rig: Rig, seed: int, keep: Path | None) -> Walk:
    with tempfile.TemporaryDirectory() as folder:
        run = Path(keep or folder, f"{rig.name.lower().replace(' ', '-')}-{seed}")
        if not run.exists():
            record(rig, seed, run)
        return scored(rig, seed, run)


def main(first_seed: int = 200, keep: Path | None = None) -> None:
    """Print a row for each bench. A run that is already in --keep is only tracked again."""
    rows = []
    for rig in RIGS:
        walks = [walk(rig, first_seed + run, keep) for run in range(RUNS)]
        score = Score.pooled(each.score for each in walks)
        rows.append(
            (
                rig.name,
                f"{min(each.updates_hz for each in walks):.1f}",
                *(_percent(share) for share in (score.followed, score.clean_updates)),
                "" if score.median_error_m is None else f"{score.median_error_m:.2f}",
                _percent(score.within_2_std),
                _percent(max(each.load for each in walks)),
            )
        )
    headings = ("Bench", "Updates a second", "Followed", "Clean updates", "Median error (m)")
    print(markdown_table((*headings, "Within two deviations", "Load of one core"), rows))


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.0f} %"


if __name__ == "__main__":
    typer.run(main)
