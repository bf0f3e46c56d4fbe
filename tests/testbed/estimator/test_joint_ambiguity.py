"""Frames that allow two answers: the joint estimator picks the right one, or covers both."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.scoreboard.benches import c_only, fixed_beams, halves, packets
from experiments.simulation import BENCHMARK, Scene, simulate
from isac.testbed.estimator import SteeringTable, estimate
from tests.testbed.estimator.test_joint_rooms import movers

SEEDS = pytest.mark.parametrize("seed", range(3))
WALKER = Scene.of([10, -30], [0, 230], [0, 60e-9], [0, -12])


@SEEDS
def test_pairs_of_packets_with_long_pauses_give_the_doppler_together(seed):
    time_s = np.add.outer(9e-3 * np.arange(24), [0, 0.2e-3]).ravel()
    found = estimate(packets(WALKER, np.random.default_rng(seed), 4, time_s))
    assert [path.doppler_hz for path in movers(found)] == pytest.approx([230], abs=0.5)
    assert not any("longest run" in each for each in found.warnings)


def test_times_in_milliseconds_give_no_doppler_and_are_named():
    frames = packets(WALKER, np.random.default_rng(0))
    found = estimate(replace(frames, s_time_s=1e3 * frames.s_time_s))
    (mover,) = movers(found)
    assert (mover.doppler_hz, mover.aoa_deg) == (None, pytest.approx(-30, abs=0.1))
    assert "csi_time_s" in found.warnings[0]
    assert "milliseconds" in found.warnings[0]


def test_a_still_scene_may_be_measured_once_a_second():
    frames = packets(Scene.of(10), np.random.default_rng(0), time_s=np.arange(10))
    assert estimate(frames).warnings == ()


@pytest.mark.parametrize("delay_s", [304e-9, 312e-9])
def test_the_error_bars_cover_a_los_that_a_wrapped_echo_seems_to_precede(delay_s):
    scene = Scene.of([10, -35, 50], [0, 0, 120], [0, delay_s, 2e-9], [0, -3, -13])
    found = estimate(packets(scene, np.random.default_rng(0)))
    los, (mover,) = found.paths[0], movers(found)
    assert abs(los.aoa_deg - 10) < 2 * los.aoa_std_deg
    assert abs(mover.delay_s - 2e-9) < 2 * mover.delay_std_s


@SEEDS
@pytest.mark.parametrize("doppler_hz", [12, 25])
def test_a_mover_that_hardly_turns_within_a_dwell_is_one_mover(seed, doppler_hz):
    scene = Scene.of([20, 38, -13], [0, 0, doppler_hz], [0, 130e-9, 90e-9], [0, -4, -9])
    frames = halves(scene, np.random.default_rng(seed), 0.02, dwells=True, error_deg=1)
    found = estimate(replace(frames, c_burst=np.arange(128) // 16))
    assert [path.kind for path in found.paths] == ["los", "static", "moving"]
    assert found.paths[2].doppler_hz == pytest.approx(doppler_hz, abs=2)


@SEEDS
def test_an_echo_on_a_codebook_direction_stays_static(seed):
    scene = Scene.of([-25, 30], 0, [0, 80e-9], [0, -6])
    found = estimate(c_only(simulate(scene, 15, np.random.default_rng(seed))))
    assert [path.kind for path in found.paths] == ["los", "static"]


def test_the_product_of_two_movers_is_none_even_if_the_ratio_hides_one_of_them():
    scene = Scene.of([41, 45.5, 19, -23], [0, 303, 0, -219], [0, 111e-9, 59e-9, 133e-9])
    scene.power_db[1:] = -9, -10, -14
    frames = packets(scene, np.random.default_rng(0), 2, 1e-3 * np.arange(100), 25)
    found = [round(path.doppler_hz) for path in movers(estimate(fixed_beams(frames)))]
    assert -219 in found
    assert set(found) <= {-219, 303}


def test_antennas_off_one_line_resolve_no_better_than_their_size_allows():
    """Such a table turns infinitely fast at ±90°. Two paths 3° apart are one to three antennas."""
    rng, angles = np.random.default_rng(0), np.arange(-90.0, 91)

    def response(aoa_deg):
        direction = np.exp(1j * np.radians(aoa_deg))[:, None]
        return np.exp(2j * np.pi * (direction * np.array([0, 0.3 + 0.5j, -0.2 + 1j])).real)

    frames, scene = packets(Scene.of(0), rng, 3), Scene.of([20, 23], [0, 0], [0, 3e-9], [0, -3])
    waves = np.exp(-2j * np.pi * np.outer(scene.delay_s, BENCHMARK.subcarrier_hz))
    channel = (response(scene.aoa_deg) * scene.gain[:, None]).T @ waves
    symbols = channel + 0.01 * (rng.normal(size=(*frames.s_symbols.shape, 2)) @ [1, 1j])
    table = SteeringTable(angles, response(angles))
    found = estimate(replace(frames, s_symbols=symbols, steering=table, element_m=None))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([20, 23], abs=0.5)
    assert any(each.startswith("unresolved") for each in found.warnings)
