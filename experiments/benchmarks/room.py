"""The joint estimator on one cycle of the room benchmark, simulated and through the emulator.

    python -m experiments.benchmarks.room [--scenes N] [--jobs N] [--only TEXT] [--case NAME]...

The scenes take the cases in turn. Every run is in closed loop. It prints Markdown.
"""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from tempfile import TemporaryDirectory
from typing import Annotated, Any

import numpy as np
import typer

from experiments.markdown import markdown_table
from experiments.simulation import CASES, PHASER, Case, RoomLink, random_scene, simulate
from experiments.simulation.rooms import emulator_scene, random_room
from isac.drivers.emulator.physics.room import Room
from isac.testbed import load_frames, sense
from isac.testbed.bench import parse_bench
from isac.testbed.campaign.parallel import run_parallel
from isac.testbed.dsp.base import Mask, Real
from isac.testbed.estimator import Estimate, Frames, estimate

_SNR_DB = 20.0
_LOS_DEG = 1.0
_SLOWEST_HZ = 30.0
# Angle, Doppler and delay within which a mover stands for an arrival. The second suits a Phaser.
_TOLERANCES = np.array([[4.0, 40.0, 2e-9], [10.0, 40.0, 10e-9]])
_PAPERS_BENCH: dict[str, Any] = {"array": {"driver": "emulator"}}
_PHASERS_BENCH: dict[str, Any] = {
    "radio": {"carrier_hz": 10.25e9, "sample_rate_hz": 30.72e6},
    "array": {"driver": "emulator", "elements": 8, "wiring": "split", "spacing_m": 0.014},
    "waveform": {"prefix": 16, "subcarriers": 52, "empty_centre": 1},
    "sensing": {"timing": "dwell", "frame_interval_s": 1e-3},
}


def simulated(room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    return room, RoomLink(room, rng).cycle(angle_stage=estimate, scan="aimed")


def simulated_dwells(room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    return room, RoomLink(room, rng, PHASER).dwells()


def emulated(tables: dict[str, Any], room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    """The emulator places furniture of its own, so its room is the truth."""
    bench, seed = parse_bench(tables, "room benchmark"), int(rng.integers(1 << 32))
    scene = emulator_scene(room, rng, bench.describe().array.elements, _SNR_DB)
    with TemporaryDirectory() as folder:
        sense(bench, folder, scene=scene, seed=seed)
        return scene.furnished(seed) or room, load_frames(folder)


BENCHES: dict[str, Callable[[Room, np.random.Generator], tuple[Room, Frames]]] = {
    "Paper's bench, simulated": simulated,
    "Paper's bench, emulated": partial(emulated, _PAPERS_BENCH),
    "Phaser's geometry, simulated": simulated_dwells,
    "Phaser's geometry, emulated": partial(emulated, _PHASERS_BENCH),
}


@dataclass(frozen=True, eq=False)
class RoomScore:
    """One cycle against the truth. A missing LoS is an infinite error.

    Attributes:
        found: ``(people beyond 30 Hz, 2)``: whether a mover lies at the trunk, by each tolerance.
        real: ``(movers, 2)``: whether each matches a moving arrival.
    """

    los_error_deg: float
    los_std_deg: float
    empty: bool
    found: Mask
    real: Mask


def score_room(room: Room, found: Estimate, time_s: float, carrier_hz: float) -> RoomScore:
    rows = [(p.aoa_deg, p.doppler_hz, p.delay_s) for p in found.paths if p.kind == "moving"]
    movers = np.array(rows, dtype=float).reshape(-1, 3)
    trunks = room.trunks(time_s, carrier_hz)
    people = np.column_stack([trunks.aoa_deg, trunks.doppler_hz, trunks.delay_s])
    arrivals = room.table(time_s, carrier_hz)[1 + len(room.echoes.gain) :, :3]
    error_deg, std_deg = np.inf, 0.0
    if found.paths and (los := found.paths[0]).aoa_deg is not None:
        error_deg, std_deg = abs(los.aoa_deg - room.los.aoa_deg[0]), los.aoa_std_deg or 0.0
    fast = people[abs(trunks.doppler_hz) > _SLOWEST_HZ]
    return RoomScore(
        error_deg, std_deg, not room.people, _matched(fast, movers), _matched(movers, arrivals)
    )


def _matched(wanted: Real, offered: Real) -> Mask:
    errors = abs(wanted[:, None] - offered)[:, :, None]
    return np.asarray(np.any(np.all(errors <= _TOLERANCES, axis=-1), axis=1))


def trial(bench: str, cases: Sequence[Case], seed: int) -> tuple[RoomScore, float, float]:
    """The score, and the processor time of the room's estimate and of one on the paper's scene."""
    rng = np.random.default_rng(seed)
    room, frames = BENCHES[bench](random_room(rng, cases[seed % len(cases)]), rng)
    _, papers_s = _timed(simulate(random_scene(rng), _SNR_DB, rng, angle_stage=estimate))
    found, room_s = _timed(frames)
    times = np.concatenate([t.ravel() for t in (frames.s_time_s, frames.c_time_s) if t is not None])
    middle_s = (times.min() + times.max()) / 2
    return score_room(room, found, middle_s, frames.carrier_hz), room_s, papers_s


def _timed(frames: Frames) -> tuple[Estimate, float]:
    began_s = time.process_time()
    return estimate(frames), time.process_time() - began_s


def row(bench: str, cases: Sequence[Case], scenes: int, jobs: int | None) -> tuple[str, ...]:
    trials = run_parallel(partial(trial, bench, cases), range(scenes), jobs=jobs)
    scores, room_s, papers_s = zip(*trials, strict=True)
    error_deg = np.array([s.los_error_deg for s in scores])
    return (
        bench,
        f"{_share(error_deg <= _LOS_DEG)} (worst {error_deg.max():.2f}°)",
        _share(error_deg <= 3 * np.array([s.los_std_deg for s in scores])),
        _share(np.array([len(s.real) == 0 for s in scores if s.empty])),
        *(
            f"{' / '.join(map(_share, matches.T))} of {len(matches)}"
            for matches in map(
                np.concatenate, ([s.found for s in scores], [s.real for s in scores])
            )
        ),
        f"{np.mean(room_s) / np.mean(papers_s):.1f}",
    )


def _share(hits: Mask) -> str:
    return f"{100 * hits.mean():.1f}".removesuffix(".0") if len(hits) else "–"


def main(
    scenes: Annotated[int, typer.Option(min=1, help="For each row.")] = 100,
    jobs: Annotated[int | None, typer.Option(min=1, help="Processes; all cores if unset.")] = None,
    only: Annotated[str, typer.Option(help="Only the benches whose name holds this.")] = "",
    case: Annotated[list[str] | None, typer.Option(help="By default nobody, one and two.")] = None,
) -> None:
    wanted = case or ["nobody", "one", "two"]
    cases = [name for name in CASES if name in wanted]
    if len(cases) < len(set(wanted)):
        raise typer.BadParameter(f"choose from {', '.join(CASES)}", param_hint="--case")
    header = (
        *("Bench", "LoS within 1° (%)", "Within 3σ (%)", "Empty rooms with no mover (%)"),
        *("People found (%)", "Real movers (%)", "Time / the paper's scene"),
    )
    rows = [row(name, cases, scenes, jobs) for name in BENCHES if only.lower() in name.lower()]
    print(f"{scenes} scenes a row. A pair is within 4°, 40 Hz, 2 ns / within 10°, 40 Hz, 10 ns.\n")
    print(markdown_table(header, rows))


if __name__ == "__main__":
    typer.run(main)
