"""Whole runs in the hard room, on any bench and with any kind of frames.

For example:

    run = simulate_run("metal", seed=3, bench="bboxes", kind="dwells")
    for update in Tracker(run.site).feed(run.frames):
        places_m = run.trunks(update.time_s).place_m
"""

from dataclasses import dataclass, replace
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from experiments.simulation.hard_scenes import (
    CASES,
    ELEMENT_ERROR_DEG,
    PATTERN_EXPONENT,
    SNR_DB,
    Case,
    hard_scene,
)
from experiments.simulation.room_link import RoomLink
from experiments.simulation.system import System
from isac.drivers.emulator.physics.room import Room, Trunks
from isac.testbed.dsp.frames import Frames
from isac.testbed.tracking.site import Link, Site

__all__ = ["BENCHES", "CASES", "KINDS", "Bench", "Case", "Kind", "Run", "simulate_run", "site_of"]

Bench: TypeAlias = Literal["paper", "bboxes", "phaser", "wifi"]
Kind: TypeAlias = Literal["s-frames", "c-frames", "dwells", "phaser-plan", "packets"]
KINDS: tuple[Kind, ...] = get_args(Kind)

_PAPER = System(subcarriers=tuple(np.arange(32) - 15.5), symbols=2, timing_range_s=80e-9)
_SPLIT = replace(_PAPER, elements=8, split=True, subcarriers=(*range(-26, 0), *range(1, 27)))
BENCHES: dict[Bench, System] = {
    "paper": _PAPER,
    "bboxes": replace(
        _SPLIT,
        carrier_hz=28e9,
        spacing_hz=1.92e6,
        positions_m=tuple(box_m + 0.005 * n for box_m in (0, 0.12) for n in range(4)),
    ),
    "phaser": replace(
        _SPLIT, carrier_hz=10.25e9, spacing_hz=480e3, positions_m=tuple(0.014 * np.arange(8))
    ),
    "wifi": replace(_PAPER, elements=4, carrier_hz=5.5e9, spacing_hz=2.5e6),
}
_SLOT_S: dict[Bench, float] = {"paper": 0.64e-6, "bboxes": 5.2e-6, "phaser": 5.2e-6}
_S_FRAME_S, _PACKET_S = 1e-3, 4e-3
# Of C-frames: how many share a pair of beams, their spacing, and the time from pair to pair.
_DWELLS: dict[Kind, tuple[int, float, float]] = {
    "c-frames": (1, 0.5e-3, 0.5e-3),
    "dwells": (8, 0.5e-3, 8e-3),
    "phaser-plan": (4, 2e-3, 15e-3),
}
# The Phaser's host knows a buffer's time to this rms.
_HOST_CLOCK_S = 0.1e-3
# A packet waits for the channel for up to this share of the interval, and this share is lost.
_CONTENTION, _LOST = 0.3, 0.05


@dataclass(frozen=True, eq=False)
class Run:
    """
    Attributes:
        site: what a user would state before the run. It does not know of a later move.
        room: the truth.
    """

    frames: Frames
    site: Site
    room: Room

    def trunks(self, time_s: ArrayLike) -> Trunks:
        """The people, in the site's coordinates."""
        return self.room.trunks(time_s, self.frames.carrier_hz)


def simulate_run(
    case: Case, seed: int, duration_s: float = 3.0, bench: Bench = "paper", kind: Kind = "s-frames"
) -> Run:
    """A case and a seed give the same room on every bench. ``packets`` hear each element alone."""
    room = hard_scene(case, seed, duration_s).furnished(seed)
    assert room is not None
    return Run(simulate_frames(room, seed, duration_s, bench, kind), site_of(room), room)


def site_of(room: Room) -> Site:
    at = room.placement
    return Site((Link(at.array_at_m, at.facing_deg, at.source_at_m),), room.area_m)


def simulate_frames(room: Room, seed: int, duration_s: float, bench: Bench, kind: Kind) -> Frames:
    system, rng = BENCHES[bench], np.random.default_rng([seed, 3])
    link = RoomLink(room, rng, system, SNR_DB, ELEMENT_ERROR_DEG, PATTERN_EXPONENT)
    if kind == "s-frames":
        return link.s_frames(np.arange(0, duration_s, _S_FRAME_S), _SLOT_S.get(bench))
    if kind == "packets":
        time_s = np.arange(0, duration_s, _PACKET_S)
        time_s += rng.uniform(0, _CONTENTION * _PACKET_S, len(time_s))
        time_s = time_s[rng.random(len(time_s)) > _LOST]
        csi = link.packets(time_s).astype(np.complex64)
        return Frames.from_csi(
            system.carrier_hz, system.subcarrier_hz, csi, time_s, element_m=system.element_m
        )
    count, spacing_s, dwell_s = _DWELLS[kind]
    time_s = np.add.outer(np.arange(0, duration_s, dwell_s), spacing_s * np.arange(count)).ravel()
    pairs = link.beam_pairs()
    weights = pairs[np.arange(len(time_s)) // count % len(pairs)]
    late_s = rng.normal(0, _HOST_CLOCK_S, len(time_s)) if kind == "phaser-plan" else 0
    return replace(link.c_frames(time_s + late_s, weights), c_time_s=time_s)
