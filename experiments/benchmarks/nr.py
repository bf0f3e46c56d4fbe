"""Sensing with UEs' SRS at 120 kHz, every 0.625 ms: paths, and people in the hard room.

    python -m experiments.benchmarks.nr [--runs N] [--table paths|people] [--row TEXT]

It prints Markdown. The UEs step their timing and power, and skip occasions, as they do by default.
"""

import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import typer

from experiments.markdown import markdown_table
from experiments.simulation.hard_scenes import hard_scene
from isac.drivers.emulator import Scene, load_scene
from isac.drivers.emulator.physics.room.placement import TRUNK_M
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.testbed import Result, sense, track
from isac.testbed.bench import ue_signals
from isac.testbed.scoring import Score, Truth, score_tracks
from isac.testbed.tracking import Update

RUN_S = 3.0

_UE = {"comb": 4, "cyclic_shift": 3, "sequence_id": 7, "c_srs": 17, "frequency_shift": 1}
# Each tone then has 10 dB, since a scene's SNR is the mean over the band.
_SNR_DB = 10 - 10 * np.log10(_UE["comb"])
_ONE = (_UE,)
_COMBS = tuple(_UE | {"comb_offset": n, "sequence_id": 7 + n} for n in range(3))
_SHIFTS = tuple(_UE | {"cyclic_shift": 4 * n} for n in range(3))
_PAPER: Mapping[str, Any] = {"array": {"driver": "emulator"}}


@dataclass(frozen=True)
class Row:
    """``boxes`` runs the real drivers on the fast BBoxes, in place of the paper's array."""

    name: str
    ues: tuple[dict[str, int], ...] = _ONE
    symbols: int = 4
    boxes: bool = False

    @contextmanager
    def bench(self, scene: Scene, seed: int) -> Iterator[tuple[dict[str, Any], Scene | None]]:
        """Its tables, and the scene if ``sense`` takes it."""
        waveform = {"kind": "nr-srs", "spacing_hz": 120e3, "resource_blocks": 66}
        waveform |= {"period_slots": 5, "symbols": self.symbols, "ue": self.ues}
        if not self.boxes:
            yield {**_PAPER, "waveform": waveform}, scene
            return
        with serve_usrp(scene, seed, array="fast") as kit:
            tables = kit.tables | {"waveform": waveform, "transmitter": {"driver": "external"}}
            kit.medium.world.start_ues(ue_signals(scene, tables))
            yield tables, None


_PATH_ROWS = (
    Row("The paper's array"),
    Row("Fast BBoxes", boxes=True),
    Row("The paper's array, two symbols", symbols=2),
    Row("The paper's array, one symbol", symbols=1),
    Row("The first of three UEs on combs", _COMBS),
    Row("The first of three UEs on cyclic shifts", _SHIFTS),
)
_PEOPLE_ROWS = (
    Row("One UE"),
    Row("Three UEs on combs", _COMBS),
    Row("Three UEs on cyclic shifts", _SHIFTS),
    Row("One UE, two symbols", symbols=2),
    Row("One UE, one symbol", symbols=1),
)


def path_errors(row: Row, seed: int) -> tuple[float, ...]:
    """The largest errors of angle, Doppler and delay. They are infinite if the count is wrong."""
    rng = np.random.default_rng([seed, 29])
    angles_deg = rng.permutation([-35, 0, 35]) + rng.uniform(-10, 10, 3)
    dopplers_hz = np.r_[0, rng.permutation([-1, 1]) * rng.uniform(100, 600, 2)]
    delays_s = np.r_[0, rng.uniform([30e-9, 130e-9], [100e-9, 250e-9])]
    truth = np.column_stack([angles_deg, dopplers_hz, delays_s, [0, -7, -12]])
    keys = ("aoa_deg", "doppler_hz", "delay_s", "power_db")
    paths = [dict(zip(keys, each, strict=True)) for each in truth.tolist()]
    scene = load_scene({"snr_db": _SNR_DB, "path": paths, "ue": [{}] * len(row.ues)})
    with row.bench(scene, seed) as (tables, given), tempfile.TemporaryDirectory() as folder:
        found = sense(tables, Path(folder, "run"), scene=given, seed=seed).paths
    if len(found) != len(truth):
        return (np.inf,) * 3
    estimates = np.array([(p.aoa_deg, p.doppler_hz, p.delay_s) for p in found], dtype=float)
    return tuple(abs(estimates[estimates[:, 2].argsort()] - truth[:, :3]).max(axis=0))


@dataclass
class _Updates:
    updates: list[Update] = field(default_factory=list)

    def update(self, update: Update) -> None:
        self.updates.append(update)

    def progress(self, label: str, done: int, total: int) -> None: ...

    def result(self, result: Result) -> None: ...


def people_score(row: Row, seed: int, timed: bool) -> tuple[Score, float]:
    """Of the live tracks, with the processor time from samples to tracks over the air time."""
    scene, rng = hard_scene("two", seed, RUN_S + 0.2), np.random.default_rng([seed, 29])
    assert scene.room is not None
    sides = [(x * rng.uniform(2, 3), rng.uniform(2, 6), TRUNK_M) for x in (-1, 1)]
    others = sides[: len(row.ues) - 1]
    scene = load_scene(scene.model_dump() | {"ue": [{}, *({"at_m": at_m} for at_m in others)]})
    room, live = scene.furnished(seed), _Updates()
    assert room is not None
    site = {"source_at_m": room.placement.source_at_m, "area_m": room.area_m}
    with row.bench(scene, seed) as (tables, given), tempfile.TemporaryDirectory() as folder:
        tables["tracking"] = site | {"other_ues_at_m": others}
        run = Path(folder, "run")
        sense(tables, run, scene=given, seed=seed, duration_s=RUN_S, observers=[live])
        began_s = time.process_time()
        load = (len(list(track(run))) and time.process_time() - began_s) if timed else 0.0
    truth = Truth(lambda at_s: np.array([room.trunks(t, 26e9).place_m for t in at_s]))
    return score_tracks(live.updates, truth, start_s=live.updates[0].time_s - 0.06), load / RUN_S


def paths_table(rows: list[Row], seeds: range) -> str:
    lines = []
    for row in rows:
        angle, doppler, delay = np.max([path_errors(row, seed) for seed in seeds], axis=0)
        lines.append((row.name, f"{angle:.2f}", f"{doppler:.2f}", f"{delay * 1e9:.2f}"))
    return markdown_table(("Bench", "Angle (°)", "Doppler (Hz)", "Delay (ns)"), lines)


def people_table(rows: list[Row], seeds: range) -> str:
    lines = []
    for row in rows:
        runs = [people_score(row, seed, timed=seed in seeds[:2]) for seed in seeds]
        score, load = Score.pooled(score for score, _ in runs), max(load for _, load in runs)
        shares = (f"{100 * (share or 0):.1f} %" for share in (score.followed, score.clean_updates))
        lines.append((row.name, *shares, f"{score.median_error_m or 0:.3f}", f"{100 * load:.0f} %"))
    headings = ("Case", "Followed", "Clean updates", "Median error (m)", "Share of the air time")
    return markdown_table(headings, lines)


def main(runs: int = 6, first_seed: int = 100, table: str = "", row: str = "") -> None:
    seeds = range(first_seed, first_seed + runs)
    for name, make, rows in (
        ("paths", paths_table, _PATH_ROWS),
        ("people", people_table, _PEOPLE_ROWS),
    ):
        if table in ("", name):
            print(make([each for each in rows if each.name.endswith(row)], seeds), flush=True)


if __name__ == "__main__":
    typer.run(main)
