"""The joint estimator on a split 2 × 4 array with the faults of real benches."""

import numpy as np
import pytest

from experiments.scoreboard import hard
from experiments.simulation import Scene
from isac.testbed.estimator import Frames, estimate

CARRIER_HZ = 10.25e9
ELEMENT_M = 0.014 * np.arange(8)
BAND_HZ = 480e3 * np.r_[-26:0, 1:27]
DFT = np.exp(-2j * np.pi * np.outer(range(4), range(4)) / 4) / 2
ANGLES = [(15, -25, -50), (-33, 42, 20), (2, 50, -39)]


def room(aoa_deg):
    return Scene.of(aoa_deg, [0, 0, 85], [0, 70e-9, 120e-9], [0, -8, -10], [0, 130, 250])


def steer(aoa_deg):
    sine = np.sin(np.radians(aoa_deg))
    return np.exp(-2j * np.pi * np.multiply.outer(sine, ELEMENT_M) * CARRIER_HZ / 299_792_458)


def split(first, second):
    return np.array([np.r_[first, np.zeros(4)], np.r_[np.zeros(4), second]])


class Bench:
    """``error_deg`` is each element's rms phase error; its gain errs by a tenth of that in dB."""

    def __init__(self, scene, snr_db=20, error_deg=0.0, chain_noise=(1, 1)):
        self.scene, self.rng = scene, np.random.default_rng(0)
        self.noise = 10 ** (-snr_db / 20) * np.c_[list(chain_noise)] / np.sqrt(2)
        phase, gain = error_deg * self.rng.normal(size=(2, 8))
        self.errors = np.exp(1j * np.radians(phase)) * 10 ** (gain / 200)

    def channel(self, weights, time_s):
        scene = self.scene
        rows = weights.conj() @ (steer(scene.aoa_deg) * self.errors).T
        turning = scene.gain * np.exp(2j * np.pi * time_s[..., None, None] * scene.doppler_hz)
        return rows * turning @ np.exp(-2j * np.pi * np.outer(scene.delay_s, BAND_HZ))

    def noisy(self, clean):
        real, imaginary = self.rng.normal(size=(2, *clean.shape))
        return clean + self.noise * (real + 1j * imaginary)

    def c_frames(self, weights, time_s, burst):
        """The host's guess of each burst's start is milliseconds off."""
        true_s = time_s + self.rng.normal(0, 3e-3, burst.max() + 1)[burst]
        data = np.exp(2j * np.pi * self.rng.random((len(time_s), 4, 1, len(BAND_HZ))))
        symbols = self.noisy(self.channel(weights, true_s)[:, None] * data)
        return {"c_symbols": symbols, "c_weights": weights, "c_time_s": time_s, "c_burst": burst}

    def dwells(self, frames=48):
        held = steer(self.scene.aoa_deg[0] + 4)[:4] / 2
        pairs = [split(held, beam) for beam in DFT] + [split(beam, held) for beam in DFT]
        burst, number = np.divmod(np.arange(8 * frames), frames)
        time_s = 0.06 * burst + 0.032 * number / frames
        stage = self.c_frames(np.array(pairs)[burst], time_s, burst)
        return Frames(CARRIER_HZ, BAND_HZ, ELEMENT_M, **stage)

    def sequencer(self, linewidth_hz=10, bursts=1):
        """With a carrier offset of 3 kHz, clocks 20 ppm apart, and phase noise."""
        rng, weights = self.rng, np.array([split(beam, beam) for beam in DFT])
        time_s = 330e-6 * np.arange(40)[:, None] + 8e-6 * np.arange(4)
        walk = rng.normal(0, np.sqrt(2 * np.pi * linewidth_hz * 8e-6), time_s.shape).cumsum(axis=1)
        turns = walk / (2 * np.pi) + rng.random((40, 1)) + 3e3 * time_s
        timing_s = rng.uniform(0, 200e-9, (40, 1)) + 20e-6 * time_s
        clock = np.exp(2j * np.pi * (turns[..., None] - timing_s[..., None] * BAND_HZ))
        symbols = self.noisy(self.channel(weights, time_s) * clock[:, :, None])

        los, *others = steer(self.scene.aoa_deg)[:, :4] / 2
        scan = rng.choice([*others * 6, *DFT], 180)
        c_weights, number = np.array([split(los, beam) for beam in scan]), np.arange(180)
        stage = self.c_frames(c_weights, 0.1 + 330e-6 * number, number * bursts // 180)
        return Frames(CARRIER_HZ, BAND_HZ, ELEMENT_M, None, symbols, weights, time_s, **stage)


def assert_room_found(found, scene, within_deg=1.0):
    assert [path.kind for path in found.paths] == ["los", "static", "moving"]
    assert [path.aoa_deg for path in found.paths] == pytest.approx(scene.aoa_deg, abs=within_deg)
    assert [path.doppler_hz for path in found.paths] == pytest.approx(scene.doppler_hz, abs=1)
    assert [path.delay_s for path in found.paths] == pytest.approx(scene.delay_s, abs=2e-9)


@pytest.mark.parametrize("aoa_deg", ANGLES)
@pytest.mark.parametrize("timing", [Bench.sequencer, Bench.dwells])
def test_a_calibrated_bench_gives_the_room_and_no_warning(timing, aoa_deg):
    found = estimate(timing(Bench(room(aoa_deg), error_deg=1)))
    assert_room_found(found, room(aoa_deg))
    assert found.warnings == ()


@pytest.mark.parametrize("timing", [Bench.sequencer, Bench.dwells])
def test_a_lone_source_is_one_path_whose_error_bar_covers_the_array_error(timing):
    found = estimate(timing(Bench(Scene.of(23), error_deg=1)))
    (los,) = found.paths
    assert abs(los.aoa_deg - 23) < 4 * los.aoa_std_deg < 1
    assert found.warnings == ()


@pytest.mark.parametrize("timing", [Bench.sequencer, Bench.dwells])
@pytest.mark.parametrize("scene", [Scene.of(23), room(ANGLES[1])], ids=["lone", "room"])
def test_an_uncalibrated_array_is_a_misfit_and_not_a_crowd(timing, scene):
    found = estimate(timing(Bench(scene, error_deg=25)))
    assert any(warning.startswith("misfit") for warning in found.warnings)
    assert found.misfit > 3
    assert len(found.paths) <= 2 * len(scene)


@pytest.mark.parametrize("timing", [Bench.sequencer, Bench.dwells])
@pytest.mark.parametrize("phase_deg", [25, 180])
def test_a_phase_between_the_chains_that_has_changed_is_fitted_and_named(timing, phase_deg):
    bench = Bench(room(ANGLES[1]))
    bench.errors[4:] *= np.exp(1j * np.radians(phase_deg))
    found = estimate(timing(bench))
    assert_room_found(found, bench.scene)
    (warning,) = found.warnings
    assert warning.startswith(f"chain phase: the phase between the chains is {phase_deg}°")


def test_phase_noise_at_40_db_invents_nothing():
    found = estimate(Bench(room(ANGLES[0]), 40).sequencer(linewidth_hz=100))
    assert_room_found(found, room(ANGLES[0]), within_deg=0.02)
    assert found.warnings == ()
    assert found.misfit < 1.1


def test_an_incoherent_sweep_is_named_and_the_c_frames_take_over():
    found = estimate(Bench(room(ANGLES[0])).sequencer(linewidth_hz=1e6))
    assert any(warning.startswith("incoherent sweep") for warning in found.warnings)
    assert_room_found(found, room(ANGLES[0]))


def test_a_mover_keeps_its_doppler_across_bursts_of_unknown_phase():
    found = estimate(Bench(room(ANGLES[2])).sequencer(bursts=4))
    assert_room_found(found, room(ANGLES[2]), within_deg=0.1)


@pytest.mark.parametrize("aoa_deg", [(28, 5, -34), (28, 5, -29), (-54, 44, -7), (-54, 44, 7)])
def test_dwells_put_a_mover_on_the_right_side_of_a_codebook_direction(aoa_deg):
    assert_room_found(estimate(Bench(room(aoa_deg)).dwells(24)), room(aoa_deg))


@pytest.mark.parametrize("aoa_deg", ANGLES)
def test_a_mover_too_slow_for_one_dwell_is_still_one_path(aoa_deg):
    scene = room(aoa_deg)
    scene.doppler_hz[2] = 4
    assert_room_found(estimate(Bench(scene, 10, error_deg=1).dwells(24)), scene)


def test_a_slow_mover_is_not_listed_as_several_static_paths():
    (case,) = (case for case in hard.CASES if "slow mover" in case.name)
    found = [estimate(case.trial(0, number).frames) for number in range(24)]
    static = [sum(path.kind == "static" for path in each.paths) for each in found]
    assert np.mean(np.array(static) <= 1) > 0.85


def test_a_noisier_chain_does_not_bias_the_ratio():
    found = estimate(Bench(room(ANGLES[1]), 3, chain_noise=(1, 2)).dwells())
    assert_room_found(found, room(ANGLES[1]))
    assert found.warnings == ()
