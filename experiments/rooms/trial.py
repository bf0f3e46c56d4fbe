"""One trial: a room of each case, at each SNR, before every method."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from experiments.benchmarks.speed import timed
from experiments.rooms.methods import METHODS, Run, tracked
from experiments.rooms.scoring import Score, score_breathing, score_tracks
from experiments.simulation import Case, RoomLink
from experiments.simulation.rooms import random_room
from experiments.trials import Study, nulled, unnulled

SNRS_DB = (0, 10, 20, 30)
WALKING: tuple[Case, ...] = ("one", "two")
WALK_S = 3.0
# Three of the slowest breaths, seen 50 times a second.
BREATHING_S, _BREATHING_PACKET_S = 15.0, 0.02


class Row(NamedTuple):
    case: str
    snr_db: int
    method: str
    score: Score


def run_trial(seed: int, number: int) -> list[Row]:
    rng, rows = np.random.default_rng([seed, number]), []
    for case in WALKING:
        room = random_room(rng, case, WALK_S)
        for snr_db in SNRS_DB:
            run = Run(RoomLink(room, rng, snr_db=snr_db), WALK_S)
            rows += [Row(case, snr_db, *each) for each in _walking(run)]
    room = random_room(rng, "still", BREATHING_S)
    for snr_db in SNRS_DB:
        run = Run(RoomLink(room, rng, snr_db=snr_db), BREATHING_S, _BREATHING_PACKET_S)
        rows += [Row("still", snr_db, *each) for each in _breathing(run)]
    return rows


def _walking(run: Run) -> Iterator[tuple[str, Score]]:
    for name, prepare in METHODS.items():
        work, covered_s = prepare(run)
        updates, cpu_s = timed(work)
        yield name, score_tracks(updates, run.link.trunks)._replace(cpu_s=cpu_s / covered_s)


def _breathing(run: Run) -> Iterator[tuple[str, Score]]:
    true_hz = run.link.room.people[0].breath_hz
    for name, tracker in (("isac track", "isac"), ("farsense", "farsense")):
        updates, cpu_s = timed(tracked(tracker, run)[0])
        rates_hz = [track.breathing_hz for track in updates[-1].tracks]
        score = score_breathing(filter(None, rates_hz), true_hz)
        yield name, score._replace(cpu_s=cpu_s / run.duration_s)


def _encode(row: Row) -> list[Any]:
    *counts, errors, cpu_s = row.score
    return [*row[:3], *counts, list(map(nulled, errors)), cpu_s]


def _decode(stored: list[Any]) -> Row:
    case, snr_db, method, updates, chances, false_tracks, errors, cpu_s = stored
    score = Score(updates, chances, false_tracks, list(map(unnulled, errors)), cpu_s)
    return Row(case, snr_db, method, score)


STUDY = Study(run_trial, _encode, _decode)
