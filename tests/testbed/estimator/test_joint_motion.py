"""Motion changes the frames as faults do. The screening must neither drop nor correct it."""

import numpy as np
import pytest

from experiments.scoreboard.benches import c_only
from experiments.simulation import BENCHMARK, RoomLink, Scene, random_scene, simulate
from experiments.simulation.rooms import random_room
from isac.testbed.estimator import estimate
from tests.testbed.estimator.test_joint_faults import two_chains


def faults(frames):
    return [
        each for each in estimate(frames).warnings if each.startswith(("gain steps", "damaged"))
    ]


@pytest.mark.parametrize("doppler_hz", [-900, 130, 600])
def test_a_mover_that_appears_midway_is_no_gain_step(doppler_hz):
    scene = Scene.of([20, -30], [0, doppler_hz], [0, 5e-9], [0, -10])
    frames = two_chains(scene, np.random.default_rng(0), BENCHMARK)
    frames.c_symbols[:60] = two_chains(Scene.of(20), np.random.default_rng(0), BENCHMARK).c_symbols[
        :60
    ]
    assert faults(frames) == []


@pytest.mark.parametrize("phase_deg", range(0, 360, 90))
def test_a_slow_mover_that_nearly_cancels_the_los_is_no_gain_step(phase_deg):
    scene = Scene.of([20, -30], [0, 55], 0, [0, -1.5], [0, phase_deg])
    assert faults(two_chains(scene, np.random.default_rng(0), BENCHMARK, snr_db=45)) == []


@pytest.mark.parametrize("seed", range(5))
def test_the_fading_while_someone_crosses_the_los_is_no_gain_step(seed):
    rng = np.random.default_rng(seed)
    frames, depth = (
        two_chains(Scene.of(20), rng, BENCHMARK),
        0.2 * np.exp(-(np.linspace(-3.5, 3.5, 100) ** 2)),
    )
    frames.c_symbols[:, :, 1] *= (1 + depth * (rng.normal(size=(100, 2)) @ [1, 1j]))[:, None, None]
    assert faults(frames) == []


@pytest.mark.parametrize("seed", range(3))
def test_a_mover_that_hops_between_a_beams_few_frames_is_no_gain_step(seed):
    rng = np.random.default_rng(seed)
    assert faults(c_only(simulate(random_scene(rng), 10, rng, scan="aimed"))) == []


@pytest.mark.parametrize("seed", range(2))
def test_slow_walkers_do_not_make_the_first_and_last_frames_pass_for_damaged(seed):
    rng = np.random.default_rng(seed)
    assert faults(RoomLink(random_room(rng, "two"), rng).s_stage()) == []
