import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import null_space

from experiments.simulation import (
    BENCHMARK,
    Scene,
    System,
    c_stage,
    hit_rates,
    random_scene,
    s_stage,
    score,
    simulate,
    steering,
)
from isac.testbed.estimator import FramesError, estimate
from isac.testbed.estimator.ab2fm import angle_spectrum, doppler_delay_maps
from isac.testbed.estimator.ab2fm.angles import virtual_array
from isac.testbed.estimator.ab2fm.snapshots import group_frames, signal_ratio, smoothing
from isac.testbed.formats.frames_file import read_frames
from isac.testbed.scheduler.beams import codebook

SCENE = Scene.of(
    aoa_deg=[18.0, -43.0, -11.0, 52.0],
    doppler_hz=[0, 0, 612.0, -1130.0],
    delay_s=[0, 71e-9, 133e-9, 251e-9],
    power_db=[0, -5, -7, -10],
    phase_deg=[10, 200, 90, -60],
)


def run(system=BENCHMARK, scene=SCENE, snr_db=25, **options):
    return simulate(scene, snr_db, np.random.default_rng(1), system, **options)


def assert_finds_the_scene(frames):
    found = estimate(frames, "ab2fm")
    assert [path.kind for path in found.paths] == ["los", "static", "moving", "moving"]
    assert (abs(score(SCENE, found).error) < [0.2, 3, 0.3e-9]).all()
    np.testing.assert_allclose([path.power_db for path in found.paths], SCENE.power_db, atol=0.3)
    return found


def test_a_clean_scene_is_counted_and_measured():
    found = assert_finds_the_scene(run())
    assert found.warnings == ()
    assert found.snr_db == pytest.approx(25, abs=0.3)
    assert (found.doppler_alias_hz, found.delay_alias_s) == pytest.approx((1 / 327.68e-6, 320e-9))


@pytest.mark.parametrize("scan", ["sweep", "aimed"])
@pytest.mark.parametrize(
    "system",
    [
        System(split=True),
        System(elements=9, modulation="16qam"),
        System(subcarriers=(*range(-26, 0), *range(1, 27))),
        System(subcarriers=(*range(40, 25, -1), *range(-30, -10), 3, 7)),
        System(c_frames=1100, symbols=1),
    ],
    ids=["split", "odd", "empty-centre", "ragged", "long"],
)
def test_other_arrays_bands_and_scans(system, scan):
    assert_finds_the_scene(run(system, scan=scan))


def test_weights_of_any_norm_and_order():
    rng = np.random.default_rng(2)
    slots = codebook(BENCHMARK.manifold, BENCHMARK.wired)
    weights = np.array([rng.permutation(slots) for _ in range(50)])
    first = s_stage(SCENE, 25, rng, BENCHMARK, weights * rng.uniform(0.2, 5, (50, 8, 2, 1)))
    weights = run().c_weights * rng.uniform(0.2, 5, (160, 2, 1))
    assert_finds_the_scene(c_stage(SCENE, 25, rng, BENCHMARK, weights, after=first))


@pytest.mark.parametrize("scale", [1e-15, 1e15])
def test_scale_and_time_origin_do_not_matter(scale):
    frames = run()
    scaled = {key: getattr(frames, key) * np.float32(scale) for key in ("s_symbols", "c_symbols")}
    assert_finds_the_scene(replace(frames, c_time_s=frames.c_time_s + 1.8e9, **scaled))


def test_lost_frames_and_bursts_with_their_own_clocks():
    frames = run(scan="aimed")
    burst = np.arange(160) // 50
    frames = replace(frames, c_burst=burst, c_time_s=frames.c_time_s + 0.01234 * burst**2)
    assert_finds_the_scene(frames.select(c=np.arange(160) % 7 != 3))


def test_unevenly_spaced_frames():
    fine = System(frame_s=327.68e-6 / 10, c_frames=1600, symbols=1, s_frames=500)
    keep = np.zeros(1600, dtype=bool)
    keep[np.arange(160) * 10 + np.random.default_rng(0).integers(0, 4, 160)] = True
    assert_finds_the_scene(run(fine, scan="aimed").select(c=keep))


def test_whole_sweeps_are_found_around_a_lost_frame():
    kept = np.delete(np.arange(43), 13)
    (sweeps,) = group_frames(np.eye(8)[kept % 8], kept.astype(float), np.zeros(42, dtype=int))
    assert kept[sweeps].tolist() == [list(range(start, start + 8)) for start in (0, 16, 24, 32)]


def test_smoothing_a_whole_band_is_the_papers():
    expected = np.arange(17)[:, None] + np.arange(16)
    np.testing.assert_array_equal(smoothing(BENCHMARK.subcarrier_hz).index, expected)


