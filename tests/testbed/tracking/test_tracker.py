"""The tracker on the room benchmark, whose simulator shares no code with it."""

import tracemalloc
from dataclasses import replace
from functools import cache
from types import SimpleNamespace

import numpy as np
import pytest

from experiments.benchmarks.tracking.__main__ import trial
from experiments.benchmarks.tracking.scores import Score, follow
from experiments.simulation import BENCHMARK, PHASER, RoomLink
from experiments.simulation.rooms import random_room
from isac.testbed.estimator import Frames
from isac.testbed.tracking import Link, Site, Tracker
from isac.testbed.tracking.detection import s_frames
from isac.testbed.tracking.track_manager import TrackManager


def link_of(case, seed=0, duration_s=3.0, **options):
    rng = np.random.default_rng(seed)
    return RoomLink(random_room(rng, case, duration_s), rng, **options)


@cache
def followed(case, seed):
    link = link_of(case, seed)
    return link.room, list(follow(link.room, link.s_stages(3.0)))


@cache
def one_walker():
    link = link_of("one", 1)
    return link, list(link.s_stages(1.2))


def untimed(updates):
    return [replace(update, elapsed_s=0) for update in updates]


def fed(tracker, pieces):
    return [update for piece in pieces for update in tracker.feed(piece)] + tracker.flush()


def assert_followed(room, updates, share=0.95):
    score = Score()
    score.add(updates, room)
    assert len(score.errors_m) >= share * score.chances
    assert score.clean_updates >= share * score.updates
    assert score.people_with_one_id == score.people
    return score


@pytest.mark.parametrize(
    ("case", "seed"),
    [("one", 1), ("two", 0), ("four", 0), ("crossing", 0), ("turn", 0), ("stop", 0)],
)
def test_each_person_is_one_track_with_one_id(case, seed):
    score = assert_followed(*followed(case, seed), share=0.85)
    assert np.median(score.errors_m) < (0.2 if case == "crossing" else 0.1)
    assert np.mean(np.less(score.errors_m, 2 * np.array(score.deviations_m))) > 0.85


def test_an_empty_room_has_no_track_and_ten_updates_a_second():
    _, updates = followed("nobody", 0)
    assert len(updates) >= 30
    assert not any(update.tracks or update.warnings for update in updates)


def test_a_shadow_is_named_while_it_lasts():
    room, updates = followed("crossing", 0)
    shadow_db = room.shadow_db(np.array([update.time_s - 0.008 for update in updates]))
    said = np.array([any("shadowed" in text for text in u.warnings) for u in updates])
    assert said[shadow_db > 9].all()
    assert said.any()
    assert not said[shadow_db < 3].any()


def test_velocity_doppler_and_delay_follow_the_conventions():
    room, updates = followed("one", 1)
    for update in updates[15::5]:
        (track,), true = update.tracks, room.trunks(update.time_s, BENCHMARK.carrier_hz)
        assert (track.vx_m_s, track.vy_m_s) == pytest.approx(true.velocity_m_s[0], abs=0.5)
        assert track.doppler_hz == pytest.approx(true.doppler_hz[0], abs=30)
        assert track.delay_s == pytest.approx(true.delay_s[0], abs=1.5e-9)


def test_someone_who_stands_stays_and_has_a_breathing_rate():
    link = link_of("still", 3, 12.0)
    updates = list(follow(link.room, link.s_stages(12.0)))
    assert_followed(link.room, updates, share=0.9)
    true_hz = link.room.people[0].breath_hz
    assert updates[-1].tracks[0].breathing_hz == pytest.approx(true_hz, abs=0.01)


def test_someone_who_has_gone_is_given_up_and_their_id_is_not_reused():
    link, _ = one_walker()
    empty = RoomLink(replace(link.room, people=()), np.random.default_rng(0), element_error_deg=0)
    there = RoomLink(link.room, np.random.default_rng(0), element_error_deg=0)
    starts_s = link.cycle_s * np.arange(43)
    stages = [(empty if 0.7 < at_s < 2.4 else there).s_stage(at_s) for at_s in starts_s]
    ids = [[track.id for track in update.tracks] for update in follow(link.room, stages)]
    assert (ids[9], ids[33], ids[-1]) == ([1], [], [2])


