"""The joint estimator on unusual inputs: steering tables, one chain, incoherent sweeps."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.simulation import (
    Scene,
    s_stage,
    simulate,
    steering,
)
from isac.testbed.estimator import (
    FramesError,
    SteeringTable,
    estimate,
)
from isac.testbed.scheduler.beams import codebook
from tests.testbed.estimator.test_joint_faults import SIZES, packets, sweeps, system_of, warning


@pytest.fixture(params=SIZES, ids=str)
def bench(request):
    return system_of(*request.param), np.random.default_rng(request.param)


def test_one_sweep_whose_beams_share_no_phase_gives_its_strongest_direction(bench):
    system, rng = bench
    beams = steering(np.linspace(-60, 60, 31), system.elements)
    weights = np.stack([beams, np.roll(beams, 1, axis=0)], axis=1)
    frames = s_stage(Scene.of(15), 15, rng, replace(system, s_frames=1), weights)
    turns = np.exp(2j * np.pi * rng.random((1, 31, 1, 1)))
    found = estimate(replace(frames, s_symbols=frames.s_symbols * turns))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([15], abs=1.5)
    assert warning(found, "incoherent sweep")


@pytest.mark.parametrize("seed", range(8))
def test_a_few_frames_of_noise_have_no_strongest_direction(seed):
    frames = sweeps(Scene.of([]), 0, np.random.default_rng(seed), system_of(8, 32, 6))
    assert estimate(frames).paths == ()


@pytest.mark.parametrize("scale", [1e3, 1e-3j])
@pytest.mark.parametrize("positions", [True, False])
def test_a_steering_table_needs_no_scale_and_no_positions(bench, scale, positions):
    system, rng = bench
    frames, angles = sweeps(Scene.of(10), 20, rng, system), np.arange(-80.0, 81)
    table = SteeringTable(angles, scale * steering(angles, system.elements))
    element_m = frames.element_m if positions else None
    found = estimate(replace(frames, steering=table, element_m=element_m))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([10], abs=0.2)
    assert found.snr_db == pytest.approx(20, abs=0.5)


@pytest.mark.parametrize("dead", [[], [0], [5]])
def test_a_coarse_table_of_a_long_array_needs_no_positions(dead):
    frames = packets(Scene.of(-12.5), 20, np.random.default_rng(0), system_of(24, 32, 4))
    angles, gain = np.arange(-60.0, 61, 5), np.where(np.isin(range(24), dead), 0, 1)
    table = SteeringTable(angles, steering(angles, 24) * gain)
    symbols = frames.s_symbols * gain[:, None]
    found = estimate(replace(frames, s_symbols=symbols, steering=table, element_m=None))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([-12.5], abs=0.05)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("elements", "apart_deg"), [(10, 7), (16, 5), (12, 20)])
def test_one_snapshot_of_two_equal_sources(seed, elements, apart_deg):
    rng, system = np.random.default_rng(seed), replace(system_of(elements, 2, 1), subcarriers=(0,))
    scene = Scene.of([0, -apart_deg], phase_deg=[0, rng.uniform(30, 90)])
    found = estimate(packets(scene, 30, rng, system))
    assert sorted(path.aoa_deg for path in found.paths) == pytest.approx([-apart_deg, 0], abs=1)
    assert found.misfit is None


def test_one_chain_alone_gives_angles_dopplers_and_delays(bench):
    system, rng = bench
    scene = Scene.of([20, -30], [0, 400], [0, 90e-9], [0, -10])
    beams = codebook(system.manifold, system.wired).reshape(-1, 1, system.elements)
    both = s_stage(scene, 20, rng, system, beams.repeat(2, axis=1))
    found = estimate(replace(both, s_symbols=both.s_symbols[:, :, :1], s_weights=beams))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([20, -30], abs=0.5)
    assert found.paths[1].doppler_hz == pytest.approx(400, abs=1)
    assert found.paths[1].delay_s == pytest.approx(90e-9, abs=1e-9)


@pytest.mark.parametrize("method", ["joint", "ab2fm"])
def test_packets_of_an_odd_number_of_antennas(method):
    frames = packets(Scene.of(20), 20, np.random.default_rng(0), system_of(3, 32, 24))
    assert [path.aoa_deg for path in estimate(frames, method).paths] == pytest.approx([20], abs=0.2)


@pytest.mark.parametrize("index", [0, 7, -1])
def test_a_subcarrier_in_the_wrong_unit_is_refused(index):
    frames = sweeps(Scene.of(20), 20, np.random.default_rng(0), system_of(8, 32, 24))
    frames.subcarrier_hz[index] *= 1000
    with pytest.raises(FramesError, match="subcarrier_hz"):
        estimate(frames)


def test_silent_s_frames_leave_the_chains_phase_to_the_c_frames():
    frames = simulate(Scene.of(20), 20, np.random.default_rng(0), system_of(4, 4, 10))
    found = estimate(replace(frames, s_symbols=0 * frames.s_symbols, chain_error_deg=180))
    assert found.paths[0].aoa_deg == pytest.approx(20, abs=1)


def test_beams_whose_phases_are_steady_but_unknown_give_the_strongest_direction(bench):
    system, rng = bench
    beams = steering(np.linspace(-60, 60, 31), system.elements)[:, None].repeat(2, axis=1)
    frames = s_stage(Scene.of(15), 20, rng, replace(system, s_frames=10), beams)
    symbols = frames.s_symbols[:, :, :1] * np.exp(2j * np.pi * rng.random((31, 1, 1)))
    found = estimate(replace(frames, s_symbols=symbols, s_weights=beams[:, :1]))
    assert [path.aoa_deg for path in found.paths] == pytest.approx([15], abs=1)


@pytest.mark.parametrize("timing", [0, 1])
def test_a_sweep_whose_beams_were_taken_in_turn_and_stored_in_pairs(bench, timing):
    system, rng = bench
    beams = steering(np.linspace(-60, 60, 60), system.elements)[:, None].repeat(2, axis=1)
    scene = Scene.of([15, -40], 0, [0, 70e-9], [0, -12])
    taken = s_stage(scene, 20, rng, replace(system, s_frames=1), beams)
    phase, slope = rng.random((2, 1, 30, 2, 1))
    clocks = np.exp(2j * np.pi * (phase + timing * slope * np.array(system.subcarriers) / 10))
    frames = replace(
        taken,
        s_symbols=taken.s_symbols[:, :, 0].reshape(clocks.shape) * clocks,
        s_weights=beams[:, 0].reshape(30, 2, -1),
        s_time_s=taken.s_time_s[:, ::2],
    )
    found = estimate(frames)
    (los,) = found.paths
    assert abs(los.aoa_deg - 15) < min(3 * los.aoa_std_deg, 2)
    assert warning(found, "incoherent sweep")


@pytest.mark.parametrize("aoa_deg", [-52, 48])
@pytest.mark.parametrize("elements", [6, 8])
def test_coupling_does_not_split_a_path_far_from_broadside(elements, aoa_deg):
    frames = packets(Scene.of(aoa_deg), 25, np.random.default_rng(0), system_of(elements, 32, 10))
    coupling = np.eye(elements) + 0.1 * (np.eye(elements, k=1) + np.eye(elements, k=-1))
    coupling /= coupling.sum(axis=1, keepdims=True)  # As calibrated at broadside.
    (los,) = estimate(replace(frames, s_symbols=coupling @ frames.s_symbols)).paths
    assert abs(los.aoa_deg - aoa_deg) < 3 * los.aoa_std_deg
