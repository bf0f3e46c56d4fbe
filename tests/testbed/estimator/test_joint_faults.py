"""The joint estimator on frames with a receiver's faults: steps, drift, spurs and flicker."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.simulation import (
    BENCHMARK,
    Scene,
    c_stage,
    digital_csi,
    s_stage,
    simulate,
)
from isac.testbed.estimator import (
    Frames,
    estimate,
)
from isac.testbed.frontend.screening import screen_s_frames
from isac.testbed.scheduler.beams import codebook

# Elements, subcarriers and frames.
SIZES = [(4, 52, 60), (8, 32, 24), (16, 16, 100)]


def system_of(elements, subcarriers, frames):
    band = tuple(range(-subcarriers // 2, subcarriers // 2))
    return replace(BENCHMARK, elements=elements, subcarriers=band, s_frames=frames, symbols=1)


def sweeps(scene, snr_db, rng, system):
    return s_stage(scene, snr_db, rng, system, codebook(system.manifold, system.wired))


def packets(scene, snr_db, rng, system):
    csi = digital_csi(scene, snr_db, rng, system, system.s_frames)
    time_s = system.frame_s * np.arange(len(csi))
    return Frames.from_csi(
        system.carrier_hz, system.subcarrier_hz, csi, time_s, element_m=system.element_m
    )


def two_chains(scene, rng, system, snr_db=35):
    weights = np.broadcast_to(np.eye(2, system.elements, dtype=complex), (100, 2, system.elements))
    return replace(c_stage(scene, snr_db, rng, system, weights), c_weights=None, element_m=None)


def kinds(found):
    return [path.kind for path in found.paths]


def warning(found, start):
    (text,) = [each for each in found.warnings if each.startswith(start)]
    return text


@pytest.fixture(params=SIZES, ids=str)
def bench(request):
    return system_of(*request.param), np.random.default_rng(request.param)


@pytest.mark.parametrize("step_db", [6, -1])
def test_gain_steps_between_two_chains_are_counted_and_make_no_mover(bench, step_db):
    system, rng = bench
    frames, stepped = two_chains(Scene.of(20), rng, system), rng.random(100) < 0.2
    frames.c_symbols[stepped, :, 1] *= 10 ** (step_db / 20)
    found = estimate(frames)
    assert kinds(found) == ["los"]
    assert f"{stepped.sum()} of 100" in warning(found, "gain steps")


def test_a_mover_is_still_found_between_gain_steps(bench):
    system, rng = bench
    frames = two_chains(Scene.of([20, -30], [0, 400], [0, 90e-9], [0, -20]), rng, system)
    frames.c_symbols[rng.random(100) < 0.2, :, 1] *= 2
    assert [path.doppler_hz for path in estimate(frames).paths] == pytest.approx([0, 400], abs=2)


@pytest.mark.parametrize("make", [sweeps, packets])
def test_a_gain_step_in_s_frames_is_corrected(bench, make):
    system, rng = bench
    frames = make(Scene.of(20), 30, rng, system)
    frames.s_symbols[system.s_frames // 3 :, :, 1] *= 2
    frames.s_symbols[system.s_frames // 2 :, :, 1] /= 2
    found = estimate(frames)
    assert kinds(found) == ["los"]
    assert found.paths[0].aoa_deg == pytest.approx(20, abs=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_steps_of_the_strongest_chain_are_corrected_beside_a_mover(seed):
    rng, scene = np.random.default_rng(seed), Scene.of([-35, -44], [0, 900], [0, -2e-9], [0, -19])
    frames, stepped = packets(scene, 30, rng, system_of(*SIZES[0])), rng.random(60) < 0.2
    frames.s_symbols[stepped, :, 1] *= 2
    found = estimate(frames)
    assert [path.aoa_deg for path in found.paths] == pytest.approx([-35, -44], abs=1)


def test_a_beam_in_which_most_frames_had_stepped_is_corrected_like_the_others():
    rng, system = np.random.default_rng(0), replace(BENCHMARK, elements=8, symbols=4)
    frames = simulate(Scene.of(7), 20, rng, system).select(s=np.zeros(50, bool))
    stepped = rng.random(160) < 0.2
    stepped[2::8] = rng.permutation(20) < 12
    frames.c_symbols[stepped, :, 1] *= 2
    assert f"{stepped.sum()} of 160" in warning(estimate(frames), "gain steps")


def test_one_antennas_step_is_corrected_when_packets_are_stored_in_pairs(bench):
    system, rng = bench
    frames, count = packets(Scene.of(20), 25, rng, system), system.s_frames
    frames.s_symbols[: count // 3, :, 1] *= 2 * np.exp(0.3j)
    found = estimate(
        replace(
            frames,
            s_symbols=frames.s_symbols.reshape(count, system.elements // 2, 2, -1),
            s_weights=frames.s_weights.reshape(count, system.elements // 2, 2, -1),
            s_time_s=frames.s_time_s.repeat(system.elements // 2, axis=1),
        )
    )
    assert [path.aoa_deg for path in found.paths] == pytest.approx([20], abs=0.1)
    assert f"{count // 3} of {count}" in warning(found, "gain steps")


@pytest.mark.parametrize("make", [sweeps, packets])
@pytest.mark.parametrize(("snr_db", "gain"), [(30, 2), (10, 8)])
def test_a_gain_control_that_scales_whole_frames_makes_no_mover(bench, make, snr_db, gain):
    system, rng = bench
    frames = make(Scene.of(20), snr_db, rng, system)
    frames.s_symbols[rng.random(system.s_frames) < 0.15] *= gain
    assert kinds(estimate(frames)) == ["los"]


@pytest.mark.parametrize("drift", [False, True])
def test_a_wandering_gain_makes_no_mover(bench, drift):
    system, rng = bench
    frames, array = two_chains(Scene.of(20), rng, system), sweeps(Scene.of(20), 35, rng, system)
    for symbols in (frames.c_symbols, array.s_symbols):
        count = len(symbols)
        gain_db = np.linspace(-0.1, 0.1, count) if drift else rng.normal(0, 0.1, count)
        symbols[:, :, 1] *= 10 ** (gain_db / 20)[:, None, None]
    assert kinds(estimate(frames)) == ["los"]
    assert kinds(estimate(array)) == ["los"]


def test_a_gain_that_swings_once_by_a_third_of_a_decibel_makes_no_mover():
    frames = packets(Scene.of(20), 35, np.random.default_rng(0), system_of(*SIZES[0]))
    gain_db = 0.33 * np.sin(np.linspace(0, 2 * np.pi, 60))
    frames.s_symbols[:, :, 1] *= 10 ** (gain_db / 20)[:, None, None]
    assert kinds(estimate(frames)) == ["los"]


@pytest.mark.parametrize("make", [sweeps, packets])
def test_damaged_packets_are_dropped_and_counted(bench, make):
    system, rng = bench
    frames, half = make(Scene.of(0), 30, rng, system), len(system.subcarriers) // 2
    for frame in rng.choice(system.s_frames, 3, replace=False):
        frames.s_symbols[frame, 0, 0, :half] *= 3 * np.exp(2j * np.pi * rng.random(half))
    found = estimate(frames)
    assert kinds(found) == ["los"]
    assert (found.paths[0].aoa_deg, found.snr_db) == pytest.approx((0, 30), abs=0.5)
    assert f"dropped 3 of {system.s_frames}" in warning(found, "damaged frames")


@pytest.mark.parametrize("share", [0.4995, -0.25])
def test_a_mover_at_a_simple_share_of_the_frame_rate_is_no_gain_step(share):
    scene = Scene.of(
        [-41, 10, 63], [0, 263, share / BENCHMARK.frame_s], [0, 1e-7, 2e-7], [0, -8, -6]
    )
    for rng in map(np.random.default_rng, range(4)):
        assert estimate(simulate(scene, 10, rng, angle_stage=estimate, scan="aimed")).warnings == ()


@pytest.mark.parametrize("form", ["packets", "two chains"])
def test_quarter_turns_between_the_chains_are_undone(bench, form):
    system, rng = bench
    scene = Scene.of([20, -30], [0, 400], [0, 90e-9], [0, -20])
    frames = (
        packets(scene, 30, rng, system) if form == "packets" else two_chains(scene, rng, system)
    )
    symbols = frames.s_symbols if form == "packets" else frames.c_symbols
    symbols *= 1j ** rng.integers(4, size=(*symbols.shape[:3], 1))
    found = estimate(frames)
    assert warning(found, "phase jumps")
    assert {path.aoa_deg for path in found.paths} == {None}
    assert {round(path.doppler_hz, -1) for path in found.paths if path.kind == "moving"} == {400}


@pytest.mark.parametrize("gain", [(2, 1, 1, 2), (1, 1, 1, 2), (2, 1, 1, 0.5), (1, 2, 1, 1)])
def test_chains_whose_gains_are_off_give_the_los_alone_or_a_warning(gain):
    frames = packets(Scene.of(0), 30, np.random.default_rng(0), system_of(*SIZES[0]))
    frames.s_symbols[:] *= np.array(gain)[:, None]
    found = estimate(frames)
    assert kinds(found) == ["los"] or "calibrate" in warning(found, "same delay")
    assert abs(found.paths[0].aoa_deg) < found.paths[0].aoa_std_deg


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_single_precision_packets_of_any_scale_are_screened(scale):
    frames = packets(Scene.of(20), 30, np.random.default_rng(0), system_of(*SIZES[0]))
    symbols = frames.s_symbols * 1j ** np.random.default_rng(1).integers(4, size=(60, 1, 4, 1))
    found = estimate(replace(frames, s_symbols=(scale * symbols).astype(np.complex64)))
    assert "of 60" in warning(found, "phase jumps")


def test_a_receivers_faint_spur_is_no_mover(bench):
    system, rng = bench
    scene = Scene.of([20, -30], [0, 400], [0, 90e-9], [0, -56])
    assert kinds(estimate(packets(scene, 50, rng, system))) == ["los"]
    assert kinds(estimate(two_chains(scene, rng, system, snr_db=50))) == ["los"]


def test_clean_frames_are_all_kept(bench):
    system, rng = bench
    scene = Scene.of([20, -30], [0, 400], [0, 90e-9], [0, -6])
    assert estimate(sweeps(scene, 50, rng, system)).warnings == ()


@pytest.mark.parametrize("power_db", [-9, -15])
def test_a_noisy_ratio_gives_no_harmonic_of_a_mover(bench, power_db):
    system, rng = bench
    scene = Scene.of([-20, 5], [0, 290], [0, 40e-9], [0, power_db])
    assert kinds(estimate(two_chains(scene, rng, system, snr_db=20))) == ["los", "moving"]


def test_a_gain_that_walks_at_random_is_no_mover_but_a_faint_slow_echo_is(bench):
    system, rng = bench
    walk = np.exp(0.008 * (rng.normal(size=(100, 2)) @ [1, 1j]).cumsum())[:, None, None]
    still = two_chains(Scene.of(20), rng, system)
    slow = two_chains(Scene.of([20, -30], [0, 45], [0, 90e-9], [0, -33]), rng, system)
    still.c_symbols[:, :, 1] *= walk
    assert kinds(estimate(still)) == ["los"]
    assert kinds(estimate(slow)) == ["los", "moving"]


@pytest.mark.parametrize("make", [sweeps, packets])
def test_a_drifting_chain_makes_no_mover(bench, make):
    system, rng = bench
    frames = make(Scene.of(20), 30, rng, system)
    frames.s_symbols[:, :, 1] *= (
        1 + 0.15 * np.cos(np.linspace(0, 7, system.s_frames))[:, None, None]
    )
    found = estimate(frames)
    assert "moving" not in kinds(found)


def test_a_ratio_makes_no_mover_beside_the_los_of_a_slight_drift():
    rng, system = np.random.default_rng(0), replace(system_of(*SIZES[0]), symbols=4)
    frames = simulate(Scene.of(-41.5), 30, rng, system).select(s=np.zeros(60, bool))
    wander = np.cos(np.linspace(0, 7, len(frames.c_symbols)))
    frames.c_symbols[:, :, 1] *= 1 + 0.06j * wander[:, None, None]
    found = estimate(frames)
    assert "moving" not in kinds(found)
    assert warning(found, "gain drift")


@pytest.mark.parametrize(("delay_s", "power_db"), [(0, -10), (5e-9, -25)])
def test_a_strong_mover_or_a_later_one_is_no_drift(bench, delay_s, power_db):
    system, rng = bench
    scene = Scene.of([20, -30], [0, 400], [0, delay_s], [0, power_db])
    assert estimate(packets(scene, 30, rng, system)).warnings == ()


@pytest.mark.parametrize("form", ["packets", "two chains"])
@pytest.mark.parametrize(
    ("doppler_hz", "power_db", "warned"),
    [(-101, -36, True), (120, -36, True), (100, -20, False), (110, -36, False)],
)
def test_a_faint_line_at_twice_the_mains_frequency_is_a_lamp(form, doppler_hz, power_db, warned):
    rng, system = np.random.default_rng(0), system_of(*SIZES[0])
    scene = Scene.of([20, -30], [0, doppler_hz], [0, 40e-9], [0, power_db])
    found = estimate(
        packets(scene, 40, rng, system) if form == "packets" else two_chains(scene, rng, system)
    )
    assert kinds(found) == (["los"] if warned else ["los", "moving"])
    assert any(each.startswith("mains flicker") for each in found.warnings) == warned


def test_a_strong_mover_is_never_taken_for_quarter_turns():
    rng, system = np.random.default_rng(0), system_of(3, 30, 64)
    for _ in range(100):
        aoa_deg, doppler_hz = rng.uniform(-50, 50, 2), [0, rng.uniform(-1500, 1500)]
        scene = Scene.of(aoa_deg, doppler_hz, [0, rng.uniform(20e-9, 300e-9)], [0, -3.5])
        assert not screen_s_frames(packets(scene, 25, rng, system))[1].turned


def test_conjugated_packets_are_named():
    scene = Scene.of([10, -35, 50, -5], 0, [0, 12e-9, 21e-9, 33e-9], [0, -15, -18, -20])
    frames = packets(scene, 20, np.random.default_rng(0), system_of(8, 32, 24))
    assert estimate(frames).warnings == ()
    (warning,) = estimate(replace(frames, s_symbols=frames.s_symbols.conj())).warnings
    assert warning.startswith("conjugated")
