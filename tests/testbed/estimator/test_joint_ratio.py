"""What the ratio of two scanned chains makes of noise, echoes and the array's errors."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.scoreboard.benches import c_only
from experiments.simulation import BENCHMARK, Scene, random_scene, score, simulate
from isac.testbed.estimator import estimate
from tests.testbed.estimator.test_joint_rooms import movers


def on_a_split_array(seed, **stated):
    """A random scene's score, with 0.57° of error in each element's phase, and 1 % in its gain."""
    rng, system = np.random.default_rng(seed), replace(BENCHMARK, elements=8, symbols=8, split=True)
    scene = random_scene(rng)
    frames = simulate(scene, 20, rng, system)
    errors = np.exp(rng.normal(0, 0.01, (8, 2)) @ [1, 1j])
    weights = {key: getattr(frames, key) * errors for key in ("s_weights", "c_weights")}
    return score(scene, estimate(replace(frames, **weights, **stated)))


def test_a_movers_error_bar_holds_the_tilt_of_the_half_that_scans():
    results = [on_a_split_array(seed, element_error_deg=0.57) for seed in range(10)]
    sigmas = [abs(each.error[2:, 0]) / each.std[2:, 0] for each in results]
    assert 0.6 < np.quantile(sigmas, 0.68) < 1.2


def test_a_chain_with_more_noise_than_the_other_is_no_signal():
    rng = np.random.default_rng(0)
    frames = c_only(simulate(Scene.of([]), 0, rng))
    frames.c_symbols[:, :, 1] += rng.normal(size=(160, 32, 32, 2)) @ [1, 1j]
    assert estimate(frames).paths == ()


def test_a_faint_echo_casts_no_mirror_image_that_would_hide_a_mover():
    scene = Scene.of(
        [10, -40, 35, -15], [0, 0, 0, 575], [0, 100e-9, 40e-9, 60e-9], [0, -3, -28, -31]
    )
    (mover,) = movers(estimate(simulate(scene, 15, np.random.default_rng(0))))
    assert mover.doppler_hz == pytest.approx(575, abs=1)