def test_the_fft_spectrum_equals_the_direct_noise_subspace_one():
    frames = run(System(elements=8, subcarriers=tuple(range(12)), c_frames=80), snr_db=5)
    found = doppler_delay_maps(frames, SCENE.aoa_deg, least_points=64)[1]

    ratio = (frames.c_symbols[:, :, 1] / frames.c_symbols[:, :, 0]).mean(axis=1).astype(complex)
    sweeps = ratio.reshape(10, 8, 12)
    snapshots = np.array([sweep[:, k : k + 6].ravel() for sweep in sweeps for k in range(7)])
    noise_space = null_space(np.linalg.svd(snapshots.T)[0][:, :4].conj().T)
    response = frames.c_weights[:8, 1].conj() @ steering(-11.0, 8)
    b1 = response * np.exp(2j * np.pi * np.outer(found.doppler_hz, np.arange(8) * 327.68e-6))
    b2 = np.exp(-2j * np.pi * np.outer(found.delay_s, np.arange(6) * 3.125e6))
    basis = np.einsum("fb,tk->ftbk", b1, b2).reshape(64, 64, 48)
    direct = 1 / np.sum(abs(basis.conj() @ noise_space) ** 2, axis=-1)
    np.testing.assert_allclose(found.level_db, 10 * np.log10(direct / direct.max()), atol=1e-6)


def test_smoothing_restores_the_rank_for_coherent_paths():
    static = replace(SCENE, doppler_hz=np.array([0, 0, 0, 700.0]))

    def rank(subcarriers):
        values = virtual_array(run(System(subcarriers=subcarriers), static, np.inf)).eigenvalues
        return np.count_nonzero(values > 1e-8 * values[0])

    assert rank((0,)) == 2
    assert rank(tuple(range(32))) == 4


def test_the_ratio_ignores_clock_offsets_and_payload():
    weights = run().c_weights
    wild = System(carrier_offset_ppm=40, linewidth_hz=1e4, modulation="16qam")
    ratios = [
        signal_ratio(c_stage(SCENE, np.inf, np.random.default_rng(seed), system, weights).c_symbols)
        for seed, system in enumerate([System(synchronised=True), wild])
    ]
    assert abs(ratios[0]).max() > 0.5
    np.testing.assert_allclose(*ratios, atol=1e-5)


def test_s_frames_alone_give_angles_and_their_spectrum():
    frames = run().select(c=np.zeros(160, dtype=bool))
    paths = estimate(frames, "ab2fm").paths
    np.testing.assert_allclose([path.aoa_deg for path in paths], SCENE.aoa_deg, atol=0.05)
    assert {(path.kind, path.doppler_hz, path.delay_s) for path in paths[1:]} == {(None,) * 3}
    grid_deg, level_db = angle_spectrum(frames)
    assert np.interp(SCENE.aoa_deg, grid_deg, level_db).min() > np.median(level_db) + 30


@pytest.mark.parametrize("paths", [None, 5])
@pytest.mark.parametrize("snr_db", [0, np.inf])
def test_noise_or_silence_gives_no_path(paths, snr_db):
    found = estimate(run(scene=Scene.of([]), snr_db=snr_db), "ab2fm", paths)
    assert found.paths == ()
    assert "no signal" in found.warnings[0]


def test_the_los_alone_and_more_paths_than_sensors():
    assert len(estimate(run(scene=Scene.of(7.0), snr_db=np.inf), "ab2fm").paths) == 1
    assert "of the 40 paths" in estimate(run(), "ab2fm", 40).warnings[0]


def test_one_subcarrier_gives_doppler_but_no_delay():
    scene = Scene.of([18.0, -11.0], [0, 612.0], power_db=[0, -6])
    path = estimate(run(System(subcarriers=(0,)), scene), "ab2fm", 2).paths[1]
    assert (path.doppler_hz, path.delay_s) == (pytest.approx(612, abs=3), None)


def test_a_path_on_a_codebook_direction_is_flagged():
    scene = Scene.of([-20.0, 30.0], [0, 500.0], [0, 1e-7], [0, -6])
    assert "30.0°" in estimate(run(scene=scene), "ab2fm").warnings[0]


@pytest.mark.parametrize(
    "change",
    [
        {"s_symbols": None},
        {"element_m": None},
        {"c_weights": None},
        {"c_burst": np.arange(160)},
        {"s_weights": np.ones((8, 2, 16), dtype=complex)},
    ],
)
def test_without_what_it_needs_it_points_to_joint(change):
    with pytest.raises(FramesError, match="--method joint"):
        estimate(replace(run(), **change), "ab2fm")


@pytest.mark.parametrize(("snr_db", "least"), [(0, (92, 60, 92)), (10, (96, 87, 96))])
def test_hit_rates_on_the_benchmark(snr_db, least):
    def told(frames):
        return estimate(frames, "ab2fm", 5)

    scores = []
    for seed in range(80):
        rng = np.random.default_rng(seed)
        scene = random_scene(rng)
        scores.append(score(scene, told(simulate(scene, snr_db, rng, angle_stage=told))))
    rates = hit_rates(scores)
    assert (np.array([rates["angle"], rates["doppler"], rates["delay"]]) >= least).all(), rates


@pytest.mark.parametrize("name", ["case1_24el_10db.mat", "case3_16el_10db.mat"])
def test_as_good_as_the_authors_on_their_own_frames(shared_data, name):
    truth = json.loads((shared_data / "reference" / "truth.json").read_text())[name]
    found = estimate(read_frames(shared_data / "reference" / name), "ab2fm", 5)
    error = score(Scene.of(truth["aoa_deg"], truth["doppler_hz"], truth["delay_s"]), found).error
    assert abs(error[:, 0]).max() < 0.5
    for column, key in ((1, "doppler_hz"), (2, "delay_s")):
        theirs = np.subtract(truth[f"authors_{key}"], truth[key])
        assert np.linalg.norm(error[:, column]) < np.linalg.norm(theirs)
