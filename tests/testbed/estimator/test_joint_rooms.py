"""The joint estimator where a few steady points do not describe the scene."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.scoreboard import judges
from experiments.scoreboard.benches import INTEL_5300_HZ, packets
from experiments.scoreboard.rooms import trial_in
from experiments.simulation import BENCHMARK, RoomLink, Scene, simulate
from experiments.simulation.rooms import random_room
from isac.testbed.estimator import Frames, estimate

BAND_HZ = BENCHMARK.subcarrier_hz


def cluttered(rng, echoes, latest_s, level_db, mover_db):
    """A LoS at 10°, echoes of this power each, and a mover: -30°, 200 Hz, 200 ns."""
    return Scene.of(
        np.r_[10, rng.uniform(-60, 60, echoes), -30],
        np.r_[np.zeros(1 + echoes), 200],
        np.r_[0, rng.uniform(0, latest_s, echoes), 200e-9],
        np.r_[0, np.full(echoes, level_db), mover_db],
        rng.uniform(0, 360, echoes + 2),
    )


def movers(found):
    return [path for path in found.paths if path.kind == "moving"]


@pytest.mark.parametrize(("later_s", "level_db"), [(10e-9, 3), (10e-9, 5), (25e-9, 2), (10e-9, -1)])
def test_the_los_is_the_earliest_strong_path_and_a_close_call_is_named(later_s, level_db):
    rng = np.random.default_rng(0)
    scene = Scene.of([10, -35], 0, [0, later_s], [0, level_db], [0, rng.uniform(0, 360)])
    found = estimate(packets(scene, rng))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([10, -35], abs=0.2)
    assert found.paths[1].delay_s == pytest.approx(later_s, abs=2e-10)
    if level_db > 0:
        assert f"{level_db:.1f} dB stronger and {1e9 * later_s:.1f} ns later" in found.warnings[0]


def test_two_antennas_take_a_swinging_doppler_for_one_uncertain_mover():
    rng, time_s = np.random.default_rng(0), 1e-3 * np.arange(600)
    mover = 0.1 * np.exp(40j * np.sin(2 * np.pi * time_s)[:, None] - 0.5j * np.arange(32))
    chains = np.stack([1 + mover, 1 - mover], axis=1)[:, None]
    chains += 0.01 * (rng.normal(size=(*chains.shape, 2)) @ [1, 1j])
    found = estimate(Frames(BENCHMARK.carrier_hz, BAND_HZ, c_symbols=chains, c_time_s=time_s))
    (found,) = movers(found)
    assert abs(found.doppler_hz + 38) < 2 * found.doppler_std_hz < 80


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
    _, mover = estimate(
        packets(scene, rng, time_s=1e-3 * np.arange(count), rate_hz_s=[0, rate_hz_s])
    ).paths
    assert mover.doppler_hz == pytest.approx(120, abs=0.2)
    assert abs(mover.doppler_rate_hz_s - rate_hz_s) < 4 * mover.doppler_rate_std_hz_s < 20


@pytest.mark.parametrize("seed", range(6))
def test_steady_movers_have_no_rate_even_side_by_side(seed):
    scene = Scene.of([10, -30, -28], [0, 120, 129], [0, 60e-9, 63e-9], [0, -10, -12])
    found = estimate(packets(scene, np.random.default_rng(seed)))
    assert [path.doppler_rate_hz_s for path in found.paths] == [None] * 3


def test_error_bars_hold_the_stated_quality_of_the_array():
    def deviations(seed, **quality):
        frames = packets(
            Scene.of(10), np.random.default_rng(seed), 4, 1e-3 * np.arange(16), 10, error_deg=3
        )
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


@pytest.mark.parametrize("seed", range(2))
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


@pytest.mark.parametrize("in_a_burst", [1, 4])
def test_c_frames_too_short_to_show_a_doppler_leave_a_persons_as_it_is(in_a_burst):
    rng = np.random.default_rng(2)
    link = RoomLink(random_room(rng, "one"), rng)
    frames = replace(link.cycle(), c_burst=np.arange(160) // in_a_burst)
    assert judges.room(trial_in(link.room, frames), estimate(frames))["People found"].all()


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
    for rng in map(np.random.default_rng, range(3)):
        found = estimate(RoomLink(random_room(rng, "one"), rng).s_stage())
        assert movers(found)[0].doppler_std_hz < 40


def test_people_before_one_antenna_have_dopplers_and_no_angles():
    rng = np.random.default_rng(0)
    frames = RoomLink(random_room(rng, "two"), rng).s_stage()
    csi, time_s = frames.s_symbols.sum(axis=(1, 2))[:, None], frames.s_time_s[:, 0]
    found = movers(estimate(Frames.from_csi(frames.carrier_hz, frames.subcarrier_hz, csi, time_s)))
    assert {path.aoa_deg for path in found} == {None}


@pytest.mark.parametrize(("seed", "case"), [(0, "one"), (1, "two")])
def test_one_antenna_gives_a_blend_of_furniture_and_a_person_a_wide_error_bar(seed, case):
    rng = np.random.default_rng(seed)
    frames = RoomLink(room := random_room(rng, case), rng).s_stage()
    csi, time_s = frames.s_symbols.sum(axis=(1, 2))[:, None], frames.s_time_s[:, 0]
    found = estimate(Frames.from_csi(frames.carrier_hz, frames.subcarrier_hz, csi, time_s))
    slow = [path for path in found.paths[1:] if abs(path.doppler_hz) < 10]
    assert slow
    for path in slow:
        true_hz = trial_in(room, frames).people.doppler_hz if path.kind == "moving" else 0
        assert np.min(abs(path.doppler_hz - true_hz)) <= 2 * path.doppler_std_hz


@pytest.mark.parametrize("seed", range(2))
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
    found = estimate(
        packets(scene, rng, elements, 1e-3 * np.arange(100), 25, band_hz=INTEL_5300_HZ)
    )
    assert movers(found)
    assert not [path for path in found.paths if 500e-9 < path.delay_s < 3000e-9]


@pytest.mark.parametrize("delay_ns", [900, 1600, 2300])
def test_every_other_subcarrier_still_tells_a_long_delay_from_its_near_alias(delay_ns):
    scene = Scene.of([10, -30, 40], [0, 0, -200], [0, delay_ns * 1e-9, 1.7e-6], [0, -10, -20])
    found = estimate(packets(scene, np.random.default_rng(0), 3, snr_db=25, band_hz=INTEL_5300_HZ))
    assert [path.delay_s for path in found.paths] == pytest.approx(scene.delay_s, abs=2e-9)


def test_a_walkers_limb_at_twice_the_mains_frequency_is_no_lamp():
    rng, doppler_hz = np.random.default_rng(0), [0, 130, 100, *np.arange(60, 200, 4)]
    limbs = np.ones(len(doppler_hz) - 3)
    power_db = [0, -22, -31, *(-39 * limbs)]
    delay_s, phase_deg = [0, 2e-8, 2e-8, *(2e-8 * limbs)], rng.uniform(0, 360, len(power_db))
    scene = Scene.of([10, -30, -30, *(-30 * limbs)], doppler_hz, delay_s, power_db, phase_deg)
    found = estimate(packets(scene, rng, time_s=1e-3 * np.arange(256), snr_db=25))
    assert [path.doppler_hz for path in movers(found)] == pytest.approx([130], abs=10)
    assert not any("flicker" in each for each in found.warnings)
