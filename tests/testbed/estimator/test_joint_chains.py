"""The joint estimator on an array in two halves, with a gap and an unknown phase between them."""

import numpy as np
import pytest

from experiments.simulation import random_scene
from isac.testbed.estimator import Frames, estimate

CARRIER_HZ, BAND_HZ = 28e9, 3.125e6 * np.arange(-16, 16)
DFT = np.exp(-2j * np.pi * np.outer(range(4), range(4)) / 4) / 2


def halves(first, second):
    return np.array([np.r_[first, np.zeros(4)], np.r_[np.zeros(4), second]])


def measure(seed, apart_m, dwells, error_deg=0.0, chain_error_deg=180):
    """The true angles of a LoS, an echo and a mover, and the frames."""
    rng = np.random.default_rng(seed)
    scene, element_m = random_scene(rng, 2, 1), np.add.outer([0, apart_m], 0.005 * np.arange(4))
    aoa_deg = 0.7 * scene.aoa_deg
    turns = np.outer(np.sin(np.radians(aoa_deg)), element_m) * CARRIER_HZ / 299_792_458
    errors = np.radians(rng.normal(0, error_deg, 8)) + np.repeat([0, rng.uniform(0, 7)], 4) * bool(
        chain_error_deg
    )
    waves = np.exp(1j * errors - 2j * np.pi * turns) * scene.gain[:, None]
    if dwells:
        held = np.exp(-2j * np.pi * turns[0, :4]) / 2
        pairs = [halves(held, beam) for beam in DFT] + [halves(beam, held) for beam in DFT]
        weights = np.repeat(pairs, 16, axis=0)[:, None]
    else:
        weights = np.tile([halves(beam, beam) for beam in DFT], (24, 1, 1, 1))
    time_s = 330e-6 * np.arange(len(weights))[:, None] + 1e-6 * np.arange(weights.shape[1])
    rows = (
        weights.conj() @ waves.T * np.exp(2j * np.pi * time_s[..., None, None] * scene.doppler_hz)
    )
    symbols = rows @ np.exp(-2j * np.pi * np.outer(scene.delay_s, BAND_HZ))
    symbols *= np.exp(2j * np.pi * rng.random((len(weights), 1, 1, 1)))
    symbols += 0.1 * (rng.normal(size=(*symbols.shape, 2)) @ [1, 1j]) / np.sqrt(2)
    stage = {"s_symbols": symbols, "s_weights": weights, "s_time_s": time_s}
    if dwells:
        stage = {"c_symbols": symbols, "c_weights": weights[:, 0], "c_time_s": time_s[:, 0]}
    quality = {"chain_error_deg": chain_error_deg, "element_error_deg": error_deg}
    order = np.r_[0, 1 + np.argsort(-scene.power_db[1:])]
    return aoa_deg[order], Frames(CARRIER_HZ, BAND_HZ, element_m.ravel(), **stage, **quality)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dwells", [False, True], ids=["slots", "dwells"])
@pytest.mark.parametrize(("apart_m", "chain_error_deg"), [(0.02, 180), (0.12, 180), (0.12, 0)])
def test_every_angle_is_found_on_its_own_lobe(seed, dwells, apart_m, chain_error_deg):
    aoa_deg, frames = measure(seed, apart_m, dwells, chain_error_deg=chain_error_deg)
    assert [path.aoa_deg for path in estimate(frames).paths] == pytest.approx(aoa_deg, abs=0.3)


@pytest.mark.parametrize("seed", range(12))
def test_halves_far_apart_leave_no_path_on_a_neighbouring_lobe(seed):
    aoa_deg, frames = measure(seed, 0.3, dwells=False, chain_error_deg=0)
    assert [path.aoa_deg for path in estimate(frames).paths] == pytest.approx(aoa_deg, abs=0.3)


def test_with_the_phase_unknown_the_gap_does_not_narrow_the_error_bars():
    deviations = []
    for seed in range(12):
        aoa_deg, frames = measure(seed, 0.12, False, error_deg=1)
        los = estimate(frames).paths[0]
        deviations.append((los.aoa_deg - aoa_deg[0]) / los.aoa_std_deg)
    assert 0.4 < np.sqrt(np.mean(np.square(deviations))) < 1.5
