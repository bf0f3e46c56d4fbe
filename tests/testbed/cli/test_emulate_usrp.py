"""The commands, from outside, against the millimetre-wave bench's stand-ins."""

import json

import pytest

from experiments.benchmarks.usrp.__main__ import path_errors
from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.physics.scene import ArrayErrors, Scene
from isac.drivers.emulator.usrp.faults import UsrpFault
from isac.drivers.emulator.usrp.kit import serve_usrp
from isac.testbed import calibrate, sense
from isac.testbed.doctor import examine
from tests.contract_runs import run_contract
from tests.drivers.adi.rig import bench_file, emulator_process, isac, radiating
from tests.drivers.uhd.rig import LONE_SOURCE

# The others are provoked in the drivers' own tests, where they take less time.
DIAGNOSES = {
    UsrpFault.NO_USRP: ("connection", "cannot open the USRP"),
    UsrpFault.SLOW_LINK: ("capture", "(overflow)"),
    UsrpFault.UNDERFLOW: ("capture", "(underflow)"),
    UsrpFault.CLIPPING: ("headroom", "clips"),
    UsrpFault.DEAD_ELEMENT: ("elements", "dead element 3"),
    UsrpFault.HARMONIC: ("converter", "harmonic"),
    UsrpFault.LO_OFF: ("signal", "LO is off"),
    UsrpFault.LO_UNLOCKED: ("connection", "is not locked"),
    UsrpFault.WRONG_IF: ("signal", "the IF or the carrier is wrong"),
    UsrpFault.SWAPPED_CABLES: ("cabling", "swapped"),
    UsrpFault.SOURCE_OFF: ("signal", "no source is heard"),
}
SHORT = {"dwell_s": 0.008}


def test_the_default_bench_passes_doctor_and_senses(tmp_path, capsys):
    bench, scene = tmp_path / "usrp.toml", tmp_path / "scene.toml"
    scene.write_text("snr_db = 20\n[[path]]\naoa_deg = -23\n")
    with emulator_process(bench, "--scene", scene, kind="usrp"):
        assert isac("doctor", bench) == 0
        capsys.readouterr()
        assert isac("sense", bench, "--out", tmp_path / "run", "--json", "--no-report") == 0
    result = json.loads(capsys.readouterr().out)
    assert [path["aoa_deg"] for path in result["paths"]] == pytest.approx([-23], abs=0.5)
    assert (result["emulated"], result["carrier_hz"]) == (True, 28e9)


@pytest.mark.parametrize(("array", "seed"), [("one", 0), ("fast", 0), ("sequencer", 2)])
def test_three_paths_are_found_whatever_the_phase_between_the_chains(array, seed):
    assert (path_errors(array, seed) < [0.5, 1, 0.5]).all()


def test_a_calibration_outlives_the_phase_between_the_chains(tmp_path):
    errors = ArrayErrors(element_phase_deg=(0, 25, -30, 10, 100, 130, 75, 110))
    scene = Scene(snr_db=20, path=LONE_SOURCE.path, array=errors)
    with serve_usrp(scene) as kit:
        record = calibrate(bench_file(kit), 0, source_m=float("inf"))
    with serve_usrp(scene.model_copy(update={"path": Scene.default().path[:1]}), seed=1) as kit:
        result = sense(bench_file(kit, sensing=SHORT), tmp_path, calibration=record)
    true_deg = Scene.default().path[0].aoa_deg
    assert [path.aoa_deg for path in result.paths] == pytest.approx([true_deg], abs=0.5)


@pytest.mark.parametrize("array", ["one", "fast"])
def test_the_drivers_keep_the_contract(tmp_path, array):
    (tmp_path / "scene.toml").write_text("snr_db = 20\n[[path]]\naoa_deg = 0\n")
    with serve_usrp(Scene(snr_db=20, path=LONE_SOURCE.path), array=array) as kit:
        (tmp_path / "kit.toml").write_text(bench_text(kit.tables))
        outcomes = run_contract(tmp_path / "kit.toml", f"--isac-scene={tmp_path / 'scene.toml'}")
    assert outcomes.failed == set()
    assert len(outcomes.passed) >= 22


@pytest.mark.parametrize("array", ["fast", "sequencer"])
def test_doctor_passes_with_the_sequencer(array):
    with serve_usrp(Scene.default(), array=array) as kit:
        findings = examine(bench_file(kit))
    assert all(finding.ok for finding in findings)
    assert "trigger" in {finding.name for finding in findings}


@pytest.mark.parametrize("fault", DIAGNOSES)
def test_doctor_names_the_fault_and_the_transmitter_is_off(fault):
    with serve_usrp(Scene.default(), faults=[fault]) as kit:
        (failure,) = (finding for finding in examine(bench_file(kit)) if not finding.ok)
        assert not radiating(kit)
    assert failure.name == DIAGNOSES[fault][0]
    assert DIAGNOSES[fault][1] in failure.detail
