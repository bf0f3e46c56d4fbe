"""The S-frames' clocks where a frame is too faint, or its phase too wild, to find them at once."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.scoreboard.benches import s_only
from experiments.simulation import BENCHMARK, s_stage, score, simulate
from experiments.simulation.channel import add_noise
from isac.testbed.estimator import estimate
from isac.testbed.scheduler.beams import codebook
from tests.testbed.estimator.test_joint import THREE, assert_all_hit, warned


@pytest.mark.parametrize("seed", range(3))
def test_frames_whose_timing_locks_onto_an_echo_are_retimed(seed):
    rng, beams = np.random.default_rng(seed), codebook(BENCHMARK.manifold, BENCHMARK.wired)
    scene = replace(
        THREE,
        aoa_deg=np.array([12.0, 13, 47]),
        power_db=np.array([0, -1.5, -9]),
        phase_deg=rng.uniform(0, 360, 3),
    )
    assert len(estimate(s_stage(scene, -11, rng, BENCHMARK, beams)).paths) == 3


@pytest.mark.parametrize("seed", range(2))
def test_faded_frames_do_not_hide_the_phase_noise_of_the_others(seed):
    rng, system = np.random.default_rng(seed), replace(BENCHMARK, linewidth_hz=3e3, c_frames=16)
    frames = s_only(simulate(THREE, np.inf, rng, system))
    frames.s_symbols[rng.random(50) < 0.4] *= 0.01
    add_noise(frames.s_symbols, frames.s_weights, 15, rng)
    assert_all_hit(THREE, estimate(frames))


def test_wild_phase_noise_is_fitted_or_named():
    rng = np.random.default_rng(0)
    system = replace(BENCHMARK, linewidth_hz=rng.uniform(1.5e5, 6e5))
    found = estimate(s_only(simulate(THREE, 20, rng, system)))
    assert warned(found, "incoherent sweep") or score(THREE, found).right_count
