"""The joint estimator on a whole FFT, of which only some bins carry the signal."""

from dataclasses import replace

import numpy as np
import pytest

from experiments.simulation import Scene
from isac.testbed.estimator import Frames, estimate
from isac.testbed.frontend.subcarriers import screen_subcarriers
from tests.testbed.estimator.test_joint_faults import kinds, packets, system_of, warning

SCENE = Scene.of([20, -30], [0, 400], [0, 90e-9], [0, -15])
BINS = np.arange(-32, 32)
GUARDS = (abs(BINS) > 26) | (BINS == 0)


def noise(rng, like):
    return rng.normal(size=(*like.shape, 2)) @ [1, 1j]


FILLINGS = {
    "noise": lambda rng, true: 0.05 * noise(rng, true),
    "loud noise": lambda rng, true: 30 * noise(rng, true),
    "a firmware's words": lambda rng, true: 100 * noise(rng, true[0]),
    "leakage": lambda rng, true: 0.01 * true,
}


def is_right(found):
    return kinds(found) == ["los", "moving"] and abs(found.paths[1].doppler_hz - 400) < 1


@pytest.mark.parametrize("filling", FILLINGS)
@pytest.mark.parametrize(("elements", "count"), [(1, 100), (3, 40), (8, 24)])
def test_guard_bins_are_dropped_and_counted(filling, elements, count):
    rng = np.random.default_rng(elements)
    frames = packets(SCENE, 25, rng, system_of(elements, 64, count))
    true = frames.s_symbols.copy()
    frames.s_symbols[..., GUARDS] = FILLINGS[filling](rng, true)[..., GUARDS]
    found = estimate(frames)
    assert is_right(found)
    assert found.snr_db == pytest.approx(25, abs=0.5)
    assert "dropped 12 of 64" in warning(found, "empty subcarriers")


@pytest.mark.parametrize("seed", range(3))
def test_two_antennas_given_as_c_frames_lose_their_guard_bins_too(seed):
    rng = np.random.default_rng(seed)
    taken = packets(SCENE, 25, rng, system_of(2, 64, 100))
    taken.s_symbols[..., GUARDS] = 30 * noise(rng, taken.s_symbols[..., GUARDS])
    times = taken.s_time_s[:, 0]
    found = estimate(
        Frames(taken.carrier_hz, taken.subcarrier_hz, c_symbols=taken.s_symbols, c_time_s=times)
    )
    assert is_right(found)
    assert "dropped 12 of 64" in warning(found, "empty subcarriers")


def test_narrow_packets_in_a_wide_capture_in_the_ffts_order():
    rng = np.random.default_rng(0)
    frames = packets(SCENE, 25, rng, system_of(2, 256, 60))
    frames.s_symbols[..., 40:] = 0.1 * noise(rng, frames.s_symbols[..., 40:])
    shifted = {
        key: np.fft.ifftshift(getattr(frames, key), -1) for key in ("s_symbols", "subcarrier_hz")
    }
    found = estimate(replace(frames, **shifted))
    assert is_right(found)
    assert "dropped 216 of 256" in warning(found, "empty subcarriers")


@pytest.mark.parametrize(("snr_db", "count"), [(25, 1), (25, 40), (-8, 40)])
def test_bins_of_zeros_are_as_if_left_out(snr_db, count):
    frames = packets(SCENE, snr_db, np.random.default_rng(0), system_of(4, 64, count))
    frames.s_symbols[..., GUARDS] = 0
    kept = {key: getattr(frames, key)[..., ~GUARDS] for key in ("s_symbols", "subcarrier_hz")}
    assert estimate(frames) == estimate(replace(frames, **kept))


def test_fades_and_a_few_wild_packets_cost_no_subcarrier():
    rng = np.random.default_rng(0)
    frames = packets(Scene.of([0, 5], 0, [0, 50e-9], [0, -3]), 25, rng, system_of(2, 64, 40))
    frames.s_symbols[:3, :, 0, :32] *= 1e4
    found = estimate(frames)
    assert "dropped 3 of 40" in warning(found, "damaged frames")
    assert not any(each.startswith("empty") for each in found.warnings)


def test_the_centre_bin_alone_is_dropped():
    rng = np.random.default_rng(0)
    frames = packets(SCENE, 25, rng, system_of(3, 64, 40))
    frames.s_symbols[..., 32] = 0.04 * noise(rng, frames.s_symbols[..., 32])
    assert "dropped 1 of 64" in warning(estimate(frames), "empty subcarriers")


@pytest.mark.parametrize("snr_db", [5, 20, 40])
@pytest.mark.parametrize("delay_s", [8e-9, 31e-9, 130e-9])
def test_one_antennas_deep_fades_are_kept(snr_db, delay_s):
    scene = Scene.of([0, 5], 0, [0, delay_s], [0, -0.2], [0, 100])
    frames = packets(scene, snr_db, np.random.default_rng(0), system_of(1, 64, 40))
    assert not any(each.startswith("empty") for each in estimate(frames).warnings)


@pytest.mark.parametrize("seed", range(3))
def test_frames_that_cannot_be_aligned_lose_no_subcarrier(seed):
    rng = np.random.default_rng(seed)
    frames = packets(Scene.of([]), 0, rng, system_of(1, 64, 40))
    frames.s_symbols[..., ::16] *= 10
    assert screen_subcarriers(frames) == (frames, [])