def test_updates_use_no_later_frames_however_the_input_is_cut():
    link, stages = one_walker()
    site = (link.room.distance_m, link.room.area_m)
    whole = untimed(fed(Tracker(Site((Link(source_m=site[0]),), site[1])), stages))
    sevenths = [
        stage.select(s=np.arange(50) // 7 == piece) for stage in stages[:9] for piece in range(8)
    ]
    assert untimed(fed(Tracker(Site((Link(source_m=site[0]),), site[1])), sevenths)) == whole[:9]
    assert whole[8].time_s == stages[8].s_time_s.max()


def test_memory_does_not_grow():
    link, stages = one_walker()
    tracker, held = Tracker(Site((Link(source_m=link.room.distance_m),))), []
    tracemalloc.start()
    for lap in range(3):
        for stage in stages:
            tracker.feed(replace(stage, s_time_s=stage.s_time_s + lap * len(stages) * link.cycle_s))
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[0] < stages[0].s_symbols.nbytes


def test_gain_steps_and_damaged_frames_make_no_track():
    link, stages = one_walker()
    rng, spoiled = np.random.default_rng(0), []
    for stage in stages:
        symbols = stage.s_symbols.copy()
        symbols[rng.random(50) < 0.2, :, 1] *= 2
        symbols[rng.integers(50), :, 0, :16] *= -3
        symbols[rng.integers(50)] = np.nan
        spoiled.append(replace(stage, s_symbols=symbols))
    updates = list(follow(link.room, spoiled))
    assert_followed(link.room, updates)
    assert any("damaged" in text for update in updates for text in update.warnings)


def test_a_digital_arrays_packets():
    link, time_s = link_of("one", 1), np.arange(0, 1.2, 1e-3)
    frames = Frames.from_csi(
        26e9, BENCHMARK.subcarrier_hz, link.packets(time_s), time_s, element_m=BENCHMARK.element_m
    )
    assert_followed(link.room, list(follow(link.room, [frames])))


def test_a_bin_that_holds_a_firmwares_words_is_left_out():
    link, time_s = link_of("one", 1), np.arange(0, 1.2, 1e-3)
    csi = link.packets(time_s)
    csi[..., 16] = 100 * abs(csi).mean()
    frames = Frames.from_csi(
        26e9, BENCHMARK.subcarrier_hz, csi, time_s, element_m=BENCHMARK.element_m
    )
    updates = list(follow(link.room, [frames]))
    assert_followed(link.room, updates)
    assert "dropped 1 of 32" in updates[0].warnings[0]


@pytest.mark.parametrize(
    ("source_m", "band", "why"),
    [(None, slice(None), "distance is not given"), (4, slice(14, 18), "cannot resolve range")],
)
def test_without_range_tracks_have_angle_and_doppler_and_say_why(source_m, band, why):
    link, stages = one_walker()
    narrow = [
        replace(s, subcarrier_hz=s.subcarrier_hz[band], s_symbols=s.s_symbols[..., band])
        for s in stages
    ]
    last = fed(Tracker(Site((Link(source_m=source_m),))), narrow)[-1]
    true = link.trunks(last.time_s)
    track = min(last.tracks, key=lambda track: abs(track.aoa_deg - true.aoa_deg[0]))
    assert (track.x_m, track.position_std_m) == (None, None)
    assert track.aoa_deg == pytest.approx(true.aoa_deg[0], abs=3)
    assert track.doppler_hz == pytest.approx(true.doppler_hz[0], abs=30)
    assert why in last.warnings[0]


def test_dwells_give_an_update_for_each_scan():
    link = link_of("one", 1, system=PHASER)
    updates = list(follow(link.room, (link.dwells(0.26 * n) for n in range(4))))
    assert len(updates) == 4
    true_deg = link.trunks(updates[-1].time_s).aoa_deg[0]
    assert min(abs(track.aoa_deg - true_deg) for track in updates[-1].tracks) < 8


def test_noise_alone_is_no_signal():
    link = link_of("one", snr_db=-60)
    updates = list(follow(link.room, link.s_stages(0.5)))
    assert all("no signal" in update.warnings[0] and not update.tracks for update in updates)


def false_tracks(case, seed):
    room, updates = trial(case, seed)
    score = Score()
    score.add(updates, room)
    return score.updates - score.clean_updates


def test_a_walker_does_not_bring_a_residual_of_the_background_to_life(monkeypatch):
    with_sway = false_tracks("one", 1028)
    monkeypatch.setattr(s_frames, "_SWAY", 0)
    assert with_sway < false_tracks("one", 1028)


@pytest.mark.parametrize(("evidence", "unseen_s", "kept"), [(3, 0.5, False), (15, 0.5, True)])
def test_a_track_coasts_only_as_long_as_its_evidence_has_earned(evidence, unseen_s, kept):
    target = SimpleNamespace(
        time_s=unseen_s, seen_s=0.0, standing=False, misses=5, evidence=evidence
    )
    assert TrackManager()._is_lost(target, None, None) != kept
