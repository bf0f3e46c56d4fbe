"""The tracker's benchmark runs: the flat room, the hard room, and measured laps."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from experiments.simulation import BENCHMARK, CASES, Case, RoomLink, hard_room, rooms
from isac.testbed import track
from isac.testbed.dsp.frames import Frames
from isac.testbed.scoring import COARSE_GATE_M, GATE_M, SETTLING_S, Score, Truth, score_tracks
from isac.testbed.tracking import Link, Site, Tracker, Update

DURATION_S = 3.0
# What is no person may show for this long, and its runs last twice as long.
THINGS, THINGS_SETTLING_S = ("fan", "door", "curtain", "lamp", "fan-and-door"), 3.0


@dataclass(frozen=True)
class Row:
    """One case of the hard room, on one bench."""

    title: str
    case: hard_room.Case = "plain"
    bench: hard_room.Bench = "paper"
    kind: hard_room.Kind = "s-frames"

    def trial(self, seed: int, tracker: str = "isac") -> tuple[Score, float]:
        """The score, and the processor time that the tracker took over the air time."""
        thing = self.case in THINGS
        duration_s = 2 * THINGS_SETTLING_S if thing else DURATION_S
        run = hard_room.simulate_run(self.case, seed, duration_s, self.bench, self.kind)
        people = {} if tracker.startswith("isac") else {"people": len(run.room.people)}
        updates = list(track(run.frames, site=run.site, tracker=tracker, **people))  # type: ignore[arg-type]
        coarse = self.bench == "phaser" or self.kind == "dwells"
        score = score_tracks(
            updates,
            Truth(lambda time_s: run.trunks(time_s).place_m),
            COARSE_GATE_M if coarse else GATE_M,
            settling_s=THINGS_SETTLING_S if thing else SETTLING_S,
        )
        return score, sum(update.elapsed_s for update in updates) / duration_s


def follow(site: Site, pieces: Iterable[Frames], *, smooth: bool = False) -> list[Update]:
    tracker = Tracker(site, smooth=smooth)
    return [update for frames in pieces for update in tracker.feed(frames)] + tracker.finish()


def flat_room(case: Case, seed: int, duration_s: float = DURATION_S) -> tuple[RoomLink, Site]:
    """The room benchmark, whose user knows the source's distance and the walls."""
    rng = np.random.default_rng([seed, CASES.index(case)])
    room = rooms.random_room(rng, case, duration_s)
    return RoomLink(room, rng), Site((Link(source_m=room.distance_m),), room.area_m)


def flat_score(link: RoomLink, updates: Iterable[Update]) -> Score:
    carrier_hz = BENCHMARK.carrier_hz
    return score_tracks(updates, Truth(lambda t: link.room.trunks(t, carrier_hz).place_m))


def flat_trial(case: Case, seed: int) -> tuple[Score, float]:
    link, site = flat_room(case, seed)
    updates = follow(site, list(link.s_stages(DURATION_S)))
    return flat_score(link, updates), sum(update.elapsed_s for update in updates) / DURATION_S
