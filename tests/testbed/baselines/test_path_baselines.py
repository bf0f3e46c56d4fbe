import numpy as np
import pytest

from experiments.simulation import BENCHMARK, Scene, System, digital_csi, score, simulate
from isac.testbed import baselines
from isac.testbed.estimator import Frames, FramesError, estimate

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
    grid = baselines.Grid(system.frame_s, system.spacing_hz, synchronised=system.synchronised)
    return score(SCENE, method(csi, grid, 2, 3)).hit


def test_h_music_finds_the_moving_paths_and_merges_the_static_ones():
    found = estimate(simulate(SCENE, 30, np.random.default_rng(0)), "h-music", paths=4)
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


def odd_array():
    """Two groups of five at 0.7 wavelengths, far apart, on a band with an empty centre."""
    rng, time_s = np.random.default_rng(0), 1e-3 * np.arange(100)
    wavelengths, band_hz = (
        np.r_[0.7 * np.arange(5), 9.3 + 0.7 * np.arange(4)],
        1e6 * np.r_[-16:0, 1:17],
    )
    csi = sum(
        gain
        * np.exp(2j * np.pi * doppler_hz * time_s)[:, None, None]
        * np.exp(
            -2j * np.pi * np.add.outer(wavelengths * np.sin(np.radians(deg)), band_hz * delay_s)
        )
        for deg, doppler_hz, delay_s, gain in [(10, 0, 0, 1), (-25, 130, 90e-9, 0.2)]
    )
    phase, timing = rng.random((2, len(time_s), 1, 1))
    csi = csi * np.exp(2j * np.pi * (phase + timing * band_hz / 1e6))
    csi += 0.01 * rng.normal(size=(*csi.shape, 2)) @ [1, 1j]
    return Frames.from_csi(29.9792458e9, band_hz, csi, time_s, element_m=0.01 * wavelengths)


@pytest.mark.parametrize(
    ("name", "known"),
    [
        ("h-music", ["aoa_deg"]),
        ("spotfi", ["aoa_deg", "delay_s"]),
        ("dyn-music", ["aoa_deg", "delay_s"]),
        ("mtde", ["doppler_hz"]),
        ("m-cacc", ["doppler_hz", "delay_s"]),
        ("t-csi-r", ["doppler_hz", "delay_s"]),
    ],
)
def test_each_runs_by_name_on_an_array_that_is_not_the_papers(name, known):
    truth = {"aoa_deg": -25, "doppler_hz": 130, "delay_s": 90e-9}
    wanted = pytest.approx([truth[key] for key in known], rel=0.05)
    found = estimate(odd_array(), name, paths=2).paths
    assert any([getattr(path, key) for key in known] == wanted for path in found)


def test_data_frames_alone_are_refused_with_the_reason():
    frames = simulate(SCENE, 30, np.random.default_rng(0))
    with pytest.raises(FramesError, match="every antenna's channel"):
        estimate(frames.select(s=np.zeros(BENCHMARK.s_frames, bool)), "spotfi", paths=3)
