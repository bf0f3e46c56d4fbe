"""The whole bench on the wire: the sequencer on a pseudo-terminal, and Plutos behind libiio."""

import json

import pytest

from isac.drivers import DeviceError, SlotCountError
from isac.drivers.emulator import load_scene
from isac.drivers.emulator.sequencer.board import BoardFault
from isac.drivers.emulator.sequencer.kit import serve_sequencer
from isac.testbed.bench import load_bench, parse_bench
from isac.testbed.doctor import examine
from isac.testbed.sensing import sense
from isac.testbed.sensing.run import schedule_for
from tests.contract_runs import run_contract
from tests.drivers.adi.rig import emulator_process, isac

SCENE = """
snr_db = 20
path = [
    {aoa_deg = 12.0},
    {aoa_deg = -35.0, delay_s = 70e-9, power_db = -8},
    {aoa_deg = 41.0, delay_s = 120e-9, power_db = -10, doppler_hz = 85},
]
"""


@pytest.fixture(scope="module")
def scene_file(tool, tmp_path_factory):
    tool("iio_info")
    path = tmp_path_factory.mktemp("sequencer") / "scene.toml"
    path.write_text(SCENE)
    return path


@pytest.fixture(scope="module")
def bench_file(scene_file):
    path = scene_file.with_name("bench.toml")
    with emulator_process(path, "--scene", scene_file, "--turntable", "grbl", kind="sequencer"):
        # With so long a time-out, a busy machine cannot make the driver repeat a line.
        path.write_text(path.read_text().replace("[array]\n", "[array]\ntimeout_s = 120\n"))
        yield path


def test_sense_finds_each_path_with_coherent_slots(bench_file, scene_file, tmp_path, capsys):
    assert isac("sense", bench_file, "--out", tmp_path / "run", "--json", "--no-report") == 0
    result = json.loads(capsys.readouterr().out)
    assert (result["timing"], result["emulated"]) == ("slots", True)
    assert [path["kind"] for path in result["paths"]] == ["los", "static", "moving"]
    for found, truth in zip(result["paths"], load_scene(scene_file).path, strict=True):
        assert found["aoa_deg"] == pytest.approx(truth.aoa_deg, abs=1)
        assert found["doppler_hz"] == pytest.approx(truth.doppler_hz, abs=2)
        assert found["delay_s"] == pytest.approx(truth.delay_s, abs=5e-9)
    assert schedule_for(load_bench(bench_file)).slot_symbols <= 4


def test_the_doctor_passes_a_sound_bench(bench_file):
    findings = {finding.name: finding.ok for finding in examine(bench_file)}
    assert findings.keys() >= {"sequencer", "beam memory", "serial link", "trigger", "turntable"}
    assert all(findings.values())


def test_the_driver_contract_holds(bench_file, scene_file):
    outcomes = run_contract(bench_file, f"--isac-scene={scene_file}")
    assert (outcomes.failed, len(outcomes.passed)) == (set(), 29)


@pytest.mark.parametrize(
    ("fault", "error", "message"),
    [
        (BoardFault.MISSED_TRIGGER, SlotCountError, "a trigger was missed"),
        (BoardFault.RESET, SlotCountError, "was reset"),
        (BoardFault.UNPLUGGED, DeviceError, "was unplugged"),
    ],
)
def test_a_spoiled_capture_is_never_estimated(scene_file, tmp_path, capsys, fault, error, message):
    with serve_sequencer(load_scene(scene_file), faults=[fault]) as emulator:
        bench = parse_bench(emulator.tables | {"sensing": {"s_frames": 4}}, "bench.toml")
        with pytest.raises(error, match=message):
            sense(bench, tmp_path / "run")
        assert [transmitter() for transmitter in emulator.medium.transmitters] == [None]
    assert isac("estimate", tmp_path / "run", "--json") == 1
    assert "aoa_deg" not in capsys.readouterr().out


def test_the_doctor_names_an_unwired_trigger(scene_file):
    with serve_sequencer(load_scene(scene_file), faults=[BoardFault.TRIGGER_UNWIRED]) as emulator:
        failures = [f for f in examine(parse_bench(emulator.tables, "bench.toml")) if not f.ok]
    assert len(failures) == 1
    assert "no trigger arrived" in failures[0].detail
