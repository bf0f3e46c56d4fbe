"""One method's run in one room, against the people's trunks and breaths."""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from isac.drivers.emulator.physics.room import Trunks
from isac.testbed.scoring import GATE_M, SETTLING_S, pair
from isac.testbed.tracking import Track, Update

QUANTITIES = ("position_m", "angle_deg", "doppler_hz", "breaths_per_min")
# A breathing rate that is further off is a miss.
NEAR_PER_MIN = 1.0


class Score(NamedTuple):
    """
    Attributes:
        chances: people times updates.
        errors: a row of ``QUANTITIES`` for each chance that was taken. NaN is not offered.
        cpu_s: for each second of input.
    """

    updates: int
    chances: int
    false_tracks: int
    errors: list[list[float]]
    cpu_s: float = math.nan


def score_tracks(updates: Iterable[Update], trunks: Callable[[float], Trunks]) -> Score:
    """Tracks and people are paired as ``isac score`` pairs them, but may lack a position."""
    counted = [update for update in updates if update.time_s >= SETTLING_S]
    chances, errors = 0, []
    for update in counted:
        true = trunks(update.time_s)
        people = list(zip(true.place_m @ [1, 1j], true.aoa_deg, true.doppler_hz, strict=True))
        rows = [[_errors(track, *person) for track in update.tracks] for person in people]
        table = np.reshape(rows, (len(people), len(update.tracks), 1 + len(QUANTITIES)))
        errors += table[pair(table[..., 0], GATE_M)][:, 1:].tolist()
        chances += len(people)
    tracks = sum(len(update.tracks) for update in counted)
    return Score(len(counted), chances, tracks - len(errors), errors)


def _errors(track: Track, place: complex, aoa_deg: float, doppler_hz: float) -> list[float]:
    """How far apart the two are, and then ``QUANTITIES``. A bare angle gets the true range."""
    x_m, y_m, angle_deg, hz = np.array(
        [track.x_m, track.y_m, track.aoa_deg, track.doppler_hz], dtype=float
    )
    off_m, off_deg = abs(complex(x_m, y_m) - place), abs(angle_deg - aoa_deg)
    apart_m = abs(place) * math.radians(off_deg) if track.x_m is None else off_m
    return [apart_m, off_m, off_deg, abs(hz - doppler_hz), math.nan]


def score_breathing(rates_hz: Iterable[float], true_hz: float) -> Score:
    """The rates that were given at the end of a run. All but one right one are false."""
    off = sorted(60 * abs(rate_hz - true_hz) for rate_hz in rates_hz)
    errors = [[math.nan] * 3 + [each] for each in off[:1] if each < NEAR_PER_MIN]
    return Score(1, 1, len(off) - len(errors), errors)
