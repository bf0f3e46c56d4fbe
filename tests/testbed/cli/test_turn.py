import json

import pytest

from isac.calibration import load_calibration
from isac.drivers.emulator.turntable.grbl import GrblController
from isac.drivers.emulator.turntable.table import serve_turntable
from isac.testbed.bench import load_bench
from tests.drivers.adi.rig import isac
from tests.drivers.turntable.rig import VirtualTable, world

# The array's port does not exist: only the turntable may be opened.
BENCH = """
radio = {carrier_hz = 10e9, sample_rate_hz = 30.72e6}
receiver.driver = "emulator"
transmitter.driver = "emulator"
[array]
driver = "sequencer"
port = "gone"
spacing_m = 0.014
chips.a = {select = 0, chain = 0, elements = [1, 2, 3, 4]}
chips.b = {select = 1, chain = 1, elements = [5, 6, 7, 8]}
"""


def write_bench(path, positioner, devices=BENCH):
    keys = "".join(f"{key} = {json.dumps(value)}\n" for key, value in positioner.items())
    path.write_text(f"{devices}[positioner]\n{keys}")
    return path


@pytest.fixture
def served(tmp_path):
    scene = world()
    with serve_turntable(scene, "gs232b") as positioner:
        yield write_bench(tmp_path / "bench.toml", positioner), scene


def test_it_turns_to_a_negative_angle_and_reads_without_moving(served, capsys):
    bench, scene = served
    assert isac("turn", bench, "-25.2") == isac("turn", bench) == 0
    assert scene.azimuth_deg == -25
    assert capsys.readouterr() == ("The turntable stands at -25° (emulated).\n" * 2, "")


@pytest.mark.parametrize(
    ("angle", "message"), [("120", "outside"), ("nan", "outside"), ("1,5", "Invalid value")]
)
def test_a_bad_angle_moves_nothing(served, capsys, angle, message):
    bench, scene = served
    assert isac("turn", bench, angle) != 0
    assert message in capsys.readouterr().err
    assert scene.azimuth_deg == 0


def test_a_table_that_a_run_holds_is_left_alone(tmp_path, capsys):
    with serve_turntable(world(), "gs232b") as positioner:
        bench = write_bench(tmp_path / "bench.toml", positioner, 'array.driver = "emulator"\n')
        with load_bench(bench).open():
            assert isac("turn", bench, 10) == 1
    assert "in use by another isac run" in capsys.readouterr().err


def test_a_table_that_restarts_at_each_command_is_confirmed_once(tmp_path, monkeypatch, capsys):
    rig = VirtualTable(monkeypatch, tmp_path)
    rig.plug_in(GrblController(rig.motor), arduino=True)
    bench = write_bench(tmp_path / "bench.toml", {"driver": "grbl", "port": "virtual"})
    assert isac("turn", bench, 80) == 1
    assert "--stands-at" in capsys.readouterr().err
    assert isac("turn", bench, "--stands-at", -5) == 0
    assert isac("turn", bench, 75) == isac("turn", bench, 75) == 0
    assert rig.world.azimuth_deg == 80
    assert capsys.readouterr().out.count("stands at 75°") == 2


def test_a_bench_with_no_table_is_named(capsys):
    assert isac("turn", "emulator", 10) == 1
    assert "add a [positioner]" in capsys.readouterr().err


@pytest.mark.parametrize("table_deg", [0, 40])
def test_a_calibration_prints_and_stores_the_tables_angle_and_warns_unless_it_is_0(
    tmp_path, capsys, table_deg
):
    array, record = 'array = {driver = "emulator", elements = 4}\n', tmp_path / "board.json"
    scene = tmp_path / "scene.toml"
    scene.write_text("path = [{aoa_deg = 10}]")
    with serve_turntable(world(), "gs232b") as positioner:
        bench = write_bench(tmp_path / "bench.toml", positioner, array)
        assert isac("turn", bench, table_deg) == 0
        assert isac("calibrate", bench, "--scene", scene, "--source-deg", 10, "--out", record) == 0
    out, err = capsys.readouterr()
    assert load_calibration(record).turntable_deg == table_deg
    assert f"at {table_deg}°" in out.partition("(emulated).")[2]
    assert ("The turntable stood at 40°, not 0°" in err) == bool(table_deg)
