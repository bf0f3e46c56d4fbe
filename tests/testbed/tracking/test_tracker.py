"""The tracker in the simulated rooms, whose simulator shares no code with it."""

import tracemalloc
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from experiments.benchmarks.tracking.runs import Row, flat_room, flat_score, follow
from experiments.simulation import RoomLink
from experiments.simulation.hard_room import simulate_frames, simulate_run, site_of
from isac.drivers.emulator import Scene
from isac.testbed.scoring import Score, Truth, score_tracks
from isac.testbed.tracking import Tracker


@cache
def followed(case, seed=0):
    link, site = flat_room(case, seed)
    return link, follow(site, link.s_stages(3.0))


@cache
def one_walker():
    link, site = flat_room("one", 0)
    return link, site, list(link.s_stages(1.2))


def untimed(updates):
    return [replace(update, elapsed_s=0) for update in updates]


def assert_followed(score, share=0.9, median_m=0.15):
    assert score.followed >= share
    assert score.clean_updates >= share
    assert score.median_error_m < median_m


def test_the_room_benchmark():
    cases = ("one", "two", "four", "crossing", "turn", "stop")
    score = Score.pooled(flat_score(*followed(case, seed)) for case in cases for seed in range(3))
    assert_followed(score, 0.95, 0.07)
    assert score.within_2_std > 0.9


