import numpy as np
import pytest
from scipy.stats import binomtest, kstest

from experiments.simulation import (
    BENCHMARK,
    Scene,
    System,
    c_stage,
    digital_csi,
    hit_rates,
    random_scene,
    read_scenes,
    score,
    simulate,
    steering,
    wilson_interval,
)
from isac.testbed.estimator import Estimate, PathEstimate


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_s_frames_follow_the_stated_formula(rng):
    system = System(split=True, subcarriers=(-3, 1, 2), synchronised=True, carrier_offset_ppm=10)
    scene = random_scene(rng)
    frames = simulate(scene, np.inf, rng, system)
    time_s, weights = frames.s_time_s[7, 3], frames.s_weights[7, 3, 1]
    expected = 0
    for path in range(5):
        sine = np.sin(np.radians(scene.aoa_deg[path]))
        cycles = -frames.element_m * sine * 26e9 / 299_792_458 + scene.phase_deg[path] / 360
        cycles += (scene.doppler_hz[path] + 260e3) * time_s + 3 * 3.125e6 * scene.delay_s[path]
        expected += 10 ** (scene.power_db[path] / 20) * np.vdot(
            weights, np.exp(2j * np.pi * cycles)
        )
    assert frames.s_symbols[7, 3, 1, 0] == pytest.approx(expected, rel=1e-5)


def test_noise_is_gaussian_and_shared_through_the_weights(rng):
    weights = (rng.normal(size=(2, 16)) + 1j * rng.normal(size=(2, 16)) + [[1], [1j]]) / 4
    frames = c_stage(Scene.of([]), 3, rng, BENCHMARK, np.tile(weights, (100, 1, 1)))
    noise = np.moveaxis(frames.c_symbols, 2, 0).reshape(2, -1)
    expected = 10**-0.3 * weights.conj() @ weights.T
    np.testing.assert_allclose(np.cov(noise), expected, atol=0.02)
    assert kstest(noise[0].imag / np.sqrt(expected[0, 0].real / 2), "norm").pvalue > 0.01


def test_digital_csi_averages_its_pilots(rng):
    csi = digital_csi(Scene.of(20.0), 0, rng, System(synchronised=True), frames=50, pilots=8)
    assert np.var(csi - steering(20.0, 16)[:, None]) == pytest.approx(1 / 8, rel=0.03)


def test_phase_noise_grows_as_its_linewidth_says(rng):
    system = System(s_frames=2000, c_frames=1, linewidth_hz=1e3, subcarriers=(0,))
    frames = simulate(Scene.of(3.0), np.inf, rng, system)
    turn = frames.s_symbols[:, 7, 1, 0] / frames.s_symbols[:, 0, 0, 0]
    assert np.var(np.angle(turn / turn.mean())) == pytest.approx(2e3 * np.pi * 7 * 320e-9, rel=0.1)


@pytest.mark.parametrize(("modulation", "rings"), [("qpsk", [1]), ("16qam", [0.2, 1, 1.8])])
def test_payloads_have_unit_power(rng, modulation, rings):
    system = System(modulation=modulation, c_frames=2)
    power = abs(simulate(Scene.of(0.0), np.inf, rng, system, beam="bartlett").c_symbols) ** 2
    np.testing.assert_allclose(np.unique((power[:, :, 0] / 16).round(3)), rings, rtol=0.01)


def test_random_scenes_keep_the_benchmarks_rules(rng):
    scenes = [random_scene(rng) for _ in range(300)]
    aoa_deg = np.array([scene.aoa_deg for scene in scenes])
    assert 79 < abs(aoa_deg).max() <= 80
    assert 5 <= np.diff(np.sort(aoa_deg)).min() < 5.5
    assert kstest(np.ravel([s.power_db[1:] for s in scenes]), "uniform", (-15, 12)).pvalue > 0.01
    assert {np.count_nonzero(scene.doppler_hz) for scene in scenes} == {3}


def test_the_loop_aims_where_the_angle_stage_says(rng):
    def wrong(frames):
        assert frames.c_symbols is None
        return Estimate((PathEstimate("los", -40.0, power_db=0.0),), snr_db=10.0)

    frames = simulate(Scene.of(20.0), 10, rng, System(c_frames=4), angle_stage=wrong)
    np.testing.assert_allclose(frames.c_weights[0, 0], steering(-40.0, 16) / 4, atol=1e-9)


def test_scoring_matches_one_to_one_and_allows_for_aliasing():
    scene = Scene.of([0, 20, 22, -50], [0, 1525, 100, 0], [0, 319.9e-9, 50e-9, 90e-9])
    found = Estimate(
        (
            PathEstimate("los", 0.1, 0.0, 0.0),
            PathEstimate("moving", 20.5, 104.0, 50.1e-9),
            PathEstimate("moving", 21.5, -1525.0, 0.1e-9),
        )
    )
    result = score(scene, found)
    assert result.match.tolist() == [0, 2, 1, -1]
    assert hit_rates([result]) == pytest.approx(
        {"angle": 75, "doppler": 50, "delay": 200 / 3, "count": 0}
    )


@pytest.mark.parametrize("hits", [0, 37, 40])
def test_wilson_interval_agrees_with_scipy(hits):
    expected = 100 * np.array(binomtest(hits, 40).proportion_ci(method="wilson"))
    np.testing.assert_allclose(wilson_interval(hits, 40), expected, atol=1e-4)


def test_street_scenes_start_with_the_los(shared_data):
    scenes = read_scenes(shared_data / "street" / "paths.csv")
    assert len(scenes) == 20
    assert {(scene.delay_s[0], scene.power_db[0]) for scene in scenes} == {(0, 0)}
