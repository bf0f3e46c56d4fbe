"""The commands, from outside, against the kit on the wire."""

import json
import signal
import tomllib

import pytest

from isac.drivers.emulator.bench_out import bench_text, write_bench
from isac.drivers.emulator.iio.faults import Fault
from isac.drivers.emulator.iio.kit import serve_kit
from isac.testbed.bench import load_bench
from isac.testbed.formats.recording import open_recording
from tests.contract_runs import run_contract
from tests.drivers.adi.rig import LONE_SOURCE, emulator_process, isac, radiating

ROOM = """
snr_db = 20
clock = {carrier_ppm = 20}
path = [
    {aoa_deg = 12},
    {aoa_deg = -31, delay_s = 70e-9, power_db = -8},
    {aoa_deg = 40, delay_s = 120e-9, doppler_hz = 85, power_db = -10},
]
"""


def test_sense_finds_each_path(tmp_path, capsys):
    (tmp_path / "room.toml").write_text(ROOM)
    bench, run = tmp_path / "kit.toml", tmp_path / "run"
    with emulator_process(bench, "--scene", tmp_path / "room.toml"):
        assert isac("sense", bench, "--out", run, "--json", "--no-report") == 0
    found = json.loads(capsys.readouterr().out)["paths"]
    assert [path["kind"] for path in found] == ["los", "static", "moving"]
    assert [path["aoa_deg"] for path in found] == pytest.approx([12, -31, 40], abs=2)
    assert [path["doppler_hz"] for path in found] == pytest.approx([0, 0, 85], abs=2)
    assert [path["delay_s"] for path in found] == pytest.approx([0, 70e-9, 120e-9], abs=5e-9)


def test_a_turntable_is_served_too_and_sigint_ends_it(tmp_path):
    bench = tmp_path / "new folder" / "kit.toml"
    with (
        emulator_process(bench, "--turntable", "gs232", "--firmware", "0.38", stop=signal.SIGINT),
        load_bench(bench).open() as devices,
    ):
        assert devices.emulated
        assert devices.receiver.info.settings["firmware"] == "v0.38"
        assert devices.positioner.move(7) == 7


def test_a_dropped_connection_ends_a_run_and_leaves_it_readable(tmp_path, capfd):
    with serve_kit(LONE_SOURCE, faults=[Fault.DROP]) as kit:
        (tmp_path / "kit.toml").write_text(bench_text(kit.tables))
        assert isac("sense", tmp_path / "kit.toml", "--out", tmp_path / "run") == 1
        assert not radiating(kit)
    (message,) = capfd.readouterr().err.splitlines()
    assert "was lost while capturing" in message
    (metadata,) = (tmp_path / "run").glob("*.sigmf-meta")
    assert len(json.loads(metadata.read_text())["captures"]) == 4
    assert open_recording(metadata).header


def test_the_drivers_keep_the_contract(tmp_path):
    (tmp_path / "scene.toml").write_text("snr_db = 20\n[[path]]\naoa_deg = 23\n")
    with serve_kit(LONE_SOURCE.model_copy(update={"snr_db": 20})) as kit:
        (tmp_path / "kit.toml").write_text(bench_text(kit.tables))
        outcomes = run_contract(tmp_path / "kit.toml", f"--isac-scene={tmp_path / 'scene.toml'}")
    assert (outcomes.failed, len(outcomes.passed)) == (set(), 23)


def test_bad_arguments_get_one_message_and_no_bench_file(tmp_path, capsys):
    bench, scene = tmp_path / "kit.toml", tmp_path / "scene.toml"
    scene.write_text("[array]\nelement_phase_deg = [1, 2]\n")
    for arguments, said in [
        (["--fault", "gremlins", "--bench-out", bench], "choose from no-latch"),
        (["--fault", "No_Lach", "--bench-out", bench], "did you mean 'no-latch'"),
        (["--scene", scene, "--bench-out", bench], "scene.toml: array.element_phase_deg"),
        (["--bench-out", scene / "kit.toml"], "cannot be written"),
    ]:
        assert isac("emulate", "phaser", *arguments) == 1
        (message,) = capsys.readouterr().err.splitlines()
        assert said in message
    assert list(tmp_path.iterdir()) == [scene]


def test_bench_text_is_toml():
    chips = {"beam0": {"elements": [3, 4], "select": 0}}
    tables = {"array": {"port": 'C:\\a "b"', "if_hz": 2e-9, "inverted": True, "chips": chips}}
    assert tomllib.loads(bench_text(tables)) == tables


def test_a_bench_file_that_a_person_wrote_is_kept(tmp_path):
    bench, tables = tmp_path / "kit.toml", {"radio": {"carrier_hz": 1e9}}
    for text, name in [("# the lab's", "kit.earlier.toml"), ("# mine", "kit.earlier-2.toml")]:
        bench.write_text(text)
        assert write_bench(tables, bench) == tmp_path / name
        assert (tmp_path / name).read_text() == text
    assert write_bench(tables, bench) is None
    assert tomllib.loads(bench.read_text()) == tables