@pytest.mark.parametrize(
    ("rows", "share", "median_m"),
    [
        ([Row("", case) for case in ("metal", "high", "corner", "passing")], 0.9, 0.15),
        ([Row("", kind="c-frames"), Row("", bench="bboxes")], 0.9, 0.2),
        ([Row("", bench=bench, kind="dwells") for bench in ("bboxes", "phaser")], 0.8, 0.45),
        ([Row("", "knocked"), Row("", "moved")], 0.8, 0.3),
    ],
    ids=["cases", "frames", "dwells", "moves"],
)
def test_the_hard_room(rows, share, median_m):
    seeds = range(100, 100 + 8 // len(rows))
    score = Score.pooled(row.trial(seed)[0] for row in rows for seed in seeds)
    assert_followed(score, share, median_m)
    assert score.within_2_std > 0.8


@pytest.mark.parametrize("case", ["fan", "door", "curtain"])
def test_things_are_not_people(case):
    assert Row("", case).trial(100)[0].clean_updates > 0.9


def test_an_empty_room_has_no_track_and_ten_updates_a_second():
    _, updates = followed("nobody")
    assert len(updates) >= 30
    assert not any(update.tracks or update.warnings for update in updates)


def test_a_shadow_is_named_while_it_lasts():
    link, updates = followed("crossing")
    shadow_db = link.room.shadow_db(np.array([update.time_s - 0.008 for update in updates]))
    said = np.array([any("shadowed" in text for text in u.warnings) for u in updates])
    assert said[shadow_db > 9].mean() > 0.85
    assert not said[shadow_db < 3].any()


def test_velocity_doppler_delay_and_spectrum_follow_the_conventions():
    link, updates = followed("one")
    for update in updates[15::5]:
        (track,), true = update.tracks, link.trunks(update.time_s)
        assert (track.vx_m_s, track.vy_m_s) == pytest.approx(true.velocity_m_s[0], abs=0.6)
        assert track.doppler_hz == pytest.approx(true.doppler_hz[0], abs=40)
        assert track.delay_s == pytest.approx(true.delay_s[0], abs=1.5e-9)
        axis_hz = np.linspace(-1, 1, len(track.spectrum_db)) * update.doppler_span_hz
        assert axis_hz[np.argmax(track.spectrum_db)] == pytest.approx(true.doppler_hz[0], abs=70)


def test_someone_who_stands_stays_and_has_a_breathing_rate():
    link, site = flat_room("still", 0, 12.0)
    updates = follow(site, link.s_stages(12.0))
    assert_followed(flat_score(link, updates))
    true_hz = link.room.people[0].breath_hz
    assert updates[-1].tracks[0].breathing_hz == pytest.approx(true_hz, abs=0.01)


def test_someone_who_has_gone_is_given_up_and_their_id_is_not_reused():
    link, site, _ = one_walker()
    empty = RoomLink(replace(link.room, people=()), np.random.default_rng(0), element_error_deg=0)
    there = RoomLink(link.room, np.random.default_rng(0), element_error_deg=0)
    starts_s = link.cycle_s * np.arange(43)
    stages = [(empty if 0.7 < at_s < 2.4 else there).s_stage(at_s) for at_s in starts_s]
    ids = [[track.id for track in update.tracks] for update in follow(site, stages)]
    assert (ids[9], ids[33], ids[-1]) == ([1], [], [2])


def test_an_aliased_doppler_is_resolved_by_the_change_of_position():
    """Frames 6 ms apart tell rates apart only within 0.96 m/s of zero."""
    errors_hz, aliased = [], []
    for seed in range(100, 103):
        run = simulate_run("plain", seed)
        updates = follow(run.site, [run.frames.select(s=np.arange(3000) % 6 == 0)])
        for update in updates[20:]:
            true_hz = run.trunks(update.time_s).doppler_hz[0]
            errors_hz.append(min((abs(t.doppler_hz - true_hz) for t in update.tracks), default=99))
            aliased.append(abs(true_hz) > 84)
    assert sum(aliased) > 10
    assert np.mean(np.array(errors_hz)[aliased] < 50) > 0.85


def test_c_frames_count_beside_s_frames():
    link, site = flat_room("one", 0)
    cycles = list(link.cycles(1.5))
    for cycle in cycles[5:]:
        cycle.s_symbols[:] = np.nan
    assert_followed(flat_score(link, follow(site, cycles)))


def test_updates_use_no_later_frames_however_the_input_is_cut():
    _, site, stages = one_walker()
    whole = untimed(follow(site, stages))
    sevenths = [
        stage.select(s=np.arange(50) // 7 == piece) for stage in stages[:9] for piece in range(8)
    ]
    assert untimed(follow(site, sevenths)) == whole[:9]
    assert whole[8].time_s == stages[8].s_time_s.max()


def laps(count):
    link, _, stages = one_walker()
    for lap in range(count):
        late_s = lap * len(stages) * link.cycle_s
        yield [replace(stage, s_time_s=stage.s_time_s + late_s) for stage in stages]


def test_memory_does_not_grow():
    tracker, held = Tracker(one_walker()[1]), []
    tracemalloc.start()
    for stages in laps(3):
        for stage in stages:
            tracker.feed(stage)
        held.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert held[2] - held[0] < 2 * stage.s_symbols.nbytes


def test_smoothing_holds_back_only_a_few_seconds_and_loses_no_update():
    tracker, stages = Tracker(one_walker()[1], smooth=True), [s for lap in laps(9) for s in lap]
    early = [update for stage in stages for update in tracker.feed(stage)]
    assert early[-1].time_s > stages[-1].s_time_s.max() - 6.2
    times_s = [update.time_s for update in early + tracker.finish()]
    assert times_s == [stage.s_time_s.max() for stage in stages]


def test_gain_steps_and_damaged_frames_make_no_track():
    link, site, stages = one_walker()
    rng, spoiled = np.random.default_rng(0), []
    for stage in stages:
        symbols = stage.s_symbols.copy()
        symbols[rng.random(50) < 0.2, :, 1] *= 2
        symbols[rng.integers(50), :, 0, :16] *= -3
        symbols[rng.integers(50)] = np.nan
        spoiled.append(replace(stage, s_symbols=symbols))
    updates = follow(site, spoiled)
    assert_followed(flat_score(link, updates), 0.75, 0.25)
    for fault in ("damaged", "gain steps", "NaN"):
        assert np.mean([fault in " ".join(update.warnings) for update in updates]) > 0.8


def test_a_shadow_in_c_frames_makes_no_track():
    run = simulate_run("crossing", 100, kind="c-frames")
    updates = follow(run.site, [run.frames])
    truth = Truth(lambda time_s: run.trunks(time_s).place_m)
    assert_followed(score_tracks(updates, truth), 0.8, 0.6)


def test_a_long_and_deep_shadow_is_no_move():
    person = {"route_m": [[1.2, 2], [0.25, 2]], "speed_m_s": 1, "shadow_db": 25}
    scene = Scene.model_validate({"room": {"source_at_m": [0.5, 4]}, "person": [person]})
    for seed in range(2):
        room = scene.furnished(seed)
        updates = follow(site_of(room), [simulate_frames(room, seed, 2.5, "paper", "s-frames")])
        assert all(update.shadowed for update in updates if update.time_s > 1.2)
        assert not any("moved" in text for update in updates for text in update.warnings)
        assert updates[-1].los_aoa_deg == pytest.approx(7.1, abs=0.7)
