"""The joint estimator on the benchmark's simulator, which shares no code with it."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks import accuracy
from experiments.scoreboard.benches import c_only, s_only
from experiments.simulation import (
    BENCHMARK,
    Scene,
    c_stage,
    s_stage,
    score,
    simulate,
    steering,
)
from isac.testbed.estimator import SteeringTable, estimate

THREE = Scene.of([12, -31, 47], [0, 0, 610], [0, 85e-9, 190e-9], [0, -6, -9], [0, 70, 200])


def frames_of(scene=THREE, snr_db=10, seed=0, system=BENCHMARK, **options):
    return simulate(scene, snr_db, np.random.default_rng(seed), system, **options)


def assert_all_hit(scene, found, columns=slice(None)):
    result = score(scene, found)
    assert result.right_count
    assert result.hit[:, columns].all(), result.error


def warned(found, start):
    return any(warning.startswith(start) for warning in found.warnings)


def test_the_result_follows_the_conventions():
    found = estimate(frames_of())
    los, static, moving = found.paths
    assert [path.kind for path in found.paths] == ["los", "static", "moving"]
    assert (los.doppler_hz, los.delay_s, los.power_db) == (0, 0, 0)
    assert (static.delay_s, moving.delay_s) == pytest.approx((85e-9, 190e-9), abs=1e-10)
    assert (static.power_db, moving.power_db) == pytest.approx((-6, -9), abs=0.1)
    assert moving.doppler_hz == pytest.approx(610, abs=0.1)
    assert (found.snr_db, found.misfit) == pytest.approx((10, 1), abs=0.15)
    assert found.doppler_alias_hz == pytest.approx(1 / 327.68e-6)
    assert found.delay_alias_s == pytest.approx(320e-9)
    assert found.warnings == ()


def test_errors_reach_the_bound_and_the_error_bars_are_honest():
    scores, bounds = zip(*(accuracy.trial(accuracy.Case("", 5), n) for n in range(12)), strict=True)
    counted = np.concatenate([s.counted for s in scores])
    error = np.concatenate([s.error for s in scores])[counted]
    bound, std = np.concatenate(bounds)[counted], np.concatenate([s.std for s in scores])[counted]
    assert 0.85 < np.sqrt(np.mean((error / bound) ** 2)) < 1.25
    assert 0.9 <= np.mean(abs(error) < 2 * std) <= 0.99


@pytest.mark.parametrize("offset_ppm", [0, 25])
def test_a_los_on_the_codebook_does_not_hide_the_carrier_offset(offset_ppm):
    scene = replace(THREE, aoa_deg=np.array([np.degrees(np.arcsin(0.25)), -26, 43]))
    system = replace(BENCHMARK, carrier_offset_ppm=offset_ppm)
    for seed in range(3):
        assert_all_hit(scene, estimate(s_only(frames_of(scene, 10, seed, system))))


def test_the_c_frames_reveal_a_mover_that_the_s_frames_miss():
    scene = replace(THREE, aoa_deg=np.array([12, -31, 43]), power_db=np.array([0, -6, -33]))
    frames = frames_of(scene, 0)
    assert len(estimate(s_only(frames)).paths) == 2
    assert estimate(frames).paths[2].doppler_hz == pytest.approx(610, abs=3)


@pytest.mark.parametrize("seed", range(3))
def test_a_sweep_alone_admits_that_a_codebook_direction_is_ambiguous(seed):
    scene = Scene.of([0, np.degrees(np.arcsin(0.75))], [0, 610], [0, 190e-9], [0, -20])
    found = estimate(c_only(frames_of(scene, 0, seed)))
    assert warned(found, "ambiguous")
    assert abs(found.paths[1].doppler_hz - 610) < 2 * found.paths[1].doppler_std_hz


@pytest.mark.parametrize("snr_db", [45, np.inf])
def test_little_or_no_noise_invents_nothing(snr_db):
    found = estimate(frames_of(snr_db=snr_db))
    assert_all_hit(THREE, found)
    assert found.warnings == ()


def test_scale_time_origin_and_order_do_not_matter():
    frames, rng = frames_of(), np.random.default_rng(1)
    band, time = rng.permutation(32), rng.permutation(160)
    norms = np.array([[3.0], [0.2]])
    other = replace(
        frames,
        subcarrier_hz=frames.subcarrier_hz[band] + 7e6,
        element_m=frames.element_m - 0.3,
        s_symbols=frames.s_symbols[..., band] * norms * 1e-20,
        s_weights=frames.s_weights * norms,
        s_time_s=frames.s_time_s + 86_400,
        c_symbols=frames.c_symbols[time][..., band] * norms * 1e12,
        c_weights=frames.c_weights[time] * norms,
        c_time_s=frames.c_time_s[time] - 5,
    )
    np.testing.assert_allclose(
        score(THREE, estimate(other)).error / [1, 1, 1e-9],
        score(THREE, estimate(frames)).error / [1, 1, 1e-9],
        atol=3e-3,
    )


def test_a_steering_table_stands_in_for_the_ideal_array():
    frames, angles = frames_of(), np.arange(-70.0, 71, 2)
    errors = np.exp(1j * np.random.default_rng(2).uniform(-2, 2, 16))
    # These weights on the faulty array give what the original ones gave on the ideal array.
    faulty = replace(
        frames, s_weights=frames.s_weights * errors, c_weights=frames.c_weights * errors
    )
    table = SteeringTable(angles, steering(angles, 16) * errors)
    assert_all_hit(THREE, estimate(replace(faulty, steering=table)))
    assert warned(estimate(s_only(faulty)), "misfit")


@pytest.mark.parametrize("seed", range(2))
def test_each_row_of_a_table_may_have_a_phase_of_its_own(seed):
    angles = np.arange(-70.0, 71, 2)
    turns = np.exp(2j * np.pi * np.random.default_rng(seed).random((len(angles), 1)))
    table = SteeringTable(angles, steering(angles, 16) * turns)
    assert_all_hit(THREE, estimate(replace(frames_of(), steering=table)))


def test_a_table_gives_angles_when_all_positions_are_written_as_zero():
    angles = np.arange(-70.0, 71)
    table = SteeringTable(angles, steering(angles, 16))
    assert_all_hit(THREE, estimate(replace(frames_of(), steering=table, element_m=np.zeros(16))))


@pytest.mark.parametrize("seed", range(2))
def test_two_beams_suffice_though_they_are_blind_in_many_directions(seed):
    scene = Scene.of([3, 5], [0, 300], [0, 60e-9], [0, -8])
    weights = np.fft.fft(np.eye(16))[None, :2] / 4
    frames = s_stage(scene, 10, np.random.default_rng(seed), BENCHMARK, weights)
    assert_all_hit(scene, estimate(frames))


@pytest.mark.parametrize("count", [1, 2, 5])
def test_a_given_count_is_kept(count):
    found = estimate(frames_of(), paths=count)
    assert len(found.paths) == count
    assert [path.aoa_deg for path in found.paths[:3]] == pytest.approx(
        THREE.aoa_deg[:count], abs=0.1
    )


def test_two_equal_paths_are_flagged_and_the_earlier_is_the_los():
    found = estimate(frames_of(Scene.of([20, -15], 0, [0, 12e-9], [0, 0.5])))
    assert warned(found, "no path dominates")
    assert [path.aoa_deg for path in found.paths] == pytest.approx([20, -15], abs=0.1)


def test_neighbours_within_a_cell_are_flagged():
    assert warned(estimate(frames_of(Scene.of([20, 22], 0, [0, 3e-9], [0, -4]), 20)), "unresolved")


@pytest.mark.parametrize("scene", [THREE, Scene.of([12])], ids=["three paths", "lone source"])
@pytest.mark.parametrize("edge_db", [1.5, 6])
def test_the_radios_filters_make_no_paths(scene, edge_db):
    frames, band = frames_of(scene), np.linspace(-1, 1, 32)
    response = 10 ** (-edge_db * band**4 / 20) * np.exp(0.1j * edge_db * band**3)
    shaped = replace(
        frames, s_symbols=frames.s_symbols * response, c_symbols=frames.c_symbols * response
    )
    found = estimate(shaped)
    assert_all_hit(scene, found)
    assert found.warnings == ()


@pytest.mark.parametrize("delay_s", [[20e-9], [15e-9, 33e-9]])
def test_echoes_from_behind_the_transmitter_are_not_taken_for_a_filter(delay_s):
    rows = [(12, 0, 0, 0), (47, 610, 190e-9, -6), *((12, 0, each, -9) for each in delay_s)]
    scene = Scene.of(*zip(*rows, strict=True))
    assert_all_hit(scene, estimate(frames_of(scene)))


def test_slots_that_share_no_clock_are_named():
    frames = s_only(frames_of(replace(THREE, aoa_deg=np.array([14.5, -26, 43]))))
    phase, timing = np.random.default_rng(0).random((2, 50, 8, 1, 1))
    clock = np.exp(2j * np.pi * (phase + timing * np.arange(32)))
    found = estimate(replace(frames, s_symbols=frames.s_symbols * clock))
    assert warned(found, "incoherent sweep")
    assert [path.aoa_deg for path in found.paths] == pytest.approx([14.5], abs=2)


def test_a_silent_stage_is_set_aside():
    frames, silence = frames_of(scan="aimed"), frames_of(Scene.of([]), 10, 1)
    found = estimate(replace(frames, s_symbols=silence.s_symbols))
    assert warned(found, "no signal in the S-frames")
    assert_all_hit(THREE, found)


def test_without_geometry_known_weights_still_give_doppler_and_delay():
    found = estimate(replace(frames_of(), element_m=None))
    assert all(path.aoa_deg is None for path in found.paths)
    assert_all_hit(THREE, found, slice(1, 3))


def two_antennas(scene, seed=0):
    weights = np.broadcast_to(np.eye(2, 16, dtype=complex), (160, 2, 16))
    return c_stage(scene, 15, np.random.default_rng(seed), BENCHMARK, weights)


@pytest.mark.parametrize("doppler_hz", [(325, -900), (-200, -400)])
def test_two_antennas_give_signed_dopplers_and_no_products(doppler_hz):
    scene = Scene.of([-10, 40, -50], [0, *doppler_hz], [0, 60e-9, 230e-9], [0, -7, -12])
    frames = replace(two_antennas(scene), c_weights=None, element_m=None)
    uneven = frames.select(c=np.random.default_rng(0).random(160) < 0.7)
    _, *movers = estimate(uneven).paths
    assert [path.doppler_hz for path in movers] == pytest.approx(doppler_hz, abs=0.5)
    assert [path.delay_s for path in movers] == pytest.approx([60e-9, 230e-9], abs=1e-9)


def test_two_antennas_in_noise_give_no_path():
    found = estimate(replace(two_antennas(Scene.of([])), c_weights=None, element_m=None))
    assert found.paths == ()
    assert warned(found, "no signal")


def test_unknown_beams_still_sharpen_the_s_frames_dopplers():
    first = s_only(frames_of())
    second = two_antennas(THREE)
    both = replace(first, c_symbols=second.c_symbols, c_time_s=second.c_time_s)
    alone, helped = estimate(first).paths[2], estimate(both).paths[2]
    assert helped.aoa_deg == alone.aoa_deg
    assert helped.doppler_std_hz < alone.doppler_std_hz
    assert helped.doppler_hz == pytest.approx(610, abs=0.2)


def test_one_s_frame_gives_no_doppler():
    found = estimate(s_only(frames_of(system=replace(BENCHMARK, s_frames=1))))
    assert [path.doppler_hz for path in found.paths] == [0, None, None]
    assert [path.aoa_deg for path in found.paths] == pytest.approx(THREE.aoa_deg, abs=0.5)


@pytest.mark.parametrize("seed", range(30))
def test_tiny_and_degenerate_frames_give_a_finite_result(seed):
    rng = np.random.default_rng(seed)
    counts = {key: int(rng.choice([1, 2, 5])) for key in ("s_frames", "c_frames", "symbols")}
    band = tuple(rng.permutation(16)[: rng.choice([1, 2, 9])])
    system = replace(BENCHMARK, elements=4, split=bool(seed % 2), subcarriers=band, **counts)
    frames = frames_of(THREE, rng.choice([-20, 20, 200]), seed, system, beam="bartlett")
    damage = [
        {},
        {"c_burst": np.arange(system.c_frames)},
        {"s_time_s": frames.s_time_s[:, :1].repeat(frames.s_time_s.shape[1], axis=1)},
        {"c_symbols": frames.c_symbols * [[1], [0]], "s_symbols": 0 * frames.s_symbols},
        {"c_weights": None, "element_m": None},
    ]
    found = estimate(replace(frames, **damage[seed % 5]))
    numbers = [value for path in found.paths for value in vars(path).values()]
    assert np.isfinite([value for value in numbers if isinstance(value, float)]).all()
    assert found.paths or warned(found, "no signal")
