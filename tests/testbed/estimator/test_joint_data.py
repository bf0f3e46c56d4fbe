"""The joint estimator on other people's simulations and measurements."""

import json

import numpy as np
import pytest

from experiments.benchmarks import walk
from experiments.scoreboard import measured
from experiments.scoreboard.case import pooled
from experiments.simulation import Scene, score
from isac.testbed.estimator import estimate
from isac.testbed.formats.frames_file import read_frames


def test_every_path_of_the_authors_files_is_a_hit(shared_data):
    truths = json.loads((shared_data / "reference" / "truth.json").read_text())
    assert len(truths) == 3
    for name, truth in truths.items():
        scene = Scene.of(truth["aoa_deg"], truth["doppler_hz"], truth["delay_s"])
        result = score(scene, estimate(read_frames(shared_data / "reference" / name)))
        assert result.right_count
        assert result.hit.all()


@pytest.mark.parametrize("receiver", ["receiver1", "receiver2"])
def test_a_measured_walk(shared_data, receiver):
    errors_hz = walk.errors_hz(shared_data / "walk" / f"{receiver}.npz", 0.32)
    assert np.median(errors_hz) <= 4
    assert np.quantile(errors_hz, 0.9) <= 10


@pytest.fixture(scope="module")
def rates(shared_data):
    cases = {case.name: case for case in measured.cases(shared_data)}

    def of(name, scenes):
        case = cases[name]
        tries = pooled(case.judged(case.trial(0, n))[0] for n in case.numbers(scenes))
        return {rate: each.mean() for rate, each in tries.items()}

    return of


def test_ray_traced_streets(rates):
    found = rates("Street: sweep", 6)
    assert found["LoS within 1.5°"] == found["No invented mover"] == 1
    assert found["Movers found"] >= 0.8


def test_a_measured_walker_is_a_few_movers_with_honest_angles(rates):
    found = rates("Measured: laps", 12)
    assert min(found["One to four movers"], found["Angle within 2σ"]) >= 0.8
    assert found["Angle within 15°"] >= 0.5
    assert min(found["LoS within 15°"], found["LoS within 2σ"]) >= 0.75


def test_measured_lamps_and_empty_rooms_have_no_mover(rates):
    assert rates("Measured: nobody", 5)["No wrong mover"] == 1


@pytest.mark.parametrize(
    ("name", "aoa_deg", "snr_db", "warning"),
    [
        ("measured/cables-pair", [None], None, "gain steps"),
        ("faults/gain-steps", [None], None, "gain steps"),
        ("faults/gain-jitter", [None], None, ""),
        ("faults/bad-packets", [0], 30, "dropped 3"),
        ("faults/strong-echo", [10, -35], None, ""),
        ("faults/one-sweep", [15], None, "incoherent sweep"),
        ("faults/scaled-table", [10], 20, ""),
    ],
)
def test_faults_of_receivers_and_files(shared_data, name, aoa_deg, snr_db, warning):
    found = estimate(read_frames(shared_data / f"{name}.npz"))
    assert [path.aoa_deg for path in found.paths] == pytest.approx(aoa_deg, abs=1)
    assert snr_db is None or found.snr_db == pytest.approx(snr_db, abs=1)
    assert warning in " ".join(found.warnings)


def test_four_cabled_chains_give_the_los_alone(shared_data):
    found = estimate(read_frames(shared_data / "measured" / "cables-array.npz"))
    assert len(found.paths) == 1
    assert found.snr_db == pytest.approx(31, abs=1.5)


def test_one_snapshot_of_two_sources(shared_data):
    found = estimate(read_frames(shared_data / "faults" / "two-sources.npz"))
    assert sorted(path.aoa_deg for path in found.paths) == pytest.approx([-7, 0], abs=1)


def movers_of(path):
    paths = estimate(read_frames(path)).paths
    return [(p.aoa_deg, p.doppler_hz, 1e9 * p.delay_s) for p in paths if p.kind == "moving"]


def test_close_echoes_leave_one_mover(shared_data):
    ((*mover, delay_ns),) = movers_of(shared_data / "faults" / "close-echoes.npz")
    assert mover == pytest.approx((-30, 200), abs=1)
    assert delay_ns == pytest.approx(300, abs=10)  # The echoes blur the LoS's own delay.


def test_a_radars_mover_is_found_in_dense_clutter(shared_data):
    movers = movers_of(shared_data / "measured" / "radar.npz")
    assert any(abs(deg - 6) < 2 and abs(hz + 325) < 15 for deg, hz, _ in movers)
