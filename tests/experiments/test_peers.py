import numpy as np
import pytest

from experiments.benchmarks import peers
from experiments.benchmarks.printed import algorithm_2, textbook_music
from experiments.simulation import Scene, System, simulate
from isac.testbed.estimator import estimate

SCENE = Scene.of(
    aoa_deg=[18.0, -43.0, -11.0, 52.0, -65.0],
    doppler_hz=[0, 0, 612.0, -1130.0, 260.0],
    delay_s=[0, 71e-9, 133e-9, 251e-9, 28e-9],
    power_db=[0, -5, -7, -9, -11],
)


@pytest.fixture(scope="module")
def frames():
    return simulate(SCENE, 20, np.random.default_rng(0), System(subcarriers=tuple(range(16))))


def test_the_yardsticks_agree_and_find_the_paths(frames):
    found = algorithm_2(frames, SCENE.aoa_deg, grid=64)
    np.testing.assert_allclose(found, textbook_music(frames, SCENE.aoa_deg, grid=64))
    np.testing.assert_allclose(found[:, 0], SCENE.doppler_hz[1:], atol=3052 / 64)
    np.testing.assert_allclose(found[:, 1], SCENE.delay_s[1:], atol=320e-9 / 64)


def test_our_angles_are_doa_pys_to_within_its_grid(frames):
    first = frames.select(c=np.zeros(160, dtype=bool))
    theirs, ours = (
        sorted(path.aoa_deg for path in found.paths)
        for found in (peers.doa_py_music(first), estimate(first, "ab2fm", 5))
    )
    np.testing.assert_allclose(ours, theirs, atol=0.06)


def test_the_tables_have_a_row_for_each_method():
    assert peers.angle_table(scenes=1).count("|\n") == 2 + 3
    assert peers.speed_table(scenes=1, grid=16, textbook=True).count("|\n") == 2 + 5
