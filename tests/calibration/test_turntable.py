from dataclasses import replace

import numpy as np
import pytest

from experiments.benchmarks.calibration.boards import Board, rms, split_bench
from isac.calibration import CalibrationError, Sweep, Target, calibrate
from isac.calibration.prediction import ANGLES_DEG, null_depths_db, pattern_db
from isac.calibration.solve.coupling import fit_curves
from isac.drivers import InputError
from isac.testbed.dsp.steering import Manifold, SteeringTable

SETUP = split_bench()
SPEC = SETUP.describe().array
TARGET = Target(10, (SETUP.waveform.samples("data"),))
BOARD = Board.random(8, seed=4, coupling_db=-20, coupling_phase_deg=60, pattern_exponent=1)


def ideal(aoa_deg):
    cycles = np.outer(np.sin(np.radians(aoa_deg)), np.arange(8)) * 0.014 * 10.25e9 / 299_792_458
    return np.exp(-2j * np.pi * cycles)


def true_vectors(aoa_deg):
    coupling = np.eye(8) + 0.1 * np.exp(1j * np.pi / 3) * (np.eye(8, k=1) + np.eye(8, k=-1))
    gains = (BOARD.response * SPEC.wired).sum(axis=0)
    return ideal(aoa_deg) @ coupling * gains * np.cos(np.radians(aoa_deg))[:, None]


@pytest.fixture(scope="module")
def record():
    with SETUP.open(BOARD.scene(25)) as bench:
        bench.positioner.move(15)
        measured = calibrate(bench, TARGET, sweep=Sweep(step_deg=10))
        assert bench.positioner.angle() == 15
    return measured


def test_the_coupling_is_found(record):
    nearest, next_but_one = record.turntable.coupling
    assert nearest.gain_db == pytest.approx(-20, abs=0.3)
    assert nearest.phase_deg == pytest.approx(60, abs=2)
    assert next_but_one.gain_db < -50


def test_the_table_and_the_response_give_the_true_steering_vectors(record):
    aoa_deg, table = record.steering_table()
    inside = abs(aoa_deg) <= 60
    found, truth = table[inside] * record.response.sum(axis=0), true_vectors(aoa_deg[inside])
    assert abs(found / truth) / abs(found / truth).mean() == pytest.approx(1, abs=0.02)
    turned = found / truth / (found / truth).mean(axis=1, keepdims=True)
    assert abs(np.angle(turned, deg=True)).max() < 1


def test_the_table_of_a_tone_holds_at_the_tones_frequency():
    scene = Board.random(8, seed=4).scene(10, 25, source={"kind": "tone", "frequency_hz": 10.45e9})
    with SETUP.open(scene) as bench:
        record = calibrate(bench, Target(10, tone_hz=10.45e9), sweep=Sweep(45, 15))
    aoa_deg, table = record.steering_table()
    step = table[:, 1:] * table[:, :-1].conj()
    sine = -np.angle(step.sum(axis=1)) / (2 * np.pi * 0.014 * 10.45e9 / 299_792_458)
    inside = abs(aoa_deg) <= 45
    assert np.degrees(np.arcsin(sine[inside])) == pytest.approx(aoa_deg[inside], abs=0.2)


def test_the_table_at_least_halves_the_angle_error(record):
    grid, true_deg = np.arange(-70, 70, 0.005), np.arange(-55.0, 56, 7)
    errors = []
    for table in (None, SteeringTable(*record.steering_table())):
        vectors = Manifold(np.array(SPEC.element_m), 10.25e9, table).vectors(grid)
        vectors = vectors * record.response.sum(axis=0)
        match = abs(true_vectors(true_deg) @ vectors.conj().T) / np.linalg.norm(vectors, axis=1)
        errors.append(rms(grid[match.argmax(axis=1)] - true_deg))
    assert errors[1] < errors[0] / 2


def test_measured_beams_follow_the_fit_better_than_the_elements_alone(record):
    for pattern in record.turntable.patterns:
        measured, predicted, fitted = (
            10 ** (np.array(curve) / 20)
            for curve in (pattern.measured_db, pattern.predicted_db, pattern.fitted_db)
        )
        assert abs(measured - fitted).max() < 0.02 < abs(measured - predicted).max()


def test_the_predicted_beam_and_null_are_in_place_only_afterwards(record):
    after = pattern_db(record, SPEC, -20, 20, corrected=True)
    assert ANGLES_DEG[after.argmax()] == pytest.approx(-20, abs=2)
    assert after[ANGLES_DEG == 20] < -30
    assert np.median(null_depths_db(record, SPEC, corrected=False)) < 15


def test_each_elements_own_pattern_is_smoothed_and_held_beyond_the_sweep():
    aoa_deg = np.arange(-60.0, 61, 5)
    sine = np.sin(np.radians(aoa_deg))[:, None]
    truth = 1 + [0.1, -0.2j] * sine + [0.05j, 0.1] * sine**3
    curves = fit_curves(aoa_deg, truth + np.random.default_rng(0).normal(0, 0.005, truth.shape))
    assert abs(curves(aoa_deg) - truth).max() < 0.007
    assert curves(np.array([85.0])) == pytest.approx(curves(np.array([60.0])))


def test_a_table_that_turns_the_wrong_way_is_refused():
    with SETUP.open(BOARD.scene(10)) as bench:
        move = bench.positioner.move
        bench.positioner.move = lambda angle_deg: -move(-angle_deg)
        with pytest.raises(CalibrationError, match=r"bad fit: .*table's direction"):
            calibrate(bench, TARGET, sweep=Sweep())


def test_a_sweep_that_cannot_be_made_is_refused_before_anything_is_measured():
    stages = []
    with split_bench(positioner={"travel_deg": [-10, 10]}).open(BOARD.scene(10)) as bench:
        for devices, words in (
            (bench, "reaches only"),
            (replace(bench, positioner=None), "has no"),
        ):
            with pytest.raises(InputError, match=words):
                calibrate(devices, TARGET, sweep=Sweep(), progress=stages.append)
    assert stages == []
