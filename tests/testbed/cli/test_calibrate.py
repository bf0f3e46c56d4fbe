import json
import pickle  # noqa: TID251 - writes the file that the vendor's script would
from pathlib import Path

import pytest

from experiments.benchmarks.calibration.boards import Board, rms
from isac.calibration import load_calibration
from isac.drivers.emulator import Scene
from isac.drivers.emulator.bench_out import bench_text
from isac.drivers.emulator.iio.kit import serve_kit
from isac.testbed.cli import main

BENCH = """
array = {driver = "emulator", elements = 4, wiring = "split"}
positioner = {driver = "emulator"}
"""
SCENE = """
array = {element_phase_deg = [0, 40, -100, 170], coupling_db = -20}
path = [{aoa_deg = 10}]
"""
CALIBRATE = "calibrate bench.toml --scene scene.toml --source-deg 10 --out"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("ISAC_DEBUG", raising=False)
    Path("bench.toml").write_text(BENCH)
    Path("scene.toml").write_text(SCENE)

    def command(line):
        with pytest.raises(SystemExit) as ended:
            main(line.split())
        return ended.value.code, *capsys.readouterr()

    return command


@pytest.mark.parametrize(
    ("kind", "source", "carrier_hz"),
    [
        ("ofdm", {}, 10.25e9),
        ("tone", {"kind": "tone", "frequency_hz": 10.3e9, "drift_hz_s": 1e5}, 10.3e9),
    ],
    ids=["ofdm", "tone"],
)
def test_a_phaser_is_calibrated_over_the_wire_and_then_finds_a_lone_source(
    run, kind, source, carrier_hz
):
    board = Board.random(8, seed=5, chain_delay_s=5e-9)
    with serve_kit(board.scene(10, source=source)) as kit:
        Path("phaser.toml").write_text(bench_text(kit.tables))
        status, out, _ = run(
            f"calibrate phaser.toml --source {kind} --source-deg 10 --source-m inf --out board.json"
        )
    assert (status, out.splitlines()[-1]) == (0, "Saved: board.json")
    assert min(null.after_db for null in load_calibration("board.json").nulls) > 25

    with serve_kit(board.scene(-27), seed=1) as kit:
        radio = kit.tables["radio"] | {"carrier_hz": carrier_hz}
        Path("phaser.toml").write_text(bench_text(kit.tables | {"radio": radio}))
        _, out, _ = run("sense phaser.toml --calibration board.json --out run --json --no-report")
    (path,) = json.loads(out)["paths"]
    assert path["aoa_deg"] == pytest.approx(-27, abs=0.5)


def test_an_uncalibrated_phasers_error_bar_covers_a_phase_slope_that_leaves_no_misfit(run):
    scene = Scene(path=[{"aoa_deg": 21}], array={"element_phase_deg": list(range(0, 64, 8))})
    with serve_kit(scene) as kit:
        Path("phaser.toml").write_text(bench_text(kit.tables))
        _, out, _ = run("sense phaser.toml --out run --json --no-report")
    (path,) = json.loads(out)["paths"]
    assert 2 < abs(path["aoa_deg"] - 21) < path["aoa_std_deg"]


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        ("swapped-cables", "exchange the two cables"),
        ("no-latch", "not latched"),
        ("clipping", "clipping"),
    ],
)
def test_a_faulty_phaser_saves_nothing(run, fault, words):
    with serve_kit(Board.random(8, seed=5).scene(10), faults=[fault]) as kit:
        Path("phaser.toml").write_text(bench_text(kit.tables))
        status, out, err = run(
            "calibrate phaser.toml --source-deg 10 --source-m inf --out board.json"
        )
    assert (status, out, err.count("\n")) == (1, "", 1)
    assert words in err
    assert not Path("board.json").exists()


def test_a_refresh_in_place_keeps_the_earlier_record_and_a_refusal_touches_nothing(run):
    run(f"{CALIBRATE} new/board.json")
    first = Path("new/board.json").read_bytes()
    status, _, err = run(f"{CALIBRATE} new/board.json --source tone --tone-hz 26e9 --seed 1")
    assert (status, err.split(":")[1]) == (1, " too little signal")
    assert [path.read_bytes() for path in Path("new").iterdir()] == [first]

    _, out, _ = run(f"{CALIBRATE} new/board.json --refresh new/board.json")
    (kept,) = Path("new").glob("board.*.json")
    assert kept.name in out
    assert kept.read_bytes() == first
    assert load_calibration("new/board.json").refreshed_at


@pytest.mark.parametrize(
    ("ending", "words"),
    [
        ("bench.toml", "is not a calibration"),
        (".", "is a folder"),
        ("bench.toml/board.json", "cannot be written"),
        ("board.json --report bench.toml", "ending in .html"),
        ("board.json --source-deg 100", "between -90 and 90"),
        ("board.json --source-deg nan", "between -90 and 90"),
        ("board.json --tone-hz 10.4", "write 10.4 GHz as 10.4e9"),
        ("board.json --step-deg 0", "a step of 0.5 to 30"),
        ("board.json --refresh absent.json", "absent.json: cannot be read"),
    ],
)
def test_bad_arguments_get_one_message_and_harm_no_file(run, ending, words):
    status, _, err = run(f"{CALIBRATE} {ending}")
    assert status == 1
    assert words in err
    assert sorted(path.name for path in Path().iterdir()) == ["bench.toml", "scene.toml"]
    assert Path("bench.toml").read_text() == BENCH


def test_the_report_shows_errors_nulls_the_gain_law_and_the_turntable(run):
    status, out, _ = run(f"{CALIBRATE} board.json --turntable --step-deg 15 --report board.html")
    assert status == 0
    assert "9 angles" in out
    page = Path("board.html").read_text()
    assert page.count("<figcaption") == 5
    null = load_calibration("board.json").nulls[0]
    assert f">{null.before_db:.1f}<" in page
    assert f">{null.after_db:.1f}<" in page


def test_the_vendors_files_are_imported(run):
    Path("phase_cal_val.pkl").write_bytes(pickle.dumps([0] * 4 + [120.0] * 4))
    status, out, _ = run("import-calibration . --out board.json")
    assert status == 0
    assert "-120.00° against chain 0" in out
    assert load_calibration("board.json").method == "import"


def test_a_phaser_in_a_room_hops_over_the_wire(run):
    board = Board.sloping(8, seed=0)
    scene, source_deg = board.room(seed=0)
    with serve_kit(scene) as kit:
        Path("kit.toml").write_text(bench_text(kit.tables))
        options = f"--source-deg {source_deg} --source-m 2 --band-hz 10.0e9,10.5e9"
        assert run(f"calibrate kit.toml {options} --out board.json")[0] == 0
    assert rms(board.residuals(load_calibration("board.json")))[1] < 1.2
