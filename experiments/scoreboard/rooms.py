"""One cycle in the room benchmark and in the hard room, with nobody, one person or two."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from experiments.scoreboard import judges
from experiments.scoreboard.case import Case, Trial
from experiments.simulation import PHASER, RoomLink, Scene, hard_room, walks
from experiments.simulation.hard_scenes import hard_scene
from experiments.simulation.rooms import emulator_scene, random_room
from isac.drivers.emulator.physics.room import Room
from isac.testbed import load_frames, sense
from isac.testbed.bench import parse_bench
from isac.testbed.estimator import Frames, estimate

Bench = Callable[[Room, np.random.Generator], tuple[Room, Frames]]

_PEOPLE: tuple[walks.Case, ...] = ("nobody", "one", "two", "one", "two")
_HARD: tuple[hard_room.Case, ...] = ("nobody", "plain", "two", "metal", "plain", "lamp")
_PAPERS_BENCH: dict[str, Any] = {"array": {"driver": "emulator"}}
_PHASERS_BENCH: dict[str, Any] = {
    "radio": {"carrier_hz": 10.25e9, "sample_rate_hz": 30.72e6},
    "array": {"driver": "emulator", "elements": 8, "wiring": "split", "spacing_m": 0.014},
    "waveform": {"prefix": 16, "subcarriers": 52, "empty_centre": 1},
    "sensing": {"timing": "dwell", "frame_interval_s": 1e-3},
}


def trial_in(room: Room, frames: Frames) -> Trial:
    """With the room's truth at the middle of the frames."""
    times = np.concatenate([t.ravel() for t in (frames.s_time_s, frames.c_time_s) if t is not None])
    middle_s = (times.min() + times.max()) / 2
    trunks = room.trunks(middle_s, frames.carrier_hz)
    people = Scene.of(trunks.aoa_deg, trunks.doppler_hz, trunks.delay_s)
    return Trial(frames, Scene.of(*room.table(middle_s, frames.carrier_hz).T), people)


def _slots(room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    return room, RoomLink(room, rng).cycle(angle_stage=estimate, scan="aimed")


def _dwells(room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    return room, RoomLink(room, rng, PHASER).dwells()


def _exact_dwells(room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    return room, replace(RoomLink(room, rng, PHASER).dwells(), c_burst=None)


def _one_antenna(room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    arrays = (frames := RoomLink(room, rng).s_stage()).arrays()
    csi, time_s = arrays["s_symbols"].sum(axis=(1, 2))[:, None], arrays["s_time_s"][:, 0]
    return room, Frames.from_csi(frames.carrier_hz, frames.subcarrier_hz, csi, time_s)


def _emulated(tables: dict[str, Any], room: Room, rng: np.random.Generator) -> tuple[Room, Frames]:
    """The emulator places furniture of its own, so its room is the truth."""
    bench, seed = parse_bench(tables, "room benchmark"), int(rng.integers(1 << 32))
    scene = emulator_scene(room, rng, bench.describe().array.elements)
    with TemporaryDirectory() as folder:
        sense(bench, folder, scene=scene, seed=seed)
        return scene.furnished(seed) or room, load_frames(folder)


def _room(bench: Bench, rng: np.random.Generator, number: int) -> Trial:
    return trial_in(*bench(random_room(rng, _PEOPLE[number % len(_PEOPLE)]), rng))


def _hard_room(
    bench: hard_room.Bench,
    kind: hard_room.Kind,
    for_s: float,
    rng: np.random.Generator,
    number: int,
) -> Trial:
    seed = int(rng.integers(1 << 32))
    room = hard_scene(_HARD[number % len(_HARD)], seed).furnished(seed)
    assert room is not None
    return trial_in(room, hard_room.simulate_frames(room, seed, for_s, bench, kind))


_NARROW = partial(judges.room, tolerance=judges.NARROW_ROOM)
CASES = (
    Case("Room: paper's bench", partial(_room, _slots), judges.room),
    Case(
        "Room: paper's bench, emulated",
        partial(_room, partial(_emulated, _PAPERS_BENCH)),
        judges.room,
    ),
    Case("Room: Phaser's dwells", partial(_room, _dwells), _NARROW),
    Case("Room: Phaser's dwells, exact times", partial(_room, _exact_dwells), _NARROW),
    Case(
        "Room: Phaser's dwells, emulated",
        partial(_room, partial(_emulated, _PHASERS_BENCH)),
        _NARROW,
    ),
    Case("Room: one antenna", partial(_room, _one_antenna), judges.blind_room),
    Case("Hard room: S-frames", partial(_hard_room, "paper", "s-frames", 0.064), judges.room),
    Case("Hard room: C-frames alone", partial(_hard_room, "paper", "c-frames", 0.064), judges.room),
    Case("Hard room: BBoxes' dwells", partial(_hard_room, "bboxes", "dwells", 0.064), _NARROW),
    Case("Hard room: Wi-Fi packets", partial(_hard_room, "wifi", "packets", 0.32), _NARROW),
)
