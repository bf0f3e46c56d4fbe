"""Movers in the ratio of two antennas whose beams are unknown."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.simulation import BENCHMARK, Scene
from isac.testbed.estimator import Frames, estimate
from tests.testbed.estimator.test_joint_faults import kinds, two_chains

ONE_SYMBOL = replace(BENCHMARK, symbols=1)
FAINT = Scene.of([20, -30], [0, 400], [0, 90e-9], [0, -24])


def noise(rng, shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j]


def dopplers_hz(frames):
    return [path.doppler_hz for path in estimate(frames).paths]


@pytest.mark.parametrize("seed", range(4))
def test_a_mover_too_faint_for_the_subcarriers_powers_shows_at_its_delay(seed):
    frames = two_chains(FAINT, np.random.default_rng(seed), ONE_SYMBOL, snr_db=5)
    assert dopplers_hz(frames) == pytest.approx([0, 400], abs=25)


def test_subcarriers_that_a_packet_leaves_empty_hide_no_mover():
    rng = np.random.default_rng(0)
    frames = two_chains(FAINT, rng, ONE_SYMBOL, snr_db=np.inf)
    sent = noise(rng, (100, 1, 1, 32)) * (rng.random((100, 1, 1, 32)) > 0.3)
    symbols = frames.c_symbols * sent + 0.05 * noise(rng, frames.c_symbols.shape)
    assert dopplers_hz(replace(frames, c_symbols=symbols)) == pytest.approx([0, 400], abs=10)


def test_a_chirp_is_one_mover_with_a_rate():
    time_s = 1e-3 * np.arange(300)
    cycles = 60 * time_s + 200 * time_s**2 / 2
    mover = 0.1 * np.exp(2j * np.pi * cycles[:, None] - 0.5j * np.arange(32))
    symbols = np.stack([np.ones_like(mover), 1 + mover], axis=1)[:, None]
    symbols += 0.02 * noise(np.random.default_rng(0), symbols.shape)
    _, found = estimate(
        Frames(5e9, BENCHMARK.subcarrier_hz, c_symbols=symbols, c_time_s=time_s)
    ).paths
    assert (found.doppler_hz, found.doppler_rate_hz_s) == pytest.approx((90, 200), abs=1)


def test_hum_on_one_chains_gain_has_two_sidebands_and_is_no_mover():
    frames = two_chains(Scene.of(20), np.random.default_rng(0), BENCHMARK)
    frames.c_symbols[:, :, 1] *= 1 + 0.04 * np.sin(2 * np.pi * 300 * frames.c_time_s)[:, None, None]
    assert kinds(estimate(frames)) == ["los"]
