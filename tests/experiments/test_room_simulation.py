"""The room benchmark: its frames against exact geometry, its cases, and its scoring."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from experiments.simulation import BENCHMARK, CASES, PHASER, RoomLink, random_room, steering
from experiments.simulation.rooms import emulator_scene
from isac.drivers.emulator.physics.room import Arrivals, Person, Placement, Room

LIGHT = 299_792_458
OTHERS_ROOM = Path(__file__).parents[3] / "shared" / "data" / "room"


def link(case, seed=0, **options):
    rng = np.random.default_rng(seed)
    return RoomLink(random_room(rng, case), rng, **options)


def test_frames_follow_the_exact_length_to_each_element():
    system = replace(BENCHMARK, synchronised=True, s_frames=20, c_frames=3)
    simulated = link("two", system=system, snr_db=np.inf, element_error_deg=0)
    frames, room = simulated.cycle(1.0), simulated.room
    waves = Arrivals.joined([room.los, room.echoes, room.moving(frames.s_time_s[19, 0])])
    x_m = frames.element_m.mean() - frames.element_m[:, None]
    way_m = waves.lead_m + np.hypot(waves.across_m - x_m, waves.ahead_m)
    cycles = (way_m[:, None] - room.distance_m) * (26e9 + frames.subcarrier_hz[:, None]) / LIGHT
    wanted = frames.s_weights[19].conj() @ (np.exp(-2j * np.pi * cycles) @ waves.gain)
    np.testing.assert_allclose(frames.s_symbols[19], wanted, atol=2e-3)


def test_the_strongest_beam_of_a_digital_array_faces_the_source():
    simulated = link("nobody", seed=3)
    angles = np.arange(-60, 60, 0.1)
    power = abs(steering(angles, 16).conj() @ simulated.packets(np.zeros(1))[0]) ** 2
    x_m, y_m = simulated.room.source_m
    assert abs(x_m) > 1
    assert angles[power.sum(1).argmax()] == pytest.approx(np.degrees(np.arctan(x_m / y_m)), abs=0.5)


@pytest.mark.parametrize("case", CASES)
def test_each_case_holds_what_its_name_says(case):
    for seed in range(3):
        room, time_s = random_room(np.random.default_rng(seed), case), np.arange(0, 3, 0.01)
        trunks = room.trunks(time_s, 26e9)
        speed = np.linalg.norm(trunks.velocity_m_s, axis=-1)
        assert speed.shape[1] == {"nobody": 0, "two": 2, "four": 4}.get(case, 1)
        walking = (speed > 0.69) & (speed < 1.41)
        assert walking.sum() == {"still": 0, "stop": 100}.get(case, walking.size)
        assert 15 < room.shadow_db(time_s).max() < 20 or case != "crossing"
        assert room.shadow_db(time_s).max() < 0.01 or case == "crossing"


def test_the_emulators_scene_has_the_same_walks():
    rng = np.random.default_rng(0)
    room = random_room(rng, "two")
    ours, theirs = (r.trunks(1.7, 26e9) for r in (room, emulator_scene(room, rng).furnished(0)))
    np.testing.assert_allclose(theirs.place_m, ours.place_m, atol=1e-3)


def test_dwells_hold_one_chain_and_then_the_other():
    frames = link("nobody", system=PHASER).dwells(gap_s=0.3)
    assert np.bincount(frames.c_burst).tolist() == [32] * 8
    assert np.ptp(frames.c_weights[:128, 0], axis=0).max() == 0
    assert np.ptp(frames.c_weights[128:, 1], axis=0).max() == 0
    assert frames.c_time_s[32] - frames.c_time_s[31] == pytest.approx(0.301)


@pytest.mark.skipif(not OTHERS_ROOM.is_dir(), reason="needs ../shared/data/room")
def test_the_truth_agrees_with_a_room_that_was_simulated_elsewhere():
    rows = np.genfromtxt(OTHERS_ROOM / "truth.csv", delimiter=",", names=True)
    rows = rows[rows["person"] == 1]
    person = Person(rows["time_s"], np.column_stack([rows["x_m"], rows["y_m"]]))
    source_m = 4.82 * np.array([np.sin(np.radians(6)), np.cos(np.radians(6))])
    rows = rows[:-1]
    trunks = Room(Placement((*source_m, 1.2)), people=(person,)).trunks(rows["time_s"], 26e9)
    np.testing.assert_allclose(trunks.aoa_deg[:, 0], rows["aoa_deg"], atol=0.01)
    np.testing.assert_allclose(trunks.delay_s[:, 0], rows["delay_s"], atol=0.2e-9)
    np.testing.assert_allclose(trunks.doppler_hz[:, 0], rows["doppler_hz"], atol=4)
