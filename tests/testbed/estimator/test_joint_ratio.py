"""What the ratio of two scanned chains makes of noise, echoes and the array's errors."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.room import score_room, simulated_dwells
from experiments.simulation import BENCHMARK, PHASER, RoomLink, Scene, random_scene, score, simulate
from experiments.simulation.rooms import random_room
from isac.testbed.estimator import estimate
from tests.testbed.estimator.test_joint import assert_all_hit, c_only
from tests.testbed.estimator.test_joint_rooms import cluttered, movers


def on_a_split_array(seed, **stated):
    """A random scene's score, with 0.57° of error in each element's phase, and 1 % in its gain."""
    rng, system = np.random.default_rng(seed), replace(BENCHMARK, elements=8, symbols=8, split=True)
    scene = random_scene(rng)
    frames = simulate(scene, 20, rng, system)
    errors = np.exp(rng.normal(0, 0.01, (8, 2)) @ [1, 1j])
    weights = {key: getattr(frames, key) * errors for key in ("s_weights", "c_weights")}
    return score(scene, estimate(replace(frames, **weights, **stated)))


def test_a_movers_error_bar_holds_the_tilt_of_the_half_that_scans():
    results = [on_a_split_array(seed, element_error_deg=0.57) for seed in range(15)]
    sigmas = [abs(each.error[2:, 0]) / each.std[2:, 0] for each in results]
    assert 0.6 < np.quantile(sigmas, 0.68) < 1.2


@pytest.mark.parametrize("seed", [3, 9])
def test_static_paths_start_the_c_frames_from_their_gains_in_the_s_frames(seed):
    result = on_a_split_array(seed)
    assert (abs(result.error) <= 4 * result.std)[1:, 1:].all()


def test_a_chain_with_more_noise_than_the_other_is_no_signal():
    rng = np.random.default_rng(0)
    frames = c_only(simulate(Scene.of([]), 0, rng))
    frames.c_symbols[:, :, 1] += rng.normal(size=(160, 32, 32, 2)) @ [1, 1j]
    assert estimate(frames).paths == ()


@pytest.mark.parametrize("seed", range(6))
def test_echoes_in_the_reference_beam_give_a_mover_no_copies_at_other_delays(seed):
    rng, system = np.random.default_rng(seed), replace(BENCHMARK, elements=8, symbols=4)
    frames = simulate(cluttered(rng, 25, 200e-9, -12, -10), 25, rng, system, beam="bartlett")
    (mover,) = movers(estimate(c_only(frames)))
    assert (mover.doppler_hz, 1e9 * mover.delay_s) == pytest.approx((200, 200), abs=2)


def test_a_faint_echo_casts_no_mirror_image_that_would_hide_a_mover():
    scene = Scene.of(
        [10, -40, 35, -15], [0, 0, 0, 575], [0, 100e-9, 40e-9, 60e-9], [0, -3, -28, -31]
    )
    (mover,) = movers(estimate(simulate(scene, 15, np.random.default_rng(0))))
    assert mover.doppler_hz == pytest.approx(575, abs=1)


def test_a_mover_that_was_first_taken_for_static_paths_is_searched_for_again():
    rng = np.random.default_rng(0)
    scene = Scene.of([25, -36, 47], [0, 574, 0], [0, 33e-9, 110e-9], [0, -9, -7], [0, 100, 15])
    frames = c_only(simulate(scene, 20, rng))
    errors = np.exp(0.03 * rng.normal(size=(16, 2)) @ [0.7, 1j])
    (mover,) = movers(estimate(replace(frames, c_weights=frames.c_weights * errors)))
    assert mover.doppler_hz == pytest.approx(574, abs=2)


def test_a_static_echo_is_preferred_to_its_alias_at_the_sweep_rate():
    rng = np.random.default_rng(30)
    scene = random_scene(rng)
    assert_all_hit(scene, estimate(c_only(simulate(scene, 10, rng, beam="bartlett"))))


def in_dwells(case, seed):
    """The score of one of the room benchmark's scenes on a Phaser's geometry."""
    rng = np.random.default_rng(seed)
    room, frames = simulated_dwells(random_room(rng, case), rng)
    return scored(room, frames)


def scored(room, frames):
    middle_s = (frames.c_time_s.min() + frames.c_time_s.max()) / 2
    return score_room(room, estimate(frames), middle_s, frames.carrier_hz)


def test_furniture_and_array_errors_add_no_mover_to_two_walkers_in_dwells():
    assert in_dwells("two", 53).real[:, 1].all()


def test_two_slow_walkers_in_dwells_give_no_false_mover_without_a_warning():
    """Both are under 16 Hz, and rounding decides whether the fit leaves a false mover."""
    rng = np.random.default_rng(29)
    room, frames = simulated_dwells(random_room(rng, "two"), rng)
    warned = any(each.startswith("unsteady") for each in estimate(frames).warnings)
    assert warned or scored(room, frames).real[:, 1].all()


def test_a_long_step_of_the_solver_would_carry_the_los_off_its_peak():
    assert in_dwells("one", 13).los_error_deg < 2


@pytest.mark.parametrize("seed", [197, 332])
def test_the_search_goes_on_after_a_path_moves_to_its_alias(seed):
    assert in_dwells("two", seed).los_error_deg < 2


def test_dense_multipath_that_spills_into_the_next_delay_cell_hides_and_adds_no_mover():
    result = in_dwells("two", 89)
    assert result.found[:, 1].all()
    assert result.real[:, 1].all()


@pytest.mark.parametrize("seed", [1, 3])
def test_a_walker_is_fitted_dwell_by_dwell_even_if_the_times_are_exact(seed):
    rng = np.random.default_rng(seed)
    link = RoomLink(random_room(rng, "one"), rng, PHASER)
    result = scored(link.room, replace(link.dwells(), c_burst=None))
    assert result.found[:, 1].all()
    assert result.real[:, 1].all()
