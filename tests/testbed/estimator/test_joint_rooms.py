"""The joint estimator where a few steady points do not describe the scene."""

import re
from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.room import score_room, simulated, trial
from experiments.simulation import BENCHMARK, PHASER, RoomLink, Scene, simulate, steering
from experiments.simulation.rooms import random_room
from isac.testbed.estimator import Frames, estimate

BAND_HZ = BENCHMARK.subcarrier_hz


def packets(scene, rng, elements=8, count=64, snr_db=20, rate_hz_s=0.0, error_deg=0.0):
    """A digital array's packets, a millisecond apart. Dopplers hold at their middle."""
    time_s = 1e-3 * (np.arange(count) - (count - 1) / 2)
    turns = time_s[:, None] * (scene.doppler_hz + time_s[:, None] * np.divide(rate_hz_s, 2))
    errors = np.exp(1j * np.radians(rng.normal(0, error_deg, elements)))
    csi = np.einsum(
        "pl,ln,lk->pnk",
        scene.gain * np.exp(2j * np.pi * turns),
        steering(scene.aoa_deg, elements) * errors,
        np.exp(-2j * np.pi * np.outer(scene.delay_s, BAND_HZ)),
    )
    phase, timing = rng.random((2, count, 1, 1))
    csi *= np.exp(2j * np.pi * (phase + timing * np.arange(len(BAND_HZ))))
    csi += 10 ** (-snr_db / 20) * (rng.normal(size=(*csi.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    element_m = replace(BENCHMARK, elements=elements).element_m
    return Frames.from_csi(BENCHMARK.carrier_hz, BAND_HZ, csi, time_s, element_m=element_m)


def cluttered(rng, echoes, latest_s, level_db, mover_db):
    """A LoS at 10°, echoes of this power each, and a mover: -30°, 200 Hz, 200 ns."""
    return Scene.of(
        np.r_[10, rng.uniform(-60, 60, echoes), -30],
        np.r_[np.zeros(1 + echoes), 200],
        np.r_[0, rng.uniform(0, latest_s, echoes), 200e-9],
        np.r_[0, np.full(echoes, level_db), mover_db],
        rng.uniform(0, 360, echoes + 2),
    )


def mover_in_deep_clutter(rng, mover_db):
    """Sixty echoes that together far outweigh the LoS, as slots of two antennas at one instant."""
    scene = cluttered(rng, 60, 300e-9, 0, mover_db)
    scene = replace(scene, power_db=np.r_[0, rng.uniform(-25, -4, 60), mover_db])
    frames = packets(scene, rng, count=32, error_deg=5)
    return replace(
        frames,
        s_symbols=frames.s_symbols.reshape(32, 4, 2, -1),
        s_weights=frames.s_weights.reshape(32, 4, 2, -1),
        s_time_s=frames.s_time_s.repeat(4, axis=1),
    )


def movers(found):
    return [path for path in found.paths if path.kind == "moving"]


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("elements", [4, 8, 16])
@pytest.mark.parametrize(
    "clutter",
    [(16, 5e-9, -14, -15), (150, 300e-9, -21, -10), (100, 30e-9, -28, -30)],
    ids=["close echoes", "dense clutter", "furniture"],
)
def test_static_clutter_hides_no_mover_and_makes_none(seed, elements, clutter):
    rng = np.random.default_rng(seed)
    found = estimate(packets(cluttered(rng, *clutter), rng, elements))
    (mover,) = movers(found)
    assert mover.doppler_hz == pytest.approx(200, abs=1)
    assert mover.aoa_deg == pytest.approx(-30, abs=1.5)
    assert abs(mover.delay_s - 200e-9) < max(3 * mover.delay_std_s, 1e-9)
    los = found.paths[0]
    assert abs(los.aoa_deg - 10) < 4 * los.aoa_std_deg or found.warnings


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("later_s", "level_db"), [(10e-9, 3), (10e-9, 5), (25e-9, 2), (10e-9, -1)])
def test_the_los_is_the_earliest_strong_path_and_a_close_call_is_named(seed, later_s, level_db):
    rng = np.random.default_rng(seed)
    scene = Scene.of([10, -35], 0, [0, later_s], [0, level_db], [0, rng.uniform(0, 360)])
    found = estimate(packets(scene, rng))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([10, -35], abs=0.2)
    assert found.paths[1].delay_s == pytest.approx(later_s, abs=2e-10)
    if level_db > 0:
        assert f"{level_db:.1f} dB stronger and {1e9 * later_s:.1f} ns later" in found.warnings[0]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("mover_db", [-8, 3])
def test_a_mover_is_found_in_clutter_that_outweighs_the_los(seed, mover_db):
    found = movers(estimate(mover_in_deep_clutter(np.random.default_rng(seed), mover_db)))
    assert [path.doppler_hz for path in found] == pytest.approx([200], abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_clutter_in_the_reference_beam_does_not_repeat_a_mover_at_the_sweep_rate(seed):
    rng, system = np.random.default_rng(seed), replace(BENCHMARK, elements=8, symbols=4)
    frames = simulate(cluttered(rng, 25, 60e-9, -24, -12), 30, rng, system, beam="bartlett")
    found = movers(estimate(frames.select(s=np.zeros(50, bool))))
    assert [path.doppler_hz for path in found] == pytest.approx([200], abs=1)


def test_two_antennas_warn_when_a_doppler_swings_too_much_for_a_few_tones():
    rng, time_s = np.random.default_rng(0), 1e-3 * np.arange(600)
    mover = 0.1 * np.exp(40j * np.sin(2 * np.pi * time_s)[:, None] - 0.5j * np.arange(32))
    chains = np.stack([1 + mover, 1 - mover], axis=1)[:, None]
    chains += 0.01 * (rng.normal(size=(*chains.shape, 2)) @ [1, 1j])
    found = estimate(Frames(BENCHMARK.carrier_hz, BAND_HZ, c_symbols=chains, c_time_s=time_s))
    assert len(movers(found)) > 1
    assert any(each.startswith("many paths") for each in found.warnings)


def test_echoes_that_follow_one_another_far_from_the_strongest_path_are_late():
    scene = Scene.of([10, -35, 50, -5], 0, [0, 250e-9, 260e-9, 270e-9], [0, -3, -6, -8])
    assert estimate(packets(scene, np.random.default_rng(0))).paths[0].aoa_deg == pytest.approx(
        10, abs=0.2
    )


def test_a_strong_mover_just_before_the_wrap_is_not_the_los():
    delay_s = [0, 305e-9, 300e-9, 296e-9]
    scene = Scene.of([10, -35, 50, -5], [0, 0, 240, 350], delay_s, [0, -7, -5, -3])
    los = estimate(packets(scene, np.random.default_rng(0))).paths[0]
    assert los.aoa_deg == pytest.approx(10, abs=0.2)


def test_among_spread_paths_an_echo_just_before_the_wrap_is_late():
    scene = Scene.of([10, -35, 50, -5], 0, [0, 295e-9, 110e-9, 298e-9], [0, -4, -14, -8])
    los = estimate(packets(scene, np.random.default_rng(0))).paths[0]
    assert los.aoa_deg == pytest.approx(10, abs=0.2)


def test_a_faint_path_just_before_the_wrap_is_a_late_echo():
    scene = Scene.of([10, -35, 50], 0, [0, 310e-9, 15e-9], [0, -14, -10])
    found = estimate(packets(scene, np.random.default_rng(0)))
    assert [path.delay_s for path in found.paths] == pytest.approx([0, 15e-9, 310e-9], abs=1e-9)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("rate_hz_s", "count"), [(90, 320), (-90, 64), (-1500, 200)])
def test_a_changing_doppler_is_one_mover_with_a_rate(seed, rate_hz_s, count):
    scene, rng = Scene.of([10, -30], [0, 120], [0, 60e-9], [0, -10]), np.random.default_rng(seed)
    _, mover = estimate(packets(scene, rng, count=count, rate_hz_s=[0, rate_hz_s])).paths
    assert mover.doppler_hz == pytest.approx(120, abs=0.2)
    assert abs(mover.doppler_rate_hz_s - rate_hz_s) < 4 * mover.doppler_rate_std_hz_s < 20


@pytest.mark.parametrize("seed", range(6))
def test_steady_movers_have_no_rate_even_side_by_side(seed):
    scene = Scene.of([10, -30, -28], [0, 120, 129], [0, 60e-9, 63e-9], [0, -10, -12])
    found = estimate(packets(scene, np.random.default_rng(seed)))
    assert [path.doppler_rate_hz_s for path in found.paths] == [None] * 3


def test_error_bars_hold_the_stated_quality_of_the_array():
    def deviations(seed, **quality):
        frames = packets(Scene.of(10), np.random.default_rng(seed), 4, 16, 10, error_deg=3)
        los = estimate(replace(frames, **quality)).paths[0]
        return abs(los.aoa_deg - 10) / los.aoa_std_deg

    stated = [deviations(seed, element_error_deg=3) for seed in range(20)]
    assert 0.6 < np.sqrt(np.mean(np.square(stated))) < 1.3
    assert deviations(0, pointing_error_deg=5) < deviations(0) / 4


@pytest.mark.parametrize("doppler_hz", [60, -150])
def test_a_faint_car_just_beside_the_los_is_found(doppler_hz):
    scene = Scene.of([12, 13.5, -40], [0, doppler_hz, 0], [0, 0.3e-9, 40e-9], [0, -25, -9])
    found = estimate(simulate(scene, 10, np.random.default_rng(0), angle_stage=estimate))
    assert [path.doppler_hz for path in movers(found)] == pytest.approx([doppler_hz], abs=10)


@pytest.mark.parametrize("seed", range(4))
def test_an_echo_that_only_the_c_frames_show_is_a_path_and_no_background(seed):
    scene = Scene.of([12, -35, 50], [0, 0, 700], [0, 190e-9, 30e-9], [0, -16, -8])
    found = estimate(simulate(scene, -15, np.random.default_rng(seed), angle_stage=estimate))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([12, 50, -35], abs=2)


@pytest.mark.parametrize("seed", range(3))
def test_one_late_echo_from_the_los_direction_is_no_filter(seed):
    scene = Scene.of([20, 20.2, -40], [0, 0, 300], [0, 115e-9, 50e-9], [0, -11, -8])
    found = estimate(simulate(scene, -15, np.random.default_rng(seed)))
    assert [path.delay_s for path in found.paths] == pytest.approx([0, 50e-9, 115e-9], abs=3e-9)


@pytest.mark.parametrize(("sweeps", "power_db"), [(1, -7), (3, -25), (-6, -28)])
def test_a_mover_at_a_multiple_of_the_sweep_rate_is_not_static(sweeps, power_db):
    doppler_hz = 190.7 * sweeps + 2.5
    scene = Scene.of(
        [-25, 30, -50, 10], [0, 0, doppler_hz, 0], [0, 8e-8, 16e-8, 12e-8], [0, -6, power_db, -21]
    )
    frames = simulate(scene, 15, np.random.default_rng(0))
    found = estimate(replace(frames, s_symbols=None, s_weights=None, s_time_s=None))
    assert [path.doppler_hz for path in movers(found)] == pytest.approx([doppler_hz], abs=1)
    assert len(found.paths) == 4


@pytest.mark.parametrize("seed", [0, 15])
def test_a_rough_array_does_not_turn_such_a_mover_into_several_static_paths(seed):
    aoa_deg, delay_s = [25, -36, -24, 47, -27, -56], np.array([0, 33, 9, 110, 158, 28]) * 1e-9
    scene = Scene.of(aoa_deg, [0, 574, -1388, 0, 0, 0], delay_s, [0, -9, -18, -7, -10, -17])
    frames = simulate(scene, 20, rng := np.random.default_rng(seed))
    weights = frames.c_weights * np.exp(np.radians(5) * rng.normal(size=(16, 2)) @ [0.7, 1j])
    rough = replace(frames, c_weights=weights, s_symbols=None, s_weights=None, s_time_s=None)
    found_hz = [path.doppler_hz for path in movers(estimate(rough))]
    assert found_hz == pytest.approx([574, -1388], abs=2)


@pytest.mark.parametrize("case", ["nobody", "one", "two"])
def test_furnished_rooms(case):
    people, real = [], []
    for rng in map(np.random.default_rng, range(10)):
        link = RoomLink(random_room(rng, case), rng)
        found = estimate(link.cycle(angle_stage=estimate, scan="aimed"))
        score = score_room(link.room, found, link.cycle_s / 2, BENCHMARK.carrier_hz)
        assert score.los_error_deg < min(1, 4 * score.los_std_deg)
        assert found.snr_db == pytest.approx(20, abs=1.5)
        assert len(movers(found)) <= 7 * len(link.room.people)  # each has six images
        assert not any(each.startswith(("misfit", "incoherent", "gain")) for each in found.warnings)
        for pair in re.findall(r"(\d+) and (\d+)", " ".join(found.warnings)):
            assert found.paths[int(pair[0]) - 1].kind != "static"
        people += score.found[:, 0].tolist()
        real += score.real[:, 0].tolist()
    assert people.count(False) <= len(people) / 5
    assert real.count(False) <= len(real) / 15


@pytest.mark.parametrize("seed", [119, 206])
def test_a_limbs_bright_speckle_does_not_pull_a_person_off_their_trunk(seed):
    assert trial("Paper's bench, simulated", ["two"], seed)[0].found[:, 0].all()


def test_the_c_frames_bring_a_persons_doppler_nearer_to_their_trunk():
    errors_hz = []
    for rng in map(np.random.default_rng, range(12)):
        link = RoomLink(random_room(rng, "one"), rng)
        frames, trunk = link.cycle(), link.trunks(link.cycle_s / 2)
        sweeps = frames.select(c=np.zeros(len(frames.c_time_s), bool))
        errors_hz.append(
            [movers(estimate(f))[0].doppler_hz for f in (frames, sweeps)] - trunk.doppler_hz
        )
    both_hz, alone_hz = np.linalg.norm(errors_hz, axis=0)
    assert both_hz < 0.85 * alone_hz


@pytest.mark.parametrize("in_a_burst", [1, 4])
def test_c_frames_too_short_to_show_a_doppler_leave_a_persons_as_it_is(in_a_burst):
    rng = np.random.default_rng(2)
    link = RoomLink(random_room(rng, "one"), rng)
    found = estimate(replace(link.cycle(), c_burst=np.arange(160) // in_a_burst))
    assert score_room(link.room, found, link.cycle_s / 2, BENCHMARK.carrier_hz).found.all()


@pytest.mark.parametrize("seed", range(3))
def test_a_strong_echo_beside_the_los_is_not_summed_with_it_in_clutter(seed):
    rng = np.random.default_rng(seed)
    clutter = cluttered(rng, 30, 60e-9, -28, -20)
    scene = Scene.of(
        np.r_[clutter.aoa_deg, 5],
        np.r_[clutter.doppler_hz, 0],
        np.r_[clutter.delay_s, 0.5e-9],
        np.r_[clutter.power_db, -2],
        np.r_[0, rng.uniform(0, 360, 31), 180],
    )
    assert estimate(simulate(scene, 20, rng)).paths[0].aoa_deg == pytest.approx(10, abs=1)


def test_noise_does_not_widen_the_error_bar_of_a_persons_doppler():
    for rng in map(np.random.default_rng, range(6)):
        found = estimate(RoomLink(random_room(rng, "one"), rng).s_stage())
        assert movers(found)[0].doppler_std_hz < 40


def test_among_people_two_tones_at_one_place_are_one_body():
    rng = np.random.default_rng(12)
    assert estimate(RoomLink(random_room(rng, "two"), rng).cycle()).warnings == ()


def test_a_persons_error_bars_cover_their_trunk():
    errors = []
    for rng in map(np.random.default_rng, range(12)):
        link = RoomLink(random_room(rng, "one"), rng)
        found, trunk = estimate(link.cycle()), link.trunks(link.cycle_s / 2)
        errors += [
            abs(np.r_[path.aoa_deg - trunk.aoa_deg, path.doppler_hz - trunk.doppler_hz])
            / [path.aoa_std_deg, path.doppler_std_hz]
            for path in movers(found)[:1]
            if abs(path.delay_s - trunk.delay_s) < 2e-9
        ]
    assert len(errors) >= 8
    assert np.mean(np.less(errors, 3)) > 0.9


@pytest.mark.parametrize("seed", [14, 32])
def test_furniture_that_the_background_holds_hides_no_walker_in_dwells(seed):
    assert trial("Phaser's geometry, simulated", ["two"], seed)[0].found[:, 1].all()


@pytest.mark.parametrize("seed", range(1, 5))
def test_a_walker_in_dwells_is_one_mover_or_a_warning_even_with_exact_times(seed):
    rng = np.random.default_rng(seed)
    frames = RoomLink(random_room(rng, "one"), rng, PHASER).dwells()
    found = estimate(replace(frames, c_burst=None))
    assert len(movers(found)) <= 2 or any(each.startswith("unsteady") for each in found.warnings)
    assert len(movers(found)) == len(movers(estimate(frames)))


@pytest.mark.parametrize("seed", range(3))
def test_an_empty_room_has_no_mover_in_dwells(seed):
    rng = np.random.default_rng(seed)
    link = RoomLink(random_room(rng, "nobody"), rng, PHASER)
    found = estimate(link.dwells())
    assert movers(found) == []
    assert abs(found.paths[0].aoa_deg - link.room.los.aoa_deg[0]) < 4 * found.paths[0].aoa_std_deg


def test_people_before_one_antenna_have_dopplers_and_no_angles():
    rng = np.random.default_rng(0)
    frames = RoomLink(random_room(rng, "two"), rng).s_stage()
    csi, time_s = frames.s_symbols.sum(axis=(1, 2))[:, None], frames.s_time_s[:, 0]
    found = movers(estimate(Frames.from_csi(frames.carrier_hz, frames.subcarrier_hz, csi, time_s)))
    assert all(path.aoa_deg is None for path in found)
    assert min(path.doppler_std_hz for path in found if abs(path.doppler_hz) > 30) > 5


@pytest.mark.parametrize(("seed", "case"), [(1, "one"), (16, "one"), (28, "one"), (29, "two")])
def test_one_antenna_takes_no_blend_of_furniture_and_a_person_for_a_slow_mover(seed, case):
    rng = np.random.default_rng(seed)
    frames = RoomLink(random_room(rng, case), rng).s_stage()
    csi, time_s = frames.s_symbols.sum(axis=(1, 2))[:, None], frames.s_time_s[:, 0]
    found = estimate(Frames.from_csi(frames.carrier_hz, frames.subcarrier_hz, csi, time_s))
    slow = [path for path in found.paths[1:] if abs(path.doppler_hz) < 10]
    assert slow
    assert all(p.kind == "static" and p.doppler_std_hz >= abs(p.doppler_hz) for p in slow)


@pytest.mark.parametrize("seed", [101, 265, 377])
def test_a_person_in_the_los_beam_leaves_no_mirror_image_before_the_los(seed):
    rng = np.random.default_rng(seed)
    _, frames = simulated(random_room(rng, ["one", "two"][seed % 3 - 1]), rng)
    assert min(path.delay_s for path in movers(estimate(frames))) > 0


INTEL_5300_HZ = 312.5e3 * np.r_[-28:0:2, -1, 1:28:2, 28]


def intel_packets(scene, rng, elements):
    """The lower half of the band has the even subcarriers, and the upper half the odd ones."""
    time_s = 1e-3 * np.arange(100)
    csi = np.einsum(
        "pl,ln,lk->pnk",
        scene.gain * np.exp(2j * np.pi * np.outer(time_s, scene.doppler_hz)),
        steering(scene.aoa_deg, elements),
        np.exp(-2j * np.pi * np.outer(scene.delay_s, INTEL_5300_HZ)),
    )
    phase, timing = rng.random((2, 100, 1, 1))
    csi *= np.exp(2j * np.pi * (phase + 1e-7 * timing * INTEL_5300_HZ))
    csi += 0.04 * rng.normal(size=(*csi.shape, 2)) @ [1, 1j]
    element_m = replace(BENCHMARK, elements=elements).element_m
    return Frames.from_csi(BENCHMARK.carrier_hz, INTEL_5300_HZ, csi, time_s, element_m=element_m)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("elements", [3, 4])
def test_every_other_subcarrier_puts_no_echo_half_a_kilometre_away(seed, elements):
    rng = np.random.default_rng(seed)
    scene = Scene.of(
        rng.uniform(-60, 60, 37),
        np.r_[np.zeros(31), rng.normal(25, 8, 6)],
        np.r_[0, rng.exponential(40e-9, 36)],
        np.r_[0, np.full(30, -18), np.full(6, -27)],
        rng.uniform(0, 360, 37),
    )
    found = estimate(intel_packets(scene, rng, elements))
    assert movers(found)
    assert not [path for path in found.paths if 500e-9 < path.delay_s < 3000e-9]


@pytest.mark.parametrize("delay_ns", [900, 1600, 2300])
def test_every_other_subcarrier_still_tells_a_long_delay_from_its_near_alias(delay_ns):
    scene = Scene.of([10, -30, 40], [0, 0, -200], [0, delay_ns * 1e-9, 1.7e-6], [0, -10, -20])
    found = estimate(intel_packets(scene, np.random.default_rng(0), 3))
    assert [path.delay_s for path in found.paths] == pytest.approx(scene.delay_s, abs=2e-9)
