"""The bound against closed forms, and against a Fisher matrix built by brute force."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.simulation import BENCHMARK, Scene, simulate, steering
from isac.testbed.estimator import FramesError, PathEstimate, cramer_rao_bound

SMALL = replace(
    BENCHMARK, elements=4, subcarriers=tuple(range(6)), s_frames=4, c_frames=8, symbols=2
)
SCENE = Scene.of([10, -35, 50], [0, 0, 700], [0, 90e-9, 200e-9], [0, -5, -8], [0, 40, -100])


def as_paths(scene):
    rows = zip(scene.aoa_deg, scene.doppler_hz, scene.delay_s, scene.power_db, strict=True)
    return [PathEstimate(None, *row) for row in rows]


def stds(paths):
    return np.array([(p.aoa_std_deg, p.doppler_std_hz, p.delay_std_s) for p in paths])


def plan(system=BENCHMARK, stage="both"):
    frames = simulate(SCENE, 0, np.random.default_rng(0), system, beam="bartlett")
    dropped = {
        "s": {"c": np.zeros(system.c_frames, bool)},
        "c": {"s": np.zeros(system.s_frames, bool)},
    }
    return frames.select(**dropped.get(stage, {}))


def test_a_weak_lone_mover_has_the_bounds_of_a_tone():
    paths = [PathEstimate("los", 20.0), PathEstimate("moving", -40.0, 800.0, 160e-9, -25.0)]
    frames = plan(stage="s")
    mover = cramer_rao_bound(frames, paths, snr_db=10)[1]

    energy = 10 ** ((10 - 25) / 10) * 16 * 50 * 32

    def tone_std(samples):
        return 1 / (2 * np.pi * np.std(samples) * np.sqrt(2 * energy))

    assert mover.doppler_std_hz == pytest.approx(tone_std(frames.s_time_s), rel=0.02)
    assert mover.delay_std_s == pytest.approx(tone_std(frames.subcarrier_hz), rel=0.05)
    sine_std = tone_std(np.arange(16) / 2)
    assert mover.aoa_std_deg == pytest.approx(
        np.degrees(sine_std / np.cos(np.radians(40))), rel=0.03
    )


def channel(frames, weights, time_s, path_unknowns, gain):
    """Whitened noiseless outputs. The unknowns are in degrees, kilohertz and microseconds."""
    aoa_deg, doppler_khz, delay_us = (
        path_unknowns[:3],
        *np.c_[[0, 0], path_unknowns[3:].reshape(2, 2)],
    )
    white = np.linalg.inv(np.linalg.cholesky(weights.conj() @ weights.swapaxes(-1, -2)))
    rows = white @ weights.conj() @ steering(aoa_deg, 4).T
    rows = rows * (gain * np.exp(2e3j * np.pi * time_s[..., None] * doppler_khz))[..., None, :]
    return rows @ np.exp(-2e-6j * np.pi * np.outer(delay_us, frames.subcarrier_hz))


def symbols(frames, unknowns):
    """Every symbol of both stages, from every unknown: no nuisance parameter is eliminated."""
    paths, s_gain, c_gain, clocks, (offset, drift), data = np.split(
        unknowns, np.cumsum([7, 4, 4, 12, 2])
    )
    s_gain, c_gain = (SCENE.gain + np.r_[0, step.view(complex)] for step in (s_gain, c_gain))
    size, phase, timing_us = clocks.reshape(3, 4, 1, 1, 1)
    slot_us = 1e6 * (frames.s_time_s - frames.s_time_s[:, :1])[..., None, None]
    timing_us = timing_us + 2 * np.pi * drift * slot_us
    clock = np.exp(size + 1j * (phase + offset * slot_us - 1e-6 * timing_us * frames.subcarrier_hz))
    first = channel(frames, frames.s_weights, frames.s_time_s, paths, s_gain) * clock
    second = channel(frames, frames.c_weights, frames.c_time_s, paths, c_gain)[:, None]
    return np.r_[first.ravel(), (second * (1 + data.view(complex).reshape(8, 2, 1, 6))).ravel()]


def test_it_matches_the_fisher_matrix_of_all_unknowns():
    frames, snr_db = plan(SMALL), 30
    truth = np.r_[SCENE.aoa_deg, SCENE.doppler_hz[1:] / 1e3, SCENE.delay_s[1:] * 1e6, np.zeros(214)]
    steps = 1e-6 * np.eye(len(truth))
    jacobian = (
        np.array([symbols(frames, truth + h) - symbols(frames, truth - h) for h in steps]) / 2e-6
    )
    fisher = 2 * 10 ** (snr_db / 10) * (jacobian.conj() @ jacobian.T).real
    fisher[28, 28] += 1 / 100e-6**2  # The drift is known to 100 ppm.
    expected = np.sqrt(np.diag(np.linalg.inv(fisher)))[:7] * [1, 1, 1, 1e3, 1e3, 1e-6, 1e-6]

    found = stds(cramer_rao_bound(frames, as_paths(SCENE), snr_db, SCENE.phase_deg))
    np.testing.assert_allclose(np.r_[found[:, 0], found[1:, 1], found[1:, 2]], expected, rtol=0.01)


def test_it_needs_only_the_plan_and_falls_with_the_root_of_the_snr():
    frames = plan()
    empty = replace(frames, s_symbols=0 * frames.s_symbols, c_symbols=0 * frames.c_symbols)
    low, high = (
        cramer_rao_bound(frames, as_paths(SCENE), 0),
        cramer_rao_bound(empty, as_paths(SCENE), 20),
    )
    np.testing.assert_allclose(stds(low), 10 * stds(high), rtol=0.01)
    assert stds(low)[0, 1:].tolist() == [0, 0]


def test_bursts_cost_a_mover_its_long_baseline():
    frames = plan(stage="c")
    whole = cramer_rao_bound(frames, as_paths(SCENE), 10)[2]
    cut = cramer_rao_bound(replace(frames, c_burst=np.arange(160) // 80), as_paths(SCENE), 10)[2]
    assert cut.doppler_std_hz / whole.doppler_std_hz == pytest.approx(2, rel=0.05)


def test_one_frame_bounds_no_doppler():
    frames = plan(replace(BENCHMARK, s_frames=1), "s")
    assert cramer_rao_bound(frames, as_paths(SCENE), 10)[2].doppler_std_hz is None


@pytest.mark.parametrize("missing", ["element_m", "c_weights"])
def test_a_plan_without_geometry_or_beams_is_refused(missing):
    with pytest.raises(FramesError, match=missing):
        cramer_rao_bound(replace(plan(SMALL), **{missing: None}), as_paths(SCENE), 0)


@pytest.mark.parametrize("paths", [[], [PathEstimate("los")]])
def test_paths_need_angles(paths):
    with pytest.raises(ValueError, match="finite angle"):
        cramer_rao_bound(plan(SMALL), paths, 0)
