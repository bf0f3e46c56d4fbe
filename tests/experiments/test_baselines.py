import numpy as np
import pytest

from experiments import baselines
from experiments.simulation import BENCHMARK, Scene, System, digital_csi, score, simulate

SCENE = Scene.of(
    aoa_deg=[18.0, -43.0, -11.0, 52.0, -65.0],
    doppler_hz=[0, 0, 612.0, -1130.0, 260.0],
    delay_s=[0, 71e-9, 133e-9, 251e-9, 28e-9],
    power_db=[0, -9, -12, -13, -14],
    phase_deg=[10, 200, 90, -60, 0],
)
ANGLE, DOPPLER, DELAY = range(3)


def hits(method, system=BENCHMARK):
    csi = digital_csi(SCENE, 30, np.random.default_rng(0), system, frames=160)
    return score(SCENE, method(csi, system, 2, 3)).hit


def test_h_music_finds_the_moving_paths_and_merges_the_static_ones():
    found = baselines.h_music(simulate(SCENE, 30, np.random.default_rng(0)), moving=3)
    assert score(SCENE, found).hit[:, ANGLE].tolist() == [True, False, True, True, True]


@pytest.mark.parametrize("synchronised", [True, False])
def test_spotfi_finds_every_angle_and_delay(synchronised):
    assert hits(baselines.spotfi, System(synchronised=synchronised))[:, [ANGLE, DELAY]].all()


@pytest.mark.parametrize("synchronised", [True, False])
def test_dyn_music_merges_the_static_paths(synchronised):
    found = hits(baselines.dyn_music, System(synchronised=synchronised))
    assert found[:, [ANGLE, DELAY]].all(axis=1).tolist() == [True, False, True, True, True]


def test_mtde_finds_the_dopplers_through_clock_offsets():
    assert hits(baselines.mtde)[2:, DOPPLER].all()


@pytest.mark.parametrize("method", [baselines.m_cacc, baselines.t_csi_r])
def test_signed_dopplers_are_paired_with_their_delays_through_clock_offsets(method):
    assert hits(method)[2:, [DOPPLER, DELAY]].all()
