"""One walker in the hard room, followed through the real drivers on a calibrated bench."""

import math
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from experiments.markdown import markdown_table
from experiments.simulation.hard_scenes import hard_scene
from isac.calibration import Calibration
from isac.drivers.emulator import Scene
from isac.drivers.emulator.usrp.box_panel import CARRIER_HZ
from isac.drivers.emulator.usrp.kit import ELEMENTS, ArrayKind, serve_usrp
from isac.testbed import calibrate, sense, track
from isac.testbed.bench import parse_bench
from isac.testbed.scoring import COARSE_GATE_M, GATE_M, Score, Truth, score_tracks

BENCHES: dict[ArrayKind, str] = {"fast": "Fast BBoxes", "one": "BBoxes set by the host"}
RUN_S = 3.0

_SETTING_UP_S = 1.0
"""The walker is already on the way while the beams are stored."""
_ERROR_DEG, _ERROR_DB = 20.0, 1.0
_BAND_HZ = (27.5e9, 28.5e9)


@dataclass(frozen=True)
class Walk:
    """``load`` is the processor time to read, demodulate and track, as a share of the air time."""

    score: Score
    updates_hz: float
    load: float


def scene_for(seed: int) -> Scene:
    """The hard room, before a board that needs its calibration."""
    scene = hard_scene("plain", seed, RUN_S + _SETTING_UP_S, ELEMENTS)
    phase, gain = np.random.default_rng(seed).standard_normal((2, ELEMENTS))
    errors = {
        "element_phase_deg": tuple(phase * _ERROR_DEG),
        "element_gain_db": tuple(gain * _ERROR_DB),
    }
    return scene.model_copy(update={"array": scene.array.model_copy(update=errors)})


def calibrated(scene: Scene, array: ArrayKind, seed: int) -> Calibration:
    """In the same room, before the walker comes in. Hopping across a band removes its echoes."""
    empty = scene.model_copy(update={"person": ()})
    room = empty.furnished(seed)
    assert room is not None
    across_m, _, source_m = room.placement.seen(np.array(room.placement.source_at_m))
    source_deg = math.degrees(math.asin(across_m / source_m))
    with serve_usrp(empty, seed, array=array) as kit:
        bench = parse_bench(kit.tables, "bench")
        return calibrate(bench, source_deg, source_m=float(source_m), band_hz=_BAND_HZ)


def record(array: ArrayKind, seed: int, out: Path) -> None:
    """The bench is told the source's distance and the walls, and nothing else."""
    scene = scene_for(seed)
    room, calibration = scene.furnished(seed), calibrated(scene, array, seed)
    assert room is not None
    with serve_usrp(scene, seed, array=array) as kit:
        sense(
            parse_bench(kit.tables, "bench"),
            out,
            calibration=calibration,
            duration_s=RUN_S,
            source_m=room.placement.distance_m,
            area_m=room.area_m,
        )


def scored(array: ArrayKind, seed: int, run: Path) -> Walk:
    room = scene_for(seed).furnished(seed)
    assert room is not None
    began_s = time.process_time()
    updates = list(track(run))
    busy_s = time.process_time() - began_s
    truth = Truth(lambda at_s: np.array([room.trunks(t, CARRIER_HZ).place_m for t in at_s]))
    updates_hz = (len(updates) - 1) / (updates[-1].time_s - updates[0].time_s)
    gate_m = GATE_M if array == "fast" else COARSE_GATE_M
    score = score_tracks(updates, truth, gate_m, start_s=updates[0].time_s - 1 / updates_hz)
    return Walk(score, updates_hz, busy_s / RUN_S)


def walk(array: ArrayKind, seed: int, keep: Path | None) -> Walk:
    """A run that is already in the folder ``keep`` is only tracked again."""
    with tempfile.TemporaryDirectory() as folder:
        run = Path(keep or folder, f"{array}-{seed}")
        if not run.exists():
            record(array, seed, run)
        return scored(array, seed, run)


def tracks_table(seeds: Sequence[int], keep: Path | None = None) -> str:
    rows = []
    for array, name in BENCHES.items():
        walks = [walk(array, seed, keep) for seed in seeds]
        score = Score.pooled(each.score for each in walks)
        rows.append(
            (
                name,
                f"{min(each.updates_hz for each in walks):.1f}",
                *(_percent(share) for share in (score.followed, score.clean_updates)),
                "" if score.median_error_m is None else f"{score.median_error_m:.2f}",
                _percent(score.within_2_std),
                _percent(max(each.load for each in walks)),
            )
        )
    headings = ("Bench", "Updates a second", "Followed", "Clean updates", "Median error (m)")
    return markdown_table((*headings, "Within two deviations", "Load of one core"), rows)


def _percent(share: float | None) -> str:
    return "" if share is None else f"{100 * share:.0f} %"
